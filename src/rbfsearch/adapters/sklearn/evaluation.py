"""Cross-validation whose unit is one candidate on one fold.

`BaseSearchCV` evaluates all candidates in one call, and gives nothing back if it is interrupted.
It also puts `error_score` in the place of a failure, after which the two cannot be told apart.
"""

import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.rows import Fold, count_rows, take_inputs, take_metadata, take_rows
from rbfsearch.adapters.sklearn.scoring import Scorer, Scores
from rbfsearch.space import Params


@dataclass(frozen=True)
class Job:
    """One fit to run: the position of a candidate in the search, and that of a fold."""

    candidate: int
    fold: int
    params: Params


@dataclass(frozen=True)
class Fit:
    """How a job went. `error` is the traceback of a fit that raised, and then nothing is scored."""

    fit_seconds: float
    score_seconds: float
    test: Scores
    train: Scores
    error: str | None = None


@dataclass(frozen=True)
class CrossValidation:
    """What all the fits of a search share.

    Attributes
    ----------
    estimator : estimator object
    X, y : array-like
    folds : list of Fold
    fit_params, score_params : dict
        The metadata of the estimator and of the scorer, for all rows.
    scorer : Scorer
    scores_train : bool
        Whether the training rows are scored too.
    raises : bool
        Whether a fit that raises ends the search.
    """

    estimator: Any
    X: Any
    y: Any
    folds: list[Fold]
    fit_params: Params
    score_params: Params
    scorer: Scorer
    scores_train: bool
    raises: bool

    def run(self, jobs: Sequence[Job], pool: Parallel, task: Task) -> Iterator[tuple[Job, Fit]]:
        """Yield each job with its fit as it finishes. The jobs become the subtasks of `task`."""
        # A list, since the tree of tasks must not grow while it is being sent to a worker.
        calls = [
            delayed(_fit_and_score)(
                index,
                configured(self.estimator, job.params),
                # Arguments of their own, which Dask sends to a worker once for many calls.
                self.X,
                self.y,
                self.folds[job.fold],
                task.subtask("candidate-split-evaluation", index),
                fit_params=self.fit_params,
                score_params=self.score_params,
                scorer=self.scorer,
                scores_train=self.scores_train,
                raises=self.raises,
            )
            for index, job in enumerate(jobs)
        ]
        for index, fit in pool(calls):
            yield jobs[index], fit

    def try_fit(self, params: Params) -> Exception | None:
        """Fit a candidate to the first fold, outside the search, and return what it raised."""
        model, train = configured(self.estimator, params), self.folds[0].train
        X, y = take_inputs(model, self.X, train, train=train), take_rows(self.y, train)
        try:
            fit_model(model, X, y, take_metadata(self.fit_params, train, out_of=count_rows(self.X)))
        except Exception as error:  # noqa: BLE001 (the caller explains it)
            return error
        return None


def open_pool(n_jobs: int | None, pre_dispatch: int | str) -> Parallel:
    """Return workers that hand back each result as it comes, if their backend can."""
    try:
        return Parallel(n_jobs, pre_dispatch=pre_dispatch, return_as="generator_unordered")
    except ValueError:
        return Parallel(n_jobs, pre_dispatch=pre_dispatch)


def configured(estimator: Any, params: Params) -> Any:
    """Return an unfitted candidate. Parameters are cloned too, since they may be estimators."""
    return clone(estimator).set_params(**clone(params, safe=False))


def fit_model(model: Any, X: Any, y: Any, params: Params) -> None:
    """Fit a model, whose `fit` need not take a target if there is none."""
    model.fit(*((X,) if y is None else (X, y)), **params)


def _fit_and_score(
    index: int,
    model: Any,
    X: Any,
    y: Any,
    fold: Fold,
    task: Task,
    *,
    fit_params: Params,
    score_params: Params,
    scorer: Scorer,
    scores_train: bool,
    raises: bool,
) -> tuple[int, Fit]:
    """Run in a worker. `index` comes back, since results arrive in any order."""

    def take(rows: Any, metadata: Params) -> tuple[Any, Any, Params]:
        inputs = take_inputs(model, X, rows, train=fold.train)
        return inputs, take_rows(y, rows), take_metadata(metadata, rows, out_of=count_rows(X))

    start = time.perf_counter()
    X_train, y_train, params = take(fold.train, fit_params)
    try:
        with task.shared_with(model):
            task.begin(X_train, y_train, params)
            try:
                fit_model(model, X_train, y_train, params)
            except Exception:
                if raises:
                    raise
                seconds = time.perf_counter() - start
                return index, Fit(seconds, 0.0, Scores(), Scores(), traceback.format_exc())
        fitted = time.perf_counter()
        test = scorer(model, *take(fold.test, score_params))
        scored = time.perf_counter()
        train = Scores()
        if scores_train:
            metadata = take_metadata(score_params, fold.train, out_of=count_rows(X))
            train = scorer(model, X_train, y_train, metadata)
        return index, Fit(fitted - start, scored - fitted, test, train)
    finally:
        task.end(X_train, y_train, params)
