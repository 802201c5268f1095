"""Share evaluations among the steps by their recent gains, and notice when gains have stopped."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.surrogate.values import half_gaps

STEPS = GLOBAL, REGIONAL, LOCAL, REPLICATE = "global", "regional", "local", "replicate"

# Each step's share is its weight times its recent reward, plus a floor that keeps it alive.
GLOBAL_WEIGHT = 0.8
LOCAL_WEIGHT = 1.5
REPLICATE_WEIGHT = 0.4
FIRST_REWARD = 0.15
REWARD_FLOOR = 0.05
FORGETTING = 0.25
# A gain of this share of the spread among the best few losses earns half the full reward.
FAIR_GAIN = 0.3
# What is left of the local step's share once its model expects nothing more.
SETTLED_WEIGHT = 0.1
# Gains as shares of the typical gap between nodes: one that is worth nothing, and one that shows
# the search is still under way.
NEGLIGIBLE_GAIN = 1e-7
LARGE_GAIN = 3e-3


@dataclass
class Progress:
    """How a search has fared lately.

    Attributes
    ----------
    rewards : dict
        Each step's moving average, from 0 to 1.
    credits : dict
        Each step's unspent share of turns.
    unit : float
        Half the typical gap between the losses at the nodes.
    since_gain, since_large_gain : int
        Results since the last such gain.
    settled : bool
        Whether the local model expects no further gain.
    """

    rewards: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STEPS, FIRST_REWARD))
    credits: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STEPS, 0.0))
    unit: float = 0.0
    since_gain: int = 0
    since_large_gain: int = 0
    settled: bool = False

    def observe(self, step: str, loss: float, rivals: Floats) -> None:
        """Take note of a result, given the best few earlier losses in increasing order.

        `loss` is NaN for a result that is not feasible.
        """
        self.since_gain += 1
        self.since_large_gain += 1
        reward = 0.0
        if not len(rivals):
            self.since_gain = self.since_large_gain = 0
            reward = FIRST_REWARD
        elif loss < rivals[0]:
            gain, behind = half_gaps(np.array([loss, rivals[0], rivals[-1]]))[1:].tolist()
            if gain > NEGLIGIBLE_GAIN * self.unit:
                reward = gain / (gain + FAIR_GAIN * (behind - gain))
                self.since_gain = 0
                self.settled &= step == LOCAL
            if gain > LARGE_GAIN * self.unit:
                self.since_large_gain = 0
        if step in self.rewards:
            self.reward(step, reward)

    def reward(self, step: str, reward: float) -> None:
        """Move a step's average towards a new reward."""
        self.rewards[step] += FORGETTING * (reward - self.rewards[step])

    def next_step(self, steps: list[str], *, adaptive: bool) -> str:
        """Return whichever of some steps is owed a turn most."""
        weights = {
            GLOBAL: GLOBAL_WEIGHT,
            REGIONAL: 1.0,
            LOCAL: LOCAL_WEIGHT,
            REPLICATE: REPLICATE_WEIGHT,
        }
        if self.settled:
            weights[LOCAL] *= SETTLED_WEIGHT
        shares = {s: weights[s] * (adaptive * self.rewards[s] + REWARD_FLOOR) for s in steps}
        total = sum(shares.values())
        for step, share in shares.items():
            self.credits[step] += share / total
        chosen = max(steps, key=self.credits.__getitem__)
        self.credits[chosen] -= 1
        return chosen
