"""Optuna's pruner interface."""

from __future__ import annotations

import heapq
import math

from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.curves import LearningCurve, read_reports
from rbfsearch.common.validation import SIGNS

# The best complete trials, whose curves say how much a good one may still gain.
LEADERS = 3
# Every second trial gets twice the benefit of the doubt, every fourth four times, up to this.
MOST_PATIENCE = 8
# A curve falls steadily if its second half gains at least this share of what its first half did.
# A line has a share of 1. Curves that level off, such as 1/step and 1/sqrt(step), stay below 0.45.
STEADY_SHARE = 0.5
# The number of complete trials that must end at one step before others are expected to end there.
SAME_LENGTH_TRIALS = 3


class RBFPruner(BasePruner):
    """An Optuna pruner that stops a trial once its curve cannot catch up with the best one's.

    A trial is pruned if it is behind the best complete trial at this step, and would still end
    behind it after gaining as much as its own curve or those of good trials suggest.
    So a slow starter runs on while it is improving, and nothing is pruned while curves tie.
    Some trials get more patience than others, from which the pruner learns how late a good curve
    can fall. While trials may differ in length, one that falls steadily is never pruned.

    It has no settings and no state, and works with any sampler and storage. Steps need not be
    even, or the same between trials. Nothing is pruned until one trial is complete.

    Examples
    --------
    >>> import optuna
    >>> from rbfsearch import RBFPruner, RBFSampler
    >>> def objective(trial):
    ...     x = trial.suggest_float("x", -2, 2)
    ...     for epoch in range(1, 21):
    ...         trial.report(x * x + 1 / epoch, epoch)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return x * x + 1 / epoch
    >>> study = optuna.create_study(sampler=RBFSampler(seed=0), pruner=RBFPruner())
    >>> study.optimize(objective, n_trials=10)
    >>> round(study.best_value, 2)
    0.05
    """

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Return whether to stop a trial, given what it has reported so far."""
        reports = trial.intermediate_values
        if not reports:
            return False
        sign = SIGNS[study.direction.name.lower()]
        leaders = _leading_curves(study, sign)
        if not leaders:
            return False
        best, reported = leaders[0], read_reports(study, trial, sign)
        curve, latest = reported.curve, reported.last_steps
        if not any(sign * reports[step] < math.inf for step in latest):  # It has diverged.
            return bool(latest[-1] >= best.steps[0])
        if curve is None or len(curve.steps) < 3 or curve.steps[-1] < latest[-1]:
            return False
        step, loss = curve.steps[-1], curve.losses.min()
        if loss <= best.at(step):
            return False
        earlier = (curve.steps[0] + step) / 2
        prospect = max(_prospect(leader, earlier, step) for leader in leaders)
        if prospect == math.inf:  # Good curves lie still here, and fall later.
            return False
        patience = min((trial.number + 1) & -(trial.number + 1), MOST_PATIENCE)
        hope = patience * prospect * max(curve.at(earlier) - loss, 0)
        gap = loss - best.losses[-1]
        if gap <= max(hope, curve.gain_ahead(best.steps[-1])):
            return False
        first_gain, second_gain = curve.gains()
        is_steady = second_gain > 0 and second_gain >= STEADY_SHARE * first_gain
        may_catch_up_later = is_steady or gap <= curve.gain_ahead(math.inf)
        return not may_catch_up_later or _has_known_length(study, trial, sign)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _leading_curves(study: Study, sign: float) -> list[LearningCurve]:
    """Return the curves of the best complete and feasible trials that have one, best first."""
    complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    queue = [(sign * t.values[0], t.number, t) for t in complete if t.intermediate_values]
    heapq.heapify(queue)
    curves: list[LearningCurve] = []
    while queue and len(curves) < LEADERS:
        trial = heapq.heappop(queue)[2]
        feasible = all(level <= 0 for level in private_api.read_constraints(trial).values())
        if feasible and (curve := read_reports(study, trial, sign).curve):
            curves.append(curve)
    return curves


def _has_known_length(study: Study, trial: FrozenTrial, sign: float) -> bool:
    """Whether a running trial can be expected to end at the step where all complete ones did.

    It cannot if it has passed that step. Nor can it if all complete trials share the value of a
    parameter and this trial has another, since that parameter may be the number of epochs.
    """
    complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    complete = [other for other in complete if other.intermediate_values]
    ends = {read_reports(study, other, sign).last_steps[-1] for other in complete}
    if len(complete) < SAME_LENGTH_TRIALS or len(ends) > 1:
        return False
    return read_reports(study, trial, sign).last_steps[-1] <= min(ends) and not any(
        trial.params.get(name) != value and all(t.params.get(name) == value for t in complete)
        for name, value in complete[0].params.items()
    )


def _prospect(curve: LearningCurve, earlier: float, step: float) -> float:
    """Return what a curve gained after a step, per what it had gained since an earlier one."""
    now = curve.at(step)
    past, future = curve.at(earlier) - now, max(now - curve.losses[-1], 0)
    if past > 0:
        # Under noise, `past` can be nearly 0. A convex curve gains no faster than it just did.
        return float(
            min(future / past, MOST_PATIENCE * (curve.steps[-1] - step) / (step - earlier))
        )
    is_level = (curve.losses[curve.steps <= step] == now).all()
    return math.inf if future and is_level else 0.0
