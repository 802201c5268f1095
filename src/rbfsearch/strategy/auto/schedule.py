"""Share evaluations among the steps by their recent gains, and notice when gains have stopped."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Annotated

from rbfsearch.strategy.auto import constants as const

STEPS = GLOBAL, REGIONAL, LOCAL, REPLICATE = "global", "regional", "local", "replicate"
# A gain below this share of the median gap is rounding error to any user.
NEGLIGIBLE_GAIN = 1e-7


@dataclass
class Schedule:
    """How a search has fared lately. A step's success rate is a moving average of 1 for a gain."""

    rates: Annotated[dict[str, float], "success rates"] = field(default_factory=dict)
    credits: Annotated[dict[str, float], "unspent turns"] = field(default_factory=dict)
    least: Annotated[float, "least loss"] = math.inf
    median_gap: Annotated[float, "median gap at the nodes"] = 0.0
    since_gain: Annotated[int, "own results since a gain"] = 0
    since_large_gain: Annotated[int, "own results since a large gain"] = 0

    def observe(self, step: str, loss: float) -> None:
        """Take note of a result. Its loss is infinite if it is not feasible."""
        gain = self.least - loss  # NaN while nothing is feasible, which is no stall.
        self.least = min(self.least, loss)
        gained = gain > NEGLIGIBLE_GAIN * self.median_gap
        if step in STEPS:
            rate = self.rates.get(step, const.FORGETTING)
            self.rates[step] = rate + const.FORGETTING * (gained - rate)
            self.since_gain += 1
            self.since_large_gain += 1
        if gained:
            self.since_gain = 0
        if not gain <= const.LARGE_GAIN * self.median_gap:
            self.since_large_gain = 0

    def next_step(self, steps: list[str]) -> str:
        """Return whichever of some steps is owed a turn most: a weighted round robin."""
        rates = {step: self.rates.get(step, const.FORGETTING) for step in steps}
        shares = {step: const.WEIGHTS[step] * (rates[step] + const.SHARE_FLOOR) for step in steps}
        for step, share in shares.items():
            self.credits[step] = self.credits.get(step, 0.0) + share / sum(shares.values())
        chosen = max(steps, key=self.credits.__getitem__)
        self.credits[chosen] -= 1
        return chosen
