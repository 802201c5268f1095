"""A trial's reports as a learning curve."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial

from rbfsearch.common.arrays import Floats


@dataclass(frozen=True)
class LearningCurve:
    """The finite reports of a trial, in order of their steps, signed so that less is better."""

    steps: Floats
    losses: Floats

    @classmethod
    def of(cls, trial: FrozenTrial, sign: float) -> LearningCurve | None:
        """Return a trial's curve, or None if it has no finite report."""
        return _extended(None, sorted(trial.intermediate_values.items()), sign)

    def at(self, step: float) -> float:
        """Return the loss at any step: between reports, on a line; beyond them, the nearest."""
        return float(np.interp(step, self.steps, self.losses))

    def gains(self) -> tuple[float, float]:
        """Return how far the loss fell over the first half of the steps, and over the second."""
        middle = self.at((self.steps[0] + self.steps[-1]) / 2)
        return self.losses[0] - middle, middle - self.losses[-1]

    def gain_ahead(self, last_step: float) -> float:
        """Return what is left to gain by a later step, if gains shrink as they have so far.

        The second half of the curve is compared with the first: Aitken's extrapolation.
        """
        first, step = self.steps[0], self.steps[-1]
        earlier, later = self.gains()
        if later <= 0 or last_step <= step:
            return 0.0
        halves, ratio = 2 * (last_step - step) / (step - first), later / max(earlier, later)
        return float(later * (halves if ratio == 1 else ratio * (1 - ratio**halves) / (1 - ratio)))


@dataclass(frozen=True)
class Reported:
    """A trial's number of reports, its last two steps, and its curve if any report is finite."""

    count: int = 0
    last_steps: tuple[int, ...] = ()
    curve: LearningCurve | None = None


# For each study in use, what was last read of each trial, by the trial's number and start.
_cache: WeakKeyDictionary[Study, dict[Any, Reported]] = WeakKeyDictionary()


def read_reports(study: Study, trial: FrozenTrial, sign: float) -> Reported:
    """Return what a trial has reported, reading only the reports added since the last call.

    Optuna never changes or removes a report. A trial that belongs to no study, whose number is -1,
    and one that has reported steps out of order, are read whole.
    """
    cache = _cache.setdefault(study, {}) if trial.number >= 0 else {}
    key, reports = (trial.number, trial.datetime_start), trial.intermediate_values
    old = cache.get(key) or Reported()
    if len(reports) == old.count:
        return old
    new = sorted(islice(reversed(reports.items()), max(len(reports) - old.count, 0)))
    if old.count and (not new or new[0][0] <= old.last_steps[-1]):
        old, new = Reported(), sorted(reports.items())
    last_steps = (*old.last_steps, *(step for step, _ in new[-2:]))[-2:]
    cache[key] = reported = Reported(len(reports), last_steps, _extended(old.curve, new, sign))
    return reported


def _extended(
    curve: LearningCurve | None, reports: Iterable[tuple[int, float]], sign: float
) -> LearningCurve | None:
    """Return a curve followed by the finite ones of some later reports, sorted by step."""
    pairs = [(step, sign * value) for step, value in reports if math.isfinite(value)]
    if not pairs:
        return curve
    steps, losses = np.array(pairs, dtype=float).T.copy()
    if curve is None:
        return LearningCurve(steps, losses)
    return LearningCurve(np.append(curve.steps, steps), np.append(curve.losses, losses))
