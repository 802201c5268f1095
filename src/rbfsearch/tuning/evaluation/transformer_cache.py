"""Fit a pipeline's first steps, which no candidate changes, once per fold and not once per fit."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from rbfsearch.space import Params
from rbfsearch.tuning.data import Data, Fold, count_rows, take_metadata, take_rows
from rbfsearch.tuning.estimators.nesting import is_plain_pipeline, is_sampler, with_steps
from rbfsearch.tuning.memory import size_of


@dataclass(frozen=True)
class FittedSteps:
    """The first steps, fitted to one fold, with the fold's rows as they come out of those steps."""

    steps: list[tuple[str, Any]]
    X_train: Any
    X_test: Any
    fit_seconds: float

    def remove_from(self, pipeline: Any) -> Any:
        """Return a pipeline without these steps."""
        return with_steps(pipeline, pipeline.steps[len(self.steps) :])

    def prepend_to(self, rest: Any) -> Any:
        """Return a fitted pipeline that takes the user's rows, given the rest of its steps."""
        return with_steps(rest, self.steps + rest.steps)

    def params_of_rest(self, fit_params: Params) -> Params:
        """Return the fit parameters of the later steps."""
        own = dict(self.steps)
        return {key: value for key, value in fit_params.items() if _step_name(key) not in own}


class TransformerCache:
    """Fits the steps before the first `searched` one, for as many folds as `max_bytes` holds."""

    def __init__(
        self,
        estimator: Any,
        searched: Collection[str],
        data: Data,
        max_bytes: int,
        clock: Callable[[], float],
    ) -> None:
        count = _count_unchanged_steps(estimator, searched)
        self._pipeline = with_steps(estimator, estimator.steps[:count]) if count else None
        self._data, self._max_bytes, self._clock = data, max_bytes, clock
        self._kept: dict[Fold, tuple[FittedSteps, int]] = {}
        self._largest_bytes = 0

    def get(self, folds: Sequence[Fold], pool: Parallel) -> list[FittedSteps | None]:
        """Return the fitted steps of each fold, or None where the whole pipeline must be fitted."""
        if {fold.sample_size for fold in self._kept} != {fold.sample_size for fold in folds}:
            self._kept.clear()  # A race has moved on to more rows, and will not come back.
        missing = [fold for fold in dict.fromkeys(folds) if fold not in self._kept]
        while self._pipeline is not None and missing and self._largest_bytes <= self._free_bytes:
            # The first fold is fitted alone, to learn how many would fit in memory.
            count = self._free_bytes // self._largest_bytes if self._largest_bytes else 1
            self._fit(missing[:count], pool)
            missing = missing[count:]
        return [self._kept[fold][0] if fold in self._kept else None for fold in folds]

    def _fit(self, folds: list[Fold], pool: Parallel) -> None:
        data = self._data.X, self._data.y, self._data.fit_params
        calls = [
            delayed(_fit_steps)(position, self._pipeline, *data, fold, self._clock)
            for position, fold in enumerate(folds)
        ]
        for position, fitted, size in list(pool(calls)):
            self._largest_bytes = max(self._largest_bytes, size)
            if fitted is None:
                self._pipeline = None  # The candidates' own fits will report the error.
            elif size <= self._free_bytes:
                self._kept[folds[position]] = fitted, size

    @property
    def _free_bytes(self) -> int:
        return self._max_bytes - sum(size for _, size in self._kept.values())


def _step_name(parameter: str) -> str:
    return parameter.partition("__")[0]


def _count_unchanged_steps(pipeline: Any, searched: Collection[str]) -> int:
    """Return how many first steps can be fitted apart from the others."""
    if not is_plain_pipeline(pipeline) or get_tags(pipeline).input_tags.pairwise:
        return 0
    changed = set(map(_step_name, searched))
    if changed - dict(pipeline.steps).keys():  # The list of steps itself may be searched.
        return 0
    earlier = pipeline.steps[:-1]
    steps = list(takewhile(lambda s: s[0] not in changed and not is_sampler(s[1]), earlier))
    return len(steps) if any(hasattr(step, "fit") for _, step in steps) else 0


def _fit_steps(
    position: int,
    pipeline: Any,
    X: Any,
    y: Any,
    fit_params: Params,
    fold: Fold,
    clock: Callable[[], float],
) -> tuple[int, FittedSteps | None, int]:
    """Return `position`, the fitted steps unless they fail, and their bytes. A worker runs this."""
    start, pipeline = clock(), clone(pipeline)
    own = {k: v for k, v in fit_params.items() if _step_name(k) in dict(pipeline.steps)}
    own = take_metadata(own, fold.train, out_of=count_rows(X))
    try:
        X_train = pipeline.fit_transform(take_rows(X, fold.train), take_rows(y, fold.train), **own)
        seconds = clock() - start
        X_test = X_train if fold.out_of_bag else pipeline.transform(take_rows(X, fold.test))
    except Exception:  # noqa: BLE001
        return position, None, 0
    fitted = FittedSteps(pipeline.steps, X_train, X_test, seconds)
    return position, fitted, max(size_of(fitted), 1)
