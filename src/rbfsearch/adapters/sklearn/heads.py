"""Fit the first steps of a pipeline, which no candidate changes, once per fold."""

import time
from collections.abc import Collection, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from rbfsearch.adapters.sklearn.memory import size_of
from rbfsearch.adapters.sklearn.nesting import is_plain_pipeline, is_sampler
from rbfsearch.adapters.sklearn.rows import Fold, count_rows, take_metadata, take_rows
from rbfsearch.space import Params


@dataclass(frozen=True)
class Head:
    """Those steps, fitted to one fold, with what they make of its rows."""

    steps: list[tuple[str, Any]]
    outputs: tuple[Any, Any]
    seconds: float

    def train(self) -> Any:
        """Return the training rows: a copy, since a later step may work in place."""
        return deepcopy(self.outputs[0])

    def test(self) -> Any:
        """Return the test rows."""
        return deepcopy(self.outputs[1])

    def passed_on(self, fit_params: Params) -> Params:
        """Return the fit parameters of the later steps."""
        own = dict(self.steps)
        return {key: value for key, value in fit_params.items() if key.split("__")[0] not in own}

    def rest(self, pipeline: Any) -> Any:
        """Return a pipeline without these steps."""
        return _with_steps(pipeline, pipeline.steps[len(self.steps) :])

    def joined(self, rest: Any) -> Any:
        """Undo `rest`, with the steps fitted."""
        return _with_steps(rest, self.steps + rest.steps)


class Heads:
    """Makes and keeps the heads of as many folds as there is `room` for, in bytes."""

    def __init__(
        self, estimator: Any, searched: Collection[str], X: Any, y: Any, params: Params, room: int
    ) -> None:
        count = _count_unchanged(estimator, searched)
        self._steps = _with_steps(estimator, estimator.steps[:count]) if count else None
        self._data, self._room = (X, y, params), room
        self._kept: dict[Any, tuple[Head, int]] = {}
        self._folds: dict[int, Fold] = {}
        self._largest = 0

    def of(self, folds: Sequence[Fold], pool: Parallel) -> list[Head | None]:
        """Return the head of each fold, or None where the whole pipeline must be fitted."""
        # A fold is known by its identity, which `_folds` keeps from going to another object.
        missing = {id(fold): fold for fold in folds if id(fold) not in self._kept}
        self._folds |= missing
        while self._steps is not None and missing and self._largest <= self._free:
            count = self._free // self._largest if self._largest else 1
            keys = list(missing)[:count]
            calls = [delayed(_fit_head)(k, self._steps, *self._data, missing.pop(k)) for k in keys]
            for key, head, size in list(pool(calls)):
                self._largest = max(self._largest, size)
                if head is None:
                    self._steps = None  # The candidates' own fits will report the error.
                elif size <= self._free:
                    self._kept[key] = head, size
        return [self._kept.get(id(fold), (None, 0))[0] for fold in folds]

    def clear(self) -> None:
        """Forget all folds."""
        self._kept.clear()
        self._folds.clear()

    @property
    def _free(self) -> int:
        return self._room - sum(size for _, size in self._kept.values())


def _count_unchanged(pipeline: Any, searched: Collection[str]) -> int:
    """Return how many first steps can be fitted apart from the others."""
    if not is_plain_pipeline(pipeline) or get_tags(pipeline).input_tags.pairwise:
        return 0
    changed = {name.split("__")[0] for name in searched}
    if changed - dict(pipeline.steps).keys():  # such as the list of steps itself
        return 0
    earlier = pipeline.steps[:-1]
    steps = list(takewhile(lambda s: s[0] not in changed and not is_sampler(s[1]), earlier))
    return len(steps) if any(hasattr(step, "fit") for _, step in steps) else 0


def _with_steps(pipeline: Any, steps: list[tuple[str, Any]]) -> Any:
    other = copy(pipeline)
    other.steps = steps
    return other


def _fit_head(
    key: int, steps: Any, X: Any, y: Any, fit_params: Params, fold: Fold
) -> tuple[int, Head | None, int]:
    """Run in a worker."""
    start, steps = time.perf_counter(), clone(steps)
    own = {k: v for k, v in fit_params.items() if k.split("__")[0] in dict(steps.steps)}
    own = take_metadata(own, fold.train, out_of=count_rows(X))
    try:
        train = steps.fit_transform(take_rows(X, fold.train), take_rows(y, fold.train), **own)
        seconds = time.perf_counter() - start
        test = train if fold.out_of_bag else steps.transform(take_rows(X, fold.test))
    except Exception:  # noqa: BLE001
        return key, None, 0
    head = Head(steps.steps, (train, test), seconds)
    return key, head, max(size_of(head), 1)
