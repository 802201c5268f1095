"""A trial's reports as a learning curve."""

from __future__ import annotations

import math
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
    """The finite reports of a trial, in order of their steps, signed so that less is better.

    `n_reports` and the two `last_steps` also count the reports that are NaN or infinite.
    """

    steps: Floats
    losses: Floats
    n_reports: int
    last_steps: tuple[int, ...]

    def at(self, step: float) -> float:
        """Return the loss at any step, interpolated linearly, and constant beyond the ends."""
        return float(np.interp(step, self.steps, self.losses))

    def gains(self) -> tuple[float, float]:
        """Return how far the loss fell over the first half of the steps, and over the second."""
        middle = self.at((self.steps[0] + self.steps[-1]) / 2)
        return self.losses[0] - middle, middle - self.losses[-1]

    def gain_ahead(self, last_step: float) -> float:
        """Return what is left to gain by a later step, if gains shrink as they have so far.

        This is Aitken's extrapolation. If the second half of the curve gained r times what the
        first half did, each further stretch of that length gains r times the last, with r <= 1.
        """
        first, step = self.steps[0], self.steps[-1]
        earlier, later = self.gains()
        if later <= 0 or last_step <= step:
            return 0.0
        halves, ratio = 2 * (last_step - step) / (step - first), later / max(earlier, later)
        return float(later * (halves if ratio == 1 else ratio * (1 - ratio**halves) / (1 - ratio)))


_EMPTY = LearningCurve(np.empty(0), np.empty(0), 0, ())
# For each study in use, the curve that was last read of each trial, by its number and start time.
_cache: WeakKeyDictionary[Study, dict[Any, LearningCurve]] = WeakKeyDictionary()


def read_curve(trial: FrozenTrial, sign: float, old: LearningCurve = _EMPTY) -> LearningCurve:
    """Return a trial's curve. Given an `old` curve of the trial, read only the newer reports.

    Optuna never changes or removes a report. But if steps came out of order, all are read again.
    """
    reports = trial.intermediate_values
    if len(reports) == old.n_reports:
        return old
    new = sorted(islice(reversed(reports.items()), max(len(reports) - old.n_reports, 0)))
    if old.n_reports and (not new or new[0][0] <= old.last_steps[-1]):
        return read_curve(trial, sign)
    finite = [(step, sign * value) for step, value in new if math.isfinite(value)]
    new_steps, new_losses = np.array(finite, dtype=float).reshape(-1, 2).T
    steps, losses = np.append(old.steps, new_steps), np.append(old.losses, new_losses)
    last_steps = (*old.last_steps, *(step for step, _ in new[-2:]))[-2:]
    return LearningCurve(steps, losses, len(reports), last_steps)


def cached_curve(study: Study, trial: FrozenTrial, sign: float) -> LearningCurve:
    """Return a trial's curve, reading only the reports that were added since the last call."""
    cache = _cache.setdefault(study, {}) if trial.number >= 0 else {}  # -1: the trial has no study.
    key = trial.number, trial.datetime_start
    cache[key] = curve = read_curve(trial, sign, cache.get(key, _EMPTY))
    return curve
