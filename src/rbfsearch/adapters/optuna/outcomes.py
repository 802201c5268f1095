"""What a finished trial tells the optimizer: its values and its constraints."""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Sequence

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import storage


class Outcomes:
    """Reads results from trials, in the light of the complete trials seen so far.

    Every value is turned into a loss, to be minimized.

    Parameters
    ----------
    directions : sequence of StudyDirection
        The study's.
    constraints_required : bool
        Whether every trial should have every constraint, as with ``constraints_func``.
    """

    def __init__(self, directions: Sequence[StudyDirection], constraints_required: bool) -> None:
        self.n_complete = 0
        self._signs = [1.0 if d == StudyDirection.MINIMIZE else -1.0 for d in directions]
        self._constraints_required = constraints_required
        self._any_pruned = False
        # Sorted losses of complete trials: all the final ones, and for each step both those
        # reported at it and the final ones of the same trials.
        self._finals: list[float] = []
        self._steps: dict[int, tuple[list[float], list[float]]] = {}
        self._first_with_constraint: dict[str, int] = {}
        self._missing_constraint: dict[str, float] = {}

    def observe(self, trial: FrozenTrial) -> bool:
        """Learn from a trial; return whether earlier trials should now be read again."""
        self._any_pruned |= trial.state == TrialState.PRUNED and bool(trial.intermediate_values)
        if trial.state != TrialState.COMPLETE:
            return False
        self.n_complete += 1
        self._observe_loss(trial)
        constraints_changed = self._observe_constraints(trial)
        # Estimates for pruned trials are redone each time the evidence for them has doubled.
        return constraints_changed or (self._any_pruned and self.n_complete.bit_count() == 1)

    def loss(self, trial: FrozenTrial) -> float | list[float] | None:
        """Return the loss, or one for each of several objectives. None or NaN is a failure."""
        if trial.state == TrialState.PRUNED:
            return self._estimate_final_loss(trial)
        if trial.state == TrialState.FAIL:
            return None
        losses = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        return losses if len(losses) > 1 else losses[0]

    def constraints(self, trial: FrozenTrial) -> dict[str, float] | None:
        """Return a value for each of the study's constraints, or None if it has none."""
        values = storage.read_constraints(trial)
        missing = self._missing_constraint
        return {name: values.get(name, default) for name, default in missing.items()} or None

    def _observe_loss(self, trial: FrozenTrial) -> None:
        loss = self.loss(trial)
        if isinstance(loss, float) and math.isfinite(loss):
            insort(self._finals, loss)
            for step, report in trial.intermediate_values.items():
                if math.isfinite(report):
                    reports, finals = self._steps.setdefault(step, ([], []))
                    insort(reports, self._signs[0] * report)
                    insort(finals, loss)

    def _observe_constraints(self, trial: FrozenTrial) -> bool:
        """Decide what a missing constraint means, and return whether that has changed.

        Trials from before a constraint was introduced never measured it: NaN, or violated. But
        if later trials leave it out too, the objective sets it only when it applies, and like
        Optuna we take silence to mean satisfied.
        """
        before = dict(self._missing_constraint)
        values = storage.read_constraints(trial)
        for name in values:
            self._first_with_constraint.setdefault(name, trial.number)
            self._missing_constraint.setdefault(name, math.nan)
        for name, first in self._first_with_constraint.items():
            if name not in values and trial.number > first and not self._constraints_required:
                self._missing_constraint[name] = 0.0
        return self._missing_constraint != before

    def _estimate_final_loss(self, trial: FrozenTrial) -> float:
        """Estimate how a pruned trial would have ended, or return NaN if nothing says.

        Its last report is ranked among the reports of complete trials at the same step, and it
        gets the final loss of that rank. As the pruner gave up on it, it never gets better than
        the median.
        """
        step = trial.last_step
        if step is None or step not in self._steps:
            return math.nan
        report = self._signs[0] * trial.intermediate_values[step]
        reports, finals = self._steps[step]
        # A trial pruned despite the best report of all was stopped for some other reason.
        if not reports[0] <= report < math.inf:
            return math.nan
        estimate = float(np.interp(report, reports, finals))
        if report > reports[-1]:
            rise, run = finals[-1] - finals[0], reports[-1] - reports[0]
            estimate += (report - reports[-1]) * (rise / run if rise and run else 1.0)
        return max(estimate, self._finals[len(self._finals) // 2])
