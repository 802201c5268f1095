"""What the paper's methods remember of the search since their last restart."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import EXTERNAL_STEP, History
from rbfsearch.refinement.linear import LinearRefinement
from rbfsearch.search.domain import Domain
from rbfsearch.strategy.design import Design
from rbfsearch.strategy.paper.iteration import INF_STEP
from rbfsearch.surrogate.values import typical_gap

# A gain ends a stall if it exceeds this share of the median value less the best.
MIN_GAIN = 1e-4


@dataclass
class Run:
    """An initial design and the cycles that follow it.

    Attributes
    ----------
    first : int
        Its first row of the history.
    parallel : bool
        Whether a point was ever asked while another was pending.
    position : int
        The next step of the cycle.
    cycles : int
        Cycles completed since the last refinement.
    removed : list of int
        Rows that restoration took out of the model.
    seen, stalled : int
        The length of the history at the last look, and the run's own results since the last gain.
    record : float
        The least loss at the last gain.
    refined : float
        The least loss when refinement last ran out of improvement.
    """

    first: int = 0
    design: Design = field(default_factory=Design)
    designed: bool = False
    parallel: bool = False
    position: int = INF_STEP
    cycles: int = 0
    removed: list[int] = field(default_factory=list)
    seen: int = 0
    stalled: int = 0
    record: float = math.inf
    refined: float = math.inf
    refinement: LinearRefinement | None = None

    def rows(self, history: History) -> Indices:
        """Return the rows of the history that the run models."""
        rows = np.arange(self.first, len(history))
        return np.setdiff1d(rows, self.removed) if self.removed else rows

    def losses(self, history: History) -> Floats:
        """Return the losses told since the run began."""
        return history.losses[self.first :, 0]

    def incumbent(self, domain: Domain) -> int:
        """Return the best row, preferring those that match the pins, and then feasible ones."""
        history = domain.history
        rows = self.rows(history)
        rows = rows[~np.isnan(history.losses[rows, 0])]
        for preferred in (domain.matches(history.points), history.complete):
            rows = rows[preferred[rows]] if preferred[rows].any() else rows
        return int(rows[np.argmin(history.losses[rows, 0])])

    def observe(self, history: History) -> None:
        """Note whether the results told since the last look made progress."""
        news, losses = history.inside[self.seen :], self.losses(history)
        self.seen = len(history)
        if not news or not np.isfinite(losses).any():
            return
        least = float(losses[np.isfinite(losses)].min())
        if self.record / 2 - least / 2 > MIN_GAIN * typical_gap(losses):
            self.record, self.stalled = least, 0
        elif self.designed:
            self.stalled += sum(evaluation.step != EXTERNAL_STEP for evaluation in news)
