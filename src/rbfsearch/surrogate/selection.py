"""Model selection by leave-one-out rank error (paper, section 4.5)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.surrogate.system import System

# The best shares of the nodes on which a model is judged for local and for global steps.
LOCAL_SHARE = 0.1
GLOBAL_SHARE = 0.7


def rank_errors(values: Floats, predictions: Floats) -> Floats:
    """Return the paper's q for each node, in increasing order of value.

    It is the number of other nodes whose values lie strictly between the node's value and its
    prediction, so ties cost nothing. A prediction that is not finite passes all of them.
    """
    order = np.argsort(values, kind="stable")
    ranked, predictions = values[order], predictions[order]
    low, high = np.minimum(ranked, predictions), np.maximum(ranked, predictions)
    passed = np.searchsorted(ranked, high, side="left") - np.searchsorted(ranked, low, side="right")
    return np.where(np.isfinite(predictions), np.maximum(passed, 0), len(values) - 1.0)


def model_errors(system: System | None, values: Floats) -> tuple[float, float]:
    """Return the mean rank errors that matter to local and to global steps.

    None stands for a singular system, whose errors are infinite.
    """
    if system is None:
        return np.inf, np.inf
    errors = rank_errors(values, system.leave_one_out(values))
    few, most = (max(int(share * len(values)), 1) for share in (LOCAL_SHARE, GLOBAL_SHARE))
    return float(errors[:few].mean()), float(errors[:most].mean())


@dataclass
class Selection:
    """Which of several candidate models won each round, for local and for global steps."""

    local_winners: list[int] = field(default_factory=list)
    global_winners: list[int] = field(default_factory=list)

    @property
    def rounds(self) -> int:
        """The number of rounds held."""
        return len(self.local_winners)

    def compare(self, systems: Iterable[System | None], values: Floats) -> None:
        """Hold a round among the candidates' systems. The earliest wins a tie."""
        few, most = np.argmin([model_errors(system, values) for system in systems], axis=0)
        self.local_winners.append(int(few))
        self.global_winners.append(int(most))

    def choice(self, max_rounds: int, *, local: bool) -> int:
        """Return the latest winner, or the most frequent after `max_rounds`; at first, 0."""
        winners = self.local_winners if local else self.global_winners
        if not winners:
            return 0
        return winners[-1] if len(winners) < max_rounds else int(np.bincount(winners).argmax())
