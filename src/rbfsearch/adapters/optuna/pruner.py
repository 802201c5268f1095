"""Optuna's pruner interface."""

from __future__ import annotations

import math
from itertools import islice

from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.curves import LearningCurve, cached_curve
from rbfsearch.common.validation import SIGNS

# The number of best complete trials whose curves show how much a good trial may still gain.
N_BEST_CURVES = 3
# The gain that a trial is expected to make is multiplied by its patience: 2 for every second trial,
# 4 for every fourth, and so on up to this.
MAX_PATIENCE = 8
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
        complete = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
        complete = [other for other in complete if other.intermediate_values]
        if not (best_curves := _best_curves(study, complete, sign)):
            return False
        best, curve = best_curves[0], cached_curve(study, trial, sign)
        if not any(sign * reports[step] < math.inf for step in curve.last_steps):  # It diverged.
            return bool(curve.last_steps[-1] >= best.steps[0])
        if len(curve.steps) < 3 or curve.steps[-1] < curve.last_steps[-1]:
            return False
        step, loss = curve.steps[-1], curve.losses.min()
        if loss <= best.at(step):
            return False
        halfway = (curve.steps[0] + step) / 2
        gain_ratio = max(_gain_ratio(good, halfway, step) for good in best_curves)
        if gain_ratio == math.inf:  # A good curve was flat up to this step, and fell later.
            return False
        # n & -n is the largest power of two that divides n.
        patience = min((trial.number + 1) & -(trial.number + 1), MAX_PATIENCE)
        expected_gain = patience * gain_ratio * max(curve.at(halfway) - loss, 0)
        gap = loss - best.losses[-1]
        if gap <= max(expected_gain, curve.gain_ahead(best.steps[-1])):
            return False
        first_gain, second_gain = curve.gains()
        is_steady = second_gain > 0 and second_gain >= STEADY_SHARE * first_gain
        may_catch_up_later = is_steady or gap <= curve.gain_ahead(math.inf)
        return not may_catch_up_later or _has_known_length(study, trial, complete, sign)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _best_curves(study: Study, complete: list[FrozenTrial], sign: float) -> list[LearningCurve]:
    """Return the curves of the best feasible trials that have a finite report, best first."""
    ranked = sorted(complete, key=lambda trial: (sign * trial.values[0], trial.number))
    feasible = (t for t in ranked if all(c <= 0 for c in private_api.read_constraints(t).values()))
    curves = (cached_curve(study, trial, sign) for trial in feasible)
    return list(islice((curve for curve in curves if curve.steps.size), N_BEST_CURVES))


def _has_known_length(
    study: Study, trial: FrozenTrial, complete: list[FrozenTrial], sign: float
) -> bool:
    """Whether a running trial can be expected to end at the step where all complete ones did.

    It cannot if it has passed that step. Nor can it if all complete trials share the value of a
    parameter and this trial has another, since that parameter may be the number of epochs.
    """
    ends = {cached_curve(study, other, sign).last_steps[-1] for other in complete}
    if len(complete) < SAME_LENGTH_TRIALS or len(ends) > 1:
        return False
    return cached_curve(study, trial, sign).last_steps[-1] <= min(ends) and not any(
        trial.params.get(name) != value and all(t.params.get(name) == value for t in complete)
        for name, value in complete[0].params.items()
    )


def _gain_ratio(curve: LearningCurve, earlier: float, step: float) -> float:
    """Return a curve's gain after `step`, divided by its gain from `earlier` to `step`."""
    now = curve.at(step)
    past, future = curve.at(earlier) - now, max(now - curve.losses[-1], 0)
    if past > 0:
        # Noise can make `past` nearly 0. A convex curve gains no faster than it just did, so the
        # ratio of the gains is capped at a multiple of the ratio of the numbers of steps.
        return float(min(future / past, MAX_PATIENCE * (curve.steps[-1] - step) / (step - earlier)))
    is_flat = (curve.losses[curve.steps <= step] == now).all()
    return math.inf if future and is_flat else 0.0
