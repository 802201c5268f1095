"""What a finished trial tells the optimizer: its values and its constraints."""

from __future__ import annotations

import math
from bisect import insort

import numpy as np
from optuna.pruners import BasePruner, HyperbandPruner, SuccessiveHalvingPruner
from optuna.trial import FrozenTrial, TrialState
from scipy.stats import rankdata

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.curves import LearningCurve, read_curve
from rbfsearch.common.validation import SIGNS
from rbfsearch.history import advice
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Params

# A pruned trial is compared with at most this many complete ones, most of them good.
_MAX_CURVES = 40
# The estimate for a pruned trial is no better than this quantile of their final losses.
_BEST_QUANTILE = 0.25
# A step is early within this share of the longest curve. On LCBench's networks, withholding trials
# that were pruned so early gained 9 ± 4 points under successive halving, and nothing under
# Hyperband or a median pruner.
_EARLY_SHARE = 1 / 7
# An early step is trusted if, over this range of numbers of the longest curves, its reports have
# more than this rank correlation with later ones.
_MIN_LONGEST, _MAX_LONGEST, _MIN_CORRELATION = 4, 20, 0.9


class TrialResults:
    """Reads results from trials. A pruned trial's result is estimated from the complete ones.

    If `constraints_required`, every trial should have every constraint, as it does with a
    ``constraints_func``.
    """

    def __init__(self, directions: list[str], constraints_required: bool) -> None:
        self.n_complete = self._n_pruned = 0
        self._sign = SIGNS[directions[0]]  # Only a study of one objective has reports.
        self._constraints_required = constraints_required
        self._complete: list[tuple[float, LearningCurve]] = []  # complete trials, by final loss
        self._longest: list[LearningCurve] = []  # under successive halving; longest first
        self._missing_constraint: dict[str, float] = {}  # what a trial that lacks it is told

    def observe(self, trial: FrozenTrial, pruner: BasePruner | None = None) -> bool:
        """Learn from a trial, and return whether all the earlier trials should be told again.

        They should if the constraints have changed, or the evidence on pruned trials has doubled.
        """
        if not trial.state.is_finished():
            return False
        curve = read_curve(trial, self._sign)
        is_halving = isinstance(pruner, SuccessiveHalvingPruner | HyperbandPruner)
        if is_halving and curve.steps.size:
            insort(self._longest, curve, key=lambda each: -each.steps[-1])
            del self._longest[_MAX_LONGEST:]
        if trial.state == TrialState.PRUNED and curve.n_reports:
            self._n_pruned += 1
            return is_halving and self._n_pruned.bit_count() == 1
        if trial.state != TrialState.COMPLETE:
            return False
        self.n_complete += 1
        if curve.steps.size and math.isfinite(loss := self._sign * trial.values[0]):
            insort(self._complete, (loss, curve), key=lambda pair: pair[0])
        doubled = self._n_pruned > 0 and self.n_complete.bit_count() == 1
        return self._observe_constraints(trial) or doubled

    def is_withheld(self, trial: FrozenTrial) -> bool:
        """Whether a trial is not told, because it was pruned too early to say how it would end.

        Successive halving stops a fixed share of the trials, however good they are, and most of
        them at once. If the first epochs rank settings otherwise than the last ones, estimates for
        those trials would outnumber all other results, and lead the search away from slow starters.
        """
        step = trial.last_step if trial.state == TrialState.PRUNED else None
        if step is None or not self._longest or not math.isfinite(trial.intermediate_values[step]):
            return False
        first, last = self._longest[0].steps[[0, -1]]
        return bool(step - first < _EARLY_SHARE * (last - first)) and not self._is_trusted(step)

    def _is_trusted(self, step: float) -> bool:
        """Whether the reports at a step have ranked the longest curves as later reports did."""
        later = self._longest[:_MIN_LONGEST][-1].steps[-1]
        if len(self._longest) < _MIN_LONGEST or later <= step:
            return False
        pairs = [(c.at(step), c.at(later)) for c in self._longest if c.steps[-1] >= later]
        early, late = rankdata(pairs, axis=0).T
        has_spread = np.ptp(early) and np.ptp(late)
        return bool(has_spread and np.corrcoef(early, late)[0, 1] > _MIN_CORRELATION)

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

    def _observe_constraints(self, trial: FrozenTrial) -> bool:
        """Decide what a missing constraint means, and return whether that has changed.

        A trial from before a constraint was introduced never measured it, and is told NaN, which
        counts as violated. But if later trials leave the constraint out too, the objective sets it
        only when it applies. As in Optuna, a missing one is then satisfied, and is told as 0.
        """
        before, measured = self._missing_constraint, private_api.read_constraints(trial)
        left_out = [] if self._constraints_required else [n for n in before if n not in measured]
        self._missing_constraint = (
            dict.fromkeys(measured, math.nan) | before | dict.fromkeys(left_out, 0.0)
        )
        return self._missing_constraint != before

    def _estimate_final_loss(self, trial: FrozenTrial) -> float:
        """Estimate how a pruned trial would have ended, or return NaN if nothing says.

        The trial's last report is ranked among the reports of complete trials at that step, and the
        estimate is the final loss of that rank. Since the pruner gave up on the trial, the estimate
        is never among the best. Until some trial is complete, it is the report itself.
        """
        step = trial.last_step
        if step is None or not (report := self._sign * trial.intermediate_values[step]) < math.inf:
            return math.nan
        if not self._complete:
            return math.nan if self.n_complete else report
        ranks = np.unique(np.geomspace(1, len(self._complete), _MAX_CURVES).round().astype(int))
        finals, curves = zip(*(self._complete[rank - 1] for rank in ranks), strict=True)
        reports = np.sort([curve.at(step) for curve in curves])
        rise, run = finals[-1] - finals[0], reports[-1] - reports[0]
        if report < reports[0] - run:  # A trial so far ahead was stopped for another reason.
            return math.nan
        estimate = float(np.interp(report, reports, finals))
        estimate += max(report - reports[-1], 0) * (rise / run if rise and run else 1.0)
        return float(max(estimate, np.quantile(finals, _BEST_QUANTILE)))
