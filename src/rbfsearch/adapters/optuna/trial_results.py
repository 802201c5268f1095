"""What a finished trial tells the optimizer: its values and its constraints."""

from __future__ import annotations

import math
from bisect import bisect

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.curves import LearningCurve
from rbfsearch.adapters.optuna.rungs import Rungs
from rbfsearch.common.validation import SIGNS
from rbfsearch.history import advice
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Params

# A pruned trial is compared with at most this many complete ones, most of them good.
_MOST_CURVES = 40
# Of their final losses: the best that it is credited with.
_BEST_QUANTILE = 0.25


class TrialResults:
    """Reads results from trials, in the light of the complete trials seen so far.

    Parameters
    ----------
    directions : list of str
        The study's.
    constraints_required : bool
        Whether every trial should have every constraint, as with ``constraints_func``.
    """

    def __init__(self, directions: list[str], constraints_required: bool) -> None:
        self.n_complete = 0
        self._sign = SIGNS[directions[0]]  # Only a study of one objective has reports.
        self._constraints_required = constraints_required
        self._n_pruned, self._rungs = 0, Rungs()
        # The final losses of the complete trials that have reports, sorted, and their curves.
        self._finals: list[float] = []
        self._curves: list[LearningCurve] = []
        self._missing_constraint: dict[str, float] = {}

    def observe(self, trial: FrozenTrial, *, quota: bool = False) -> bool:
        """Learn from a trial; return whether earlier trials should now be told again.

        `quota` says that the pruner stops a fixed share of the trials.
        """
        if quota and trial.state.is_finished() and (curve := LearningCurve.of(trial, self._sign)):
            self._rungs.observe(curve)
        if trial.state == TrialState.PRUNED and trial.intermediate_values:
            self._n_pruned += 1
            return quota and self._n_pruned.bit_count() == 1
        if trial.state != TrialState.COMPLETE:
            return False
        self.n_complete += 1
        self._observe_loss(trial)
        # Estimates for pruned trials are redone each time the evidence for them has doubled.
        doubled = self._n_pruned > 0 and self.n_complete.bit_count() == 1
        return self._observe_constraints(trial) or doubled

    def is_withheld(self, trial: FrozenTrial) -> bool:
        """Whether a trial was pruned so early that nothing can be said of how it would end."""
        if trial.state != TrialState.PRUNED or (step := trial.last_step) is None:
            return False
        return math.isfinite(trial.intermediate_values[step]) and not self._rungs.is_telling(step)

    def tell(self, optimizer: RBFOptimizer, point: Params, trial: FrozenTrial) -> None:
        """Tell a finished trial's result, with a value for each of the study's constraints."""
        value: float | list[float] | None = None
        if trial.state == TrialState.COMPLETE:
            value = trial.values if len(trial.values) > 1 else trial.values[0]
        elif trial.state == TrialState.PRUNED:
            value = self._sign * self._estimate_final_loss(trial)
        measured = private_api.read_constraints(trial)
        constraints = {name: measured.get(name, v) for name, v in self._missing_constraint.items()}
        with advice.muted():
            optimizer.tell(point, value, constraints=constraints or None)

    def _observe_loss(self, trial: FrozenTrial) -> None:
        curve = LearningCurve.of(trial, self._sign)
        if curve and math.isfinite(loss := self._sign * trial.values[0]):
            place = bisect(self._finals, loss)
            self._finals.insert(place, loss)
            self._curves.insert(place, curve)

    def _observe_constraints(self, trial: FrozenTrial) -> bool:
        """Decide what a missing constraint means, and return whether that has changed.

        Trials from before a constraint was introduced never measured it: NaN, or violated. But
        if later trials leave it out too, the objective sets it only when it applies, and like
        Optuna we take silence to mean satisfied.
        """
        before, measured = self._missing_constraint, private_api.read_constraints(trial)
        left_out = [] if self._constraints_required else [n for n in before if n not in measured]
        self._missing_constraint = (
            dict.fromkeys(measured, math.nan) | before | dict.fromkeys(left_out, 0.0)
        )
        return self._missing_constraint != before

    def _estimate_final_loss(self, trial: FrozenTrial) -> float:
        """Estimate how a pruned trial would have ended, or return NaN if nothing says.

        Its last report is ranked among those of complete trials at that step, and it gets the final
        loss of that rank. As the pruner gave up on it, it never gets the best one. Until a trial
        has completed, the report is all that there is to go by.
        """
        step = trial.last_step
        if step is None or not (report := self._sign * trial.intermediate_values[step]) < math.inf:
            return math.nan
        if not self._curves:
            return math.nan if self.n_complete else report
        chosen = np.unique(np.geomspace(1, len(self._curves), _MOST_CURVES).round().astype(int)) - 1
        reports = np.sort([self._curves[index].at(step) for index in chosen])
        finals = np.array(self._finals)[chosen]
        rise, run = finals[-1] - finals[0], reports[-1] - reports[0]
        if report < reports[0] - run:  # Far ahead of all, it was stopped for some other reason.
            return math.nan
        estimate = float(np.interp(report, reports, finals))
        estimate += max(report - reports[-1], 0) * (rise / run if rise and run else 1.0)
        return float(max(estimate, np.quantile(finals, _BEST_QUANTILE)))
