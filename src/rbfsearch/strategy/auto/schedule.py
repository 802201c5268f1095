"""Share evaluations among the steps by their recent gains, and notice when gains have stopped."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from rbfsearch.history import History
from rbfsearch.strategy.auto import constants as const

# The shares of these steps follow their success rates.
ADAPTIVE_STEPS = GLOBAL, LOCAL = "global", "local"
# These steps keep their initial success rates.
COARSE, RESTART, BRANCH, EXTREME = "coarse", "restart", "branch", "extreme"


@dataclass
class StepRecord:
    """A step's moving average of rewards, and its credit in the weighted round robin."""

    rate: Annotated[float, "success rate"] = field(default_factory=lambda: const.FORGETTING)
    credit: Annotated[float, "unspent turns"] = 0.0


@dataclass
class Schedule:
    """The success rates of a search's steps, and how long it has gone without a large gain."""

    records: Annotated[dict[str, StepRecord], "by step"] = field(default_factory=dict)
    least: Annotated[float, "least loss"] = math.inf
    median_gap: Annotated[float, "median gap at the nodes"] = 0.0
    since_large_gain: Annotated[int, "own results since a large gain"] = 0

    def record(self, step: str) -> StepRecord:
        """Return a step's record."""
        return self.records.setdefault(step, StepRecord())

    def observe(self, step: str, loss: float, *, advanced: bool = False) -> None:
        """Take note of a step's result, whose loss is infinite if it is not feasible.

        The step's reward is 1 for a gain. It is 1/2 for a result without a gain that has
        `advanced`: it is infeasible, but has become the trust region's center by its merit.
        """
        # The gain is NaN while nothing is feasible. The last test below then resets the stall.
        gain = self.least - loss
        self.least = min(self.least, loss)
        if step in ADAPTIVE_STEPS:
            reward = 1.0 if gain > const.NEGLIGIBLE_GAIN * self.median_gap else advanced / 2
            record = self.record(step)
            record.rate += const.FORGETTING * (reward - record.rate)
            self.since_large_gain += 1
        if not gain <= const.LARGE_GAIN * self.median_gap:
            self.since_large_gain = 0

    def next_step(self, weights: Mapping[str, float]) -> str:
        """Choose one of some weighted steps, by a weighted round robin.

        Each step's credit grows by its share. The step with the most credit is chosen, and pays 1.
        """
        rates = {step: self.record(step).rate + const.SHARE_FLOOR for step in weights}
        shares = {step: weight * rates[step] for step, weight in weights.items()}
        total = sum(shares.values())
        for step, share in shares.items():
            self.records[step].credit += share / total
        chosen = max(shares, key=lambda step: self.records[step].credit)
        self.records[chosen].credit -= 1
        return chosen


def surplus_ties(history: History, loss: float) -> int:
    """Return how many results beyond `CHANCE_TIES` have this loss. Any indicates a plateau."""
    ties = np.count_nonzero(history.complete & (history.losses[:, 0] == loss))
    return max(int(ties) - const.CHANCE_TIES, 0)
