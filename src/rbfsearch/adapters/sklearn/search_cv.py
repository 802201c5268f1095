"""The search estimator: its arguments, its `fit`, and the attributes that a fit leaves."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import indexable
from sklearn.utils._param_validation import Interval, StrOptions

from rbfsearch.adapters.sklearn.arguments import read_config, read_data
from rbfsearch.adapters.sklearn.callbacks import Task, with_callbacks
from rbfsearch.adapters.sklearn.cv_results import CVResults
from rbfsearch.adapters.sklearn.ensembling.means import mean_of
from rbfsearch.adapters.sklearn.failures import report_failures
from rbfsearch.adapters.sklearn.metrics import Metrics
from rbfsearch.adapters.sklearn.prediction import PredictsByEnsemble
from rbfsearch.adapters.sklearn.progress import Progress
from rbfsearch.related import snapshots
from rbfsearch.strategy import Settings
from rbfsearch.tuning import ModelSearch
from rbfsearch.tuning.config import read_clock
from rbfsearch.tuning.evaluation.scoring import UNNAMED
from rbfsearch.tuning.memory import SPARE_BYTES
from rbfsearch.tuning.notices import warnings_by_thread

# What a fit sets only at its end, or only for some values of `refit`.
_LAST_ATTRIBUTES = (
    "best_index_",
    "best_score_",
    "best_params_",
    "best_estimator_",
    "ensemble_",
    "refit_time_",
    "feature_names_in_",
    "scorer_",
)


class RBFSearchCV(PredictsByEnsemble, BaseSearchCV):  # type: ignore[misc]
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
    n_iter : int or None, default 30
        Candidates to evaluate in all; fewer if the space or the time runs out. None is as many as
        `timeout` allows.
    scoring, n_jobs, refit, cv, verbose, pre_dispatch, error_score, return_train_score
        As for ``RandomizedSearchCV``. The folds are drawn once, for all candidates.
    random_state : int or RandomState, optional
        Seeds the choice of candidates, but neither the estimator nor `cv`.
    batch_size : int or "auto", default 1
        Candidates evaluated together, which keeps ``batch_size * n_splits`` workers busy.
        "auto" is the least that fills `n_jobs`. Smaller batches learn more from each candidate.
    timeout : float, optional
        Seconds for the whole of `fit`, with the refit. The first candidate always runs, and a
        fit is never interrupted, so an unexpectedly slow one ends the search late.
    initial_params : dict or list of dict, optional
        Candidates to evaluate first. What one leaves out keeps the estimator's value.
    strategy : {"auto", "msrsm", "gutmann"}, MSRSM or Gutmann, default "auto"
        As for `RBFOptimizer`.
    target_metric : str, optional
        Which of several metrics to maximize. By default, the one that `refit` names.
    race : bool, default False
        Whether a candidate gets only the work that is needed to judge it. With a `timeout` and
        ``n_iter=None``, this gives the best model for the time. `cv_results_` has NaN for the folds
        that were not run, and says in ``scored_on`` how each row was scored. Compare rows by their
        rank and not their mean, since they ran different folds.
        In a default space it also chooses a forest's trees and a booster's rounds and rate, if you
        have left their number unset, the scorer is a name or from ``make_scorer``, and the other
        options are usual ones. Such a forest is scored out of bag and on no fold, if `cv` is a
        number or shuffles. Such a booster as given is a row only if there is time for it. A
        `refit` that chooses by another rule turns the race off.
    ensemble : bool, default False
        Whether `predict`, `predict_proba` and `score` use `ensemble_`.
    related : list, optional
        Fitted searches of similar problems, or other runs as for `RBFOptimizer`; a table holds
        scores. They guide the choice of candidates, and are never rows of `cv_results_`. A clone
        shares them, and a pickle holds their results without their models.

    Attributes
    ----------
    cv_results_, best_estimator_, best_score_, best_params_, best_index_, scorer_, n_splits_
        As for ``RandomizedSearchCV``, as are its other attributes. Rows of `cv_results_` are in
        the order in which the candidates were chosen.
    ensemble_ : estimator object
        With ``ensemble=True``, the mean of the fitted ``estimators_`` by their ``weights_``.
    optimizer_ : RBFOptimizer
        The optimizer, told the mean score of every candidate that lies in the space, or at the
        nearest point if only the estimator's own values lie outside. After a race, these are
        estimates, of which none is above `best_score_`.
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
    # For a search that was pickled before these were arguments.
    race = ensemble = False
    related: Any = ()
    # A test may replace these, to simulate time or a small memory.
    _clock, _spare_bytes = staticmethod(read_clock), SPARE_BYTES

    _parameter_constraints = {  # noqa: RUF012
        **BaseSearchCV._parameter_constraints,
        "param_distributions": [Mapping, list, None],
        "n_iter": [Interval(numbers.Integral, 1, None, closed="left"), None],
        "random_state": ["random_state"],
        "batch_size": [Interval(numbers.Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "timeout": [Interval(numbers.Real, 0, math.inf, closed="both"), None],
        "initial_params": [Mapping, list, None],
        "strategy": "no_validation",
        "target_metric": [str, None],
        "race": ["boolean"],
        "ensemble": ["boolean"],
        "related": "no_validation",
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | list[Any] | None = None,
        *,
        n_iter: int | None = 30,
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
        race: bool = False,
        ensemble: bool = False,
        related: Sequence[Any] = (),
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
        self.race = race
        self.ensemble = ensemble
        self.related = related

    def __sklearn_clone__(self) -> Self:
        """Share the related searches, because their clones would not be fitted."""
        without = object.__new__(type(self))
        without.__dict__ = self.__dict__ | {"related": ()}
        clone: Self = BaseSearchCV.__sklearn_clone__(without)
        clone.related = self.related
        return clone

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        with suppress(OSError, TypeError, ValueError):  # `fit` reports a source that is bad.
            state |= {"related": sources} if (sources := snapshots(self.related)) else {}
        return state

    @with_callbacks
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search, then refit the best candidate to all the data.

        If an error or Ctrl-C ends it, `cv_results_` and `optimizer_` hold the finished candidates.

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
        start = self._clock()
        self._validate_params()
        cv = self.cv
        try:
            if isinstance(cv, Iterator):
                self.cv = list(cv)  # Callbacks take the search to workers, so it must pickle.
            X, y = indexable(X, y)
            self._fit(X, y, params, start)
        finally:
            self.cv = cv
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "scorer_")

    def _fit(self, X: Any, y: Any, params: dict[str, Any], start: float) -> None:
        metrics = Metrics(self.scoring, self.refit, self.target_metric)
        config, data = read_config(self, metrics), read_data(self, X, y, params)
        search = ModelSearch(config, data, start)
        results = CVResults(metrics, len(data.folds), self.return_train_score, self.error_score)

        task = Task.root(self, subtasks=2 if self.refit else 1).begin(X, y, params)
        progress = Progress(task, self.verbose, self.n_iter, results)
        try:
            with warnings_by_thread():
                if self.param_distributions is None:
                    # The ends of our ranges are slow to converge. The refit still warns.
                    warnings.simplefilter("ignore", ConvergenceWarning)
                search.run(progress)
        finally:
            if search.trials:
                results.fill(search.trials)
                self._keep(search, results)
        report_failures(results, X)

        if callable(self.refit):
            self._choose(self._index_from(self.refit))
        by_target = self.cv_results_[f"rank_test_{metrics.target}"].argmin()
        best, model = search.trials[getattr(self, "best_index_", by_target)], None
        if self.refit:
            hook = task.subtask("refit-with-best-params").around_fit
            model, self.refit_time_ = search.refit(best, hook)
            self.best_estimator_ = model
            if hasattr(model, "feature_names_in_"):
                self.feature_names_in_ = model.feature_names_in_
        if selection := search.select_ensemble(best, model):
            self.ensemble_ = mean_of(*selection, search.classes, has_refit=bool(self.refit))
        self.scorer_ = search.scorer.public
        task.end(X, y, params)

    def _keep(self, search: ModelSearch, results: CVResults) -> None:
        """Put the finished candidates in the place of all that an earlier fit left."""
        for name in _LAST_ATTRIBUTES:
            self.__dict__.pop(name, None)
        self.optimizer_ = search.optimizer
        self.search_space_ = search.variables
        self.cv_results_ = results.table(race=self.race)
        self.n_splits_ = results.n_folds
        self.multimetric_ = results.metrics.named
        metric = self.refit if self.multimetric_ else UNNAMED
        if metric and not callable(self.refit) and not results.nothing_fitted:
            self._choose(self.cv_results_[f"rank_test_{metric}"].argmin())
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]

    def _index_from(self, refit: Callable[[dict[str, Any]], Any]) -> Any:
        index, count = refit(self.cv_results_), len(self.cv_results_["params"])
        if not isinstance(index, numbers.Integral):
            raise TypeError(f"best_index_ returned is not an integer: refit gave {index!r}")
        if not 0 <= int(index) < count:
            raise IndexError(f"best_index_ index out of range: refit gave {index} of {count} rows")
        return index

    def _choose(self, index: Any) -> None:
        self.best_index_ = index
        self.best_params_ = self.cv_results_["params"][index]
