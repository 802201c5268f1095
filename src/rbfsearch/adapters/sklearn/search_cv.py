"""The search estimator."""

import math
import numbers
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import _warn_or_raise_about_fit_failures
from sklearn.utils import indexable
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.metadata_routing import process_routing

from rbfsearch.adapters.sklearn.branches import Branches, Candidate
from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.defaults import build_default_space
from rbfsearch.adapters.sklearn.evaluation import Evaluations, Fit, Folds, mean_score
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.strategy import Settings


@dataclass
class _Plan:
    """What `fit` derives from the data for `_run_search`, which is not shown the data."""

    optimizer: RBFOptimizer
    branches: Branches
    starts: list[Candidate]
    folds: Folds
    deadline: float

    def next_batch(self, size: int) -> list[Candidate]:
        """Up to `size` candidates: the starting ones while they last, then the optimizer's."""
        batch, self.starts = self.starts[:size], self.starts[size:]
        for candidate in batch:
            if candidate.point is not None:
                self.optimizer.mark_pending(candidate.point)
        with suppress(SpaceExhausted):
            batch += map(self.branches.at, self.optimizer.ask(size - len(batch)))
        return batch


class RBFSearchCV(BaseSearchCV):  # type: ignore[misc]
    """Tune an estimator by cross-validation, choosing each candidate from the scores so far.

    It takes the place of `sklearn.model_selection.RandomizedSearchCV`, with the same methods
    and attributes, and needs no search space for the common estimators.

    Parameters
    ----------
    estimator : estimator object
        What to tune.
    param_distributions : dict or list of dict, optional
        Parameter names with their variables, distributions or lists of choices. The dicts of a
        list are branches of one search. By default, `default_space` is searched, starting from
        the estimator as given.
    n_iter : int, default 30
        Candidates to evaluate in all; fewer if the space or the time runs out.
    scoring, n_jobs, refit, cv, verbose, pre_dispatch, error_score, return_train_score
        As for ``RandomizedSearchCV``. The folds are drawn once, for all candidates.
    random_state : int or RandomState, optional
        Seeds the choice of candidates, but neither the estimator nor `cv`.
    batch_size : int or "auto", default 1
        Candidates evaluated together, which keeps ``batch_size * n_splits`` workers busy.
        "auto" is the least that fills `n_jobs`. Smaller batches learn more from each candidate.
    timeout : float, optional
        Seconds after which no further batch starts. The first one always does.
    initial_params : dict or list of dict, optional
        Candidates to evaluate first. What one leaves out keeps the estimator's value.
    strategy : {"auto", "msrsm", "gutmann"}, MSRSM or Gutmann, default "auto"
        As for `RBFOptimizer`.
    target_metric : str, optional
        Which of several metrics to maximize. By default, the one that `refit` names.

    Attributes
    ----------
    cv_results_, best_estimator_, best_score_, best_params_, best_index_, scorer_, n_splits_
        As for ``RandomizedSearchCV``, as are its other attributes. Rows of `cv_results_` are in
        order of evaluation.
    optimizer_ : RBFOptimizer
        The optimizer, told the mean score of every candidate that lies in the space.
    search_space_ : dict
        The variables that were searched.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> search = RBFSearchCV(SVC(), n_iter=10).fit(*load_iris(return_X_y=True))
    >>> sorted(search.best_params_)
    ['C', 'gamma']
    """

    cv: Any

    _parameter_constraints = {  # noqa: RUF012
        **BaseSearchCV._parameter_constraints,
        "param_distributions": [Mapping, list, None],
        "n_iter": [Interval(numbers.Integral, 1, None, closed="left")],
        "random_state": ["random_state"],
        "batch_size": [Interval(numbers.Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "timeout": [Interval(numbers.Real, 0, math.inf, closed="both"), None],
        "initial_params": [Mapping, list, None],
        "strategy": "no_validation",
        "target_metric": [str, None],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | list[Any] | None = None,
        *,
        n_iter: int = 30,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        batch_size: int | str = 1,
        timeout: float | None = None,
        initial_params: Mapping[str, Any] | list[Any] | None = None,
        strategy: str | Settings = "auto",
        target_metric: str | None = None,
    ) -> None:
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.random_state = random_state
        self.batch_size = batch_size
        self.timeout = timeout
        self.initial_params = initial_params
        self.strategy = strategy
        self.target_metric = target_metric

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search, then refit the best candidate to all the data.

        Parameters
        ----------
        X : array-like or sparse matrix
            Training data.
        y : array-like, optional
            Training target.
        **params
            Passed to the estimator, the scorer and the splitter, as ``RandomizedSearchCV`` does.

        Returns
        -------
        self
        """
        self._validate_params()
        self._check_metrics()
        cv = self.cv
        try:
            if isinstance(cv, Iterator):
                self.cv = list(cv)  # both we and the base class read it
            X, y = indexable(X, y)
            self._plan = plan = self._make_plan(X, y, params)
            super().fit(X, y, **params)
        finally:
            self.cv = cv
            self.__dict__.pop("_plan", None)
        self.optimizer_ = plan.optimizer
        self.search_space_ = plan.optimizer.space
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cv_results_")

    def _make_plan(self, X: Any, y: Any, params: dict[str, Any]) -> _Plan:
        deadline = time.monotonic() + (math.inf if self.timeout is None else self.timeout)
        folds = self._draw_folds(X, y, params)
        space = self.param_distributions
        stand_ins: dict[str, Any] = {}
        initial = self.initial_params
        starts = [initial] if isinstance(initial, Mapping) else list(initial or [])
        if space is None:
            space, stand_ins = build_default_space(self.estimator, X, y, folds.fewest_rows)
            starts += [] if {} in starts else [{}]
            if not space:
                warnings.warn(
                    f"{self.estimator!r} leaves nothing to tune. Leave parameters at their "
                    "defaults to have them searched, or pass param_distributions.",
                    stacklevel=3,
                )
        if len(starts) > self.n_iter:
            raise ValueError(
                f"n_iter={self.n_iter} is short of {len(starts)} start points; raise it"
            )

        branches = Branches(space)
        seed = self.random_state
        optimizer = RBFOptimizer(
            branches.variables,
            direction="maximize",
            budget=self.n_iter,
            strategy=self.strategy,
            seed=seed.randint(2**31 - 1) if isinstance(seed, np.random.RandomState) else seed,
        )
        first = [branches.complete(start, self._params_with(start), stand_ins) for start in starts]
        return _Plan(optimizer, branches, first, folds, deadline)

    def _draw_folds(self, X: Any, y: Any, params: dict[str, Any]) -> Folds:
        if get_config()["enable_metadata_routing"]:
            split_params = process_routing(self, "fit", **params).splitter.split
        else:
            split_params = {"groups": params.get("groups")}
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(X, y, **split_params))
        if not splits:
            raise ValueError(
                "cv gave no splits. A generator serves one fit; pass a list of splits."
            )
        return Folds(splits)

    def _params_with(self, start: Any) -> dict[str, Any]:
        if not isinstance(start, Mapping):
            raise TypeError(f"initial_params holds {start!r}; give a dict or a list of dicts")
        return dict(clone(self.estimator).set_params(**clone(dict(start), safe=False)).get_params())

    def _check_metrics(self) -> None:
        """Refuse an unclear target before any fit. A callable shows its metrics only later."""
        if isinstance(self.scoring, list | tuple | dict):
            self._get_scorers()  # raises scikit-learn's own errors for malformed metrics
            self._choose_metric(list(self.scoring))
        elif not callable(self.scoring) and self.target_metric not in (None, "score", self.scoring):
            raise ValueError(
                f"target_metric={self.target_metric!r} is not in scoring={self.scoring!r}; "
                "list it there, or leave it out"
            )

    def _choose_metric(self, metrics: list[str]) -> str:
        self._check_refit_for_multimetric(metrics)
        target = self.target_metric or self.refit
        if isinstance(target, str) and target in metrics:
            return target
        if len(metrics) == 1 and self.target_metric is None:
            return metrics[0]
        raise ValueError(
            f"The search maximizes one metric, and target_metric={self.target_metric!r} with "
            f"refit={self.refit!r} names none. Set target_metric to one of {metrics}."
        )

    def _run_search(
        self, evaluate_candidates: Callable[..., dict[str, Any]], *, callback_ctx: Any = None
    ) -> None:
        # Taken off the search, which is pickled for every fit that runs in another process.
        plan: _Plan = self.__dict__.pop("_plan")
        done = Evaluations(
            evaluate_candidates,
            plan.folds,
            error_score=self.error_score,
            return_train_score=self.return_train_score,
        )
        with warnings.catch_warnings():
            if self.param_distributions is None:
                # The ends of our ranges are slow to converge. The refit still warns.
                warnings.simplefilter("ignore", ConvergenceWarning)
            self._search(plan, done, callback_ctx)

        _warn_or_raise_about_fit_failures(done.fits, self.error_score)
        done.spread_error_scores()
        done.results.clear()
        done.results.update(super()._format_results(done.candidates, done.n_splits, done.fits))

    def _search(self, plan: _Plan, done: Evaluations, callback_ctx: Any) -> None:
        size = self.batch_size
        if isinstance(size, str):
            size = math.ceil(effective_n_jobs(self.n_jobs) / done.n_splits)
        task = Task(self, callback_ctx).begin("search", subtasks=math.ceil(self.n_iter / size))
        best = np.nan
        while batch := plan.next_batch(min(size, self.n_iter - len(done.candidates))):
            step = task.begin("batch", subtasks=len(batch) * done.n_splits, sequential=False)
            outcomes = done.add([candidate.params for candidate in batch], **step.as_keyword())
            for candidate, fits in zip(batch, outcomes, strict=True):
                score = mean_score(fits, self._choose_metric)
                best = np.fmax(best, score)
                if candidate.point is not None:
                    plan.optimizer.tell(candidate.point, score)
            if self.verbose > 0:
                print(f"Best score of {len(done.candidates)}/{self.n_iter} candidates: {best:.6g}")  # noqa: T201
            if step.end() or time.monotonic() >= plan.deadline:
                break
        task.end()

    def _format_results(
        self, candidates: Any, n_splits: int, fits: list[Fit], more_results: Any = None
    ) -> dict[str, Any]:
        """Hand back a batch's fits as they are. `_run_search` formats them all at the end."""
        return {"fits": fits}
