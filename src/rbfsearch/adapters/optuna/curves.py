"""A trial's reports as a learning curve."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from optuna.trial import FrozenTrial

from rbfsearch.arrays import Floats


@dataclass(frozen=True)
class LearningCurve:
    """The finite reports of a trial, in order of their steps, signed so that less is better."""

    steps: Floats
    losses: Floats

    @classmethod
    def of(cls, trial: FrozenTrial, sign: float) -> LearningCurve | None:
        """Return a trial's curve, or None if it has no finite report."""
        pairs = sorted(item for item in trial.intermediate_values.items() if math.isfinite(item[1]))
        if not pairs:
            return None
        steps, values = np.array(pairs, dtype=float).T
        return cls(steps, sign * values)

    def at(self, step: float) -> float:
        """Return the loss at any step: between reports, on a line; beyond them, the nearest."""
        return float(np.interp(step, self.steps, self.losses))

    def gain_ahead(self, last_step: float) -> float:
        """Return what is left to gain by a later step, if gains shrink as they have so far.

        The second half of the curve is compared with the first: Aitken's extrapolation.
        """
        first, step = self.steps[0], self.steps[-1]
        middle = self.at((first + step) / 2)
        earlier, later = self.losses[0] - middle, middle - self.losses[-1]
        if later <= 0 or last_step <= step:
            return 0.0
        halves, ratio = 2 * (last_step - step) / (step - first), later / max(earlier, later)
        return float(later * (halves if ratio == 1 else ratio * (1 - ratio**halves) / (1 - ratio)))
