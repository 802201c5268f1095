"""What an evaluation would cost, and how much that weighs against its gain."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history import History
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.outputs import COST

# A resumed evaluation costs at least this share of a new one, since the estimate may be too low.
LEAST_SHARE = 0.05
# In log gain: what a point forfeits if the rest of the budget will not see it finished.
TOO_DEAR = 3.0
# The results that a step's price is read from, and how far that may change its share.
RECENT, PRICE_RANGE = 30, (0.25, 4.0)


def step_prices(history: History) -> dict[str, float]:
    """Return what each step's latest results have cost, per those of all, within limits."""
    charges = history.charges()[-RECENT:]
    steps = np.array([result.step for result in history.modeled[-RECENT:]])
    if not charges.any():
        return {}
    prices = {step: charges[steps == step][-3:].mean() / charges.mean() for step in set(steps)}
    return {str(step): float(price.clip(*PRICE_RANGE).round(6)) for step, price in prices.items()}


class Costs:
    """The cost of points, in units of a typical told cost.

    It comes from the surrogate of the log cost. Until a cost has been told, a level costs its share
    of the highest.

    Attributes
    ----------
    exponent : float
        Gain is divided by this power of the cost. It falls as the budget is spent, since a cheap
        point is worth most while there is time to build on it (Lee et al. 2020).
    unit : float
        In the user's terms.
    left : float
        Of the budget; infinite if there is none, or if it has been overrun.
    """

    def __init__(self, model: GlobalModel, budget: float | None) -> None:
        self.history, self.space = model.history, model.space
        self._surrogate = model.surrogate(COST) if COST in model.outputs.data else None
        self.unit = model.outputs.median_cost
        spent = float(self.history.charges().sum())
        # Rounded, so that the unit of cost leaves no trace in the last digits.
        self.left = round((budget - spent) / self.unit, 6) if budget and budget > spent else np.inf
        share = 1 - round(spent / budget, 9) if budget and budget > spent else 1.0
        self.exponent = max(share, const.LEAST_COST_EXPONENT)

    def __call__(self, points: Floats) -> Floats:
        """Return what each point would cost, less what its settings have paid if they resume."""
        if self._surrogate is None:
            costs = self.space.level_shares(points)
        else:
            told = self._surrogate.values
            mean, std = self._surrogate.posterior(self.space.embed(points))
            logs = (mean + const.COST_CAUTION * std)[:, 0]
            costs = np.exp(logs.clip(told.min() - 1, None))
            if self.space.fidelity is not None and not self.history.at_top.any():
                # Higher levels have not been seen, and are taken to cost in proportion.
                reached = self.space.level_shares(self.history.points).max()
                costs *= np.maximum(self.space.level_shares(points) / reached, 1)
        if self.space.resumable:
            paid = np.round([self.history.paid_toward(point) / self.unit for point in points], 6)
            costs = np.maximum(costs - paid, LEAST_SHARE * costs)
        return costs

    def per_cost(self, log_gains: Floats, points: Floats) -> Floats:
        """Return the log of gain per cost. Where no gain is worth speaking of, cheap is best."""
        costs = self(points)
        floored = np.logaddexp(log_gains, np.log(const.NO_GAIN))
        return np.asarray(floored - self.exponent * np.log(costs) - TOO_DEAR * (costs > self.left))
