"""Predict what an evaluation would cost, and weigh that cost against its gain."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history import History
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.outputs import COST


def relative_step_costs(history: History) -> dict[str, float]:
    """Return the mean cost of each step's last three results, divided by that of all steps."""
    charges = history.charges()[-const.STEP_COST_WINDOW :]
    steps = np.array([result.step for result in history.modeled[-const.STEP_COST_WINDOW :]])
    if not charges.any():
        return {}
    ratios = {step: charges[steps == step][-3:].mean() / charges.mean() for step in set(steps)}
    return {
        str(step): float(ratio.clip(*const.STEP_COST_RANGE).round(6))
        for step, ratio in ratios.items()
    }


class Costs:
    """The predicted cost of points, in units of the median told cost.

    Predictions come from the surrogate of the log cost. Until a cost has been told, a point costs
    its level's share of the top level.

    Attributes
    ----------
    exponent : float
        Gain is divided by this power of the cost. It falls as the budget is spent, since a cheap
        point is worth most while there is time to build on it (Lee et al. 2020).
    unit : float
        The median told cost, in the user's units.
    left : float
        The unspent budget, in that unit. It is infinite if there is no budget, or none is left.
    """

    def __init__(self, model: GlobalModel, budget: float | None) -> None:
        self.history, self.space = model.history, model.space
        self._surrogate = model.surrogate(COST) if COST in model.outputs.data else None
        self.unit = model.outputs.median_cost
        spent = float(self.history.charges().sum())
        # Rounding keeps the last digits, and so the run, independent of the user's unit of cost.
        self.left = round((budget - spent) / self.unit, 6) if budget and budget > spent else np.inf
        share = 1 - round(spent / budget, 9) if budget and budget > spent else 1.0
        self.exponent = max(share, const.LEAST_COST_EXPONENT)

    def __call__(self, points: Floats) -> Floats:
        """Return each point's cost. A resumed evaluation is spared what it has already paid."""
        if self._surrogate is None:
            costs = self.space.level_shares(points)
        else:
            told = self._surrogate.values
            mean, std = self._surrogate.posterior(self.space.embed(points))
            logs = (mean + const.COST_STDS * std)[:, 0]
            costs = np.exp(logs.clip(told.min() - 1, None))
            if self.space.fidelity is not None and not self.history.at_top.any():
                # Beyond the highest level seen, the cost is taken to be proportional to the level.
                reached = self.space.level_shares(self.history.points).max()
                costs *= np.maximum(self.space.level_shares(points) / reached, 1)
        if self.space.resumable:
            paid = np.round([self.history.paid_toward(point) / self.unit for point in points], 6)
            costs = np.maximum(costs - paid, const.MIN_RESUME_COST * costs)
        return costs

    def per_cost(self, log_gains: Floats, points: Floats) -> Floats:
        """Return log((gain + GAIN_FLOOR) / cost^exponent), less a penalty if over budget."""
        costs = self(points)
        floored = np.logaddexp(log_gains, np.log(const.GAIN_FLOOR))
        penalties = const.OVER_BUDGET_PENALTY * (costs > self.left)
        return np.asarray(floored - self.exponent * np.log(costs) - penalties)
