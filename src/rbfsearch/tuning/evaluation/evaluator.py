"""Cross-validation whose unit is one candidate on one fold.

Scikit-learn's `BaseSearchCV` evaluates all candidates in one call, and gives nothing back if it is
interrupted. It also puts `error_score` in the place of a failure, after which a failure cannot be
told from a score. So the fits are run here.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from sklearn.utils.parallel import Parallel, delayed

from rbfsearch.space import Params
from rbfsearch.tuning.data import Data, take_inputs, take_metadata, take_rows
from rbfsearch.tuning.estimators.nesting import configured
from rbfsearch.tuning.evaluation.fold_fit import FitHook, FoldFit, SharedSettings, fit_model
from rbfsearch.tuning.evaluation.jobs import Job, KeptModel, Outcome
from rbfsearch.tuning.evaluation.transformer_cache import TransformerCache


class Evaluator:
    """Runs jobs on a pool of workers."""

    def __init__(
        self, estimator: Any, data: Data, shared: SharedSettings, cache: TransformerCache | None
    ) -> None:
        self._estimator, self._data, self._shared, self._cache = estimator, data, shared, cache

    def run(
        self, jobs: Sequence[Job], hooks: Sequence[FitHook], pool: Parallel
    ) -> Iterator[tuple[Job, Outcome, KeptModel | None]]:
        """Yield each job as it finishes, with its outcome and, if it asked for that, its model."""
        folds = [job.fold for job in jobs]
        cached = self._cache.get(folds, pool) if self._cache else [None] * len(jobs)
        calls = [
            delayed(_run_job)(
                position,
                hooks[position],
                job,
                configured(self._estimator, job.candidate.params),
                # As arguments of their own, Dask sends these to a worker once for many calls.
                self._data.X,
                self._data.y,
                cached[position],
                self._shared,
            )
            for position, job in enumerate(jobs)
        ]
        if any(job.is_refit for job in jobs):  # A worker would have to send a large model back.
            pool = Parallel(backend="sequential")
        for position, outcome, kept in pool(calls):
            yield jobs[position], outcome, kept

    def fit_error(self, params: Params, fold: int = 0) -> Exception | None:
        """Fit a candidate to one fold, outside the search, and return what it raised."""
        data, model = self._data, configured(self._estimator, params)
        rows = data.folds[fold].train
        X, y = take_inputs(model, data.X, rows, train=rows), take_rows(data.y, rows)
        metadata = take_metadata(data.fit_params, rows, out_of=data.n_rows)
        try:
            fit_model(model, X, y, metadata)
        except Exception as error:  # noqa: BLE001 (the caller explains it)
            return error
        return None

    def always_fails(self, candidates: Sequence[Params]) -> bool:
        """Whether the estimator as given fails on every fold, and all candidates with one error."""
        if not all(self.fit_error({}, fold) for fold in range(1, len(self._data.folds))):
            return False
        error = self.fit_error({})
        return bool(error) and all(repr(self.fit_error(each)) == repr(error) for each in candidates)


def open_pool(n_jobs: int | None, pre_dispatch: int | str) -> Parallel:
    """Return workers that hand back each result as it comes, if their backend can."""
    with suppress(ValueError):
        return Parallel(n_jobs, pre_dispatch=pre_dispatch, return_as="generator_unordered")
    return Parallel(n_jobs, pre_dispatch=pre_dispatch)


def _run_job(
    position: int, hook: FitHook, *arguments: Any
) -> tuple[int, Outcome, KeptModel | None]:
    """A worker runs this. `position` comes back, since jobs finish in any order."""
    return position, *FoldFit(*arguments).run(hook)
