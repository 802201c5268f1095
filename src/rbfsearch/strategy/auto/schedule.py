"""Share evaluations among the steps by their recent gains, and notice when gains have stopped."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from rbfsearch.history import History
from rbfsearch.strategy.auto import constants as const

# The steps that earn their share, and those whose share is fixed.
EARNING = GLOBAL, REGIONAL, LOCAL = "global", "regional", "local"
COARSE, RESTART, REPLICATE, EXTREME = "coarse", "restart", "replicate", "extreme"
# A gain below this share of the median gap is rounding error to any user.
NEGLIGIBLE_GAIN = 1e-7


@dataclass
class Record:
    """How one step has fared: a moving average of its rewards."""

    rate: Annotated[float, "success rate"] = field(default_factory=lambda: const.FORGETTING)
    credit: Annotated[float, "unspent turns"] = 0.0


@dataclass
class Schedule:
    """How a search has fared lately."""

    records: Annotated[dict[str, Record], "by step"] = field(default_factory=dict)
    least: Annotated[float, "least loss"] = math.inf
    median_gap: Annotated[float, "median gap at the nodes"] = 0.0
    since_large_gain: Annotated[int, "own results since a large gain"] = 0

    def record(self, step: str) -> Record:
        """Return a step's record."""
        return self.records.setdefault(step, Record())

    def observe(self, step: str, loss: float, *, advanced: bool = False) -> None:
        """Take note of a result. Its loss is infinite if it is not feasible.

        Its reward is 1 for a gain. A result that is none, but has `advanced` a trust region along
        its constraints, earns a half.
        """
        gain = self.least - loss  # NaN while nothing is feasible, which is no stall.
        self.least = min(self.least, loss)
        if step in EARNING:
            reward = 1.0 if gain > NEGLIGIBLE_GAIN * self.median_gap else advanced / 2
            record = self.record(step)
            record.rate += const.FORGETTING * (reward - record.rate)
            self.since_large_gain += 1
        if not gain <= const.LARGE_GAIN * self.median_gap:
            self.since_large_gain = 0

    def next_step(self, weights: Mapping[str, float]) -> str:
        """Return whichever of some weighted steps is owed a turn most: a weighted round robin."""
        rates = {step: self.record(step).rate + const.SHARE_FLOOR for step in weights}
        shares = {step: weight * rates[step] for step, weight in weights.items()}
        total = sum(shares.values())
        for step, share in shares.items():
            self.records[step].credit += share / total
        chosen = max(shares, key=lambda step: self.records[step].credit)
        self.records[chosen].credit -= 1
        return chosen


def surplus_ties(history: History, loss: float) -> int:
    """Return how many results beyond `CHANCE_TIES` have some loss. Any is a sign of a plateau."""
    ties = np.count_nonzero(history.complete & (history.losses[:, 0] == loss))
    return max(int(ties) - const.CHANCE_TIES, 0)
