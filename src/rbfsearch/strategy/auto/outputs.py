"""What the models are asked to forecast at some rows: objectives, constraints and success."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.history import History
from rbfsearch.surrogate.warping import relative_gaps, scale_constraints


class Outputs:
    """The told results at some rows, free of units. Rows marked `doubted` count as failures.

    Attributes
    ----------
    points : ndarray of shape (count, dimension)
    succeeded : ndarray of bool, shape (count,)
    rows : ndarray of int, shape (k,)
        The rows that succeeded, to which the remaining attributes refer.
    nodes : ndarray of shape (k, dimension)
    gaps : ndarray of shape (k, n_objectives)
        Excesses over the least loss, as shares of their median.
    unit : float
        Half that median, for the first objective.
    constraints : ndarray of shape (k, n_constraints)
        Only those that vary: a constant one says nothing about where to go.
    """

    def __init__(self, history: History, rows: Indices, doubted: Mask | None = None) -> None:
        self.points = history.points[rows]
        self.succeeded: Mask = ~np.isnan(history.losses[rows, 0])
        if doubted is not None:
            self.succeeded &= ~doubted
        self.rows, self.nodes = rows[self.succeeded], self.points[self.succeeded]
        gaps, units = zip(*map(relative_gaps, history.losses[self.rows].T), strict=True)
        self.gaps: Floats = np.column_stack(gaps)
        self.unit: float = units[0]
        self.constraints = history.constraints[self.rows]
        if self.constraints.size:
            scaled = scale_constraints(self.constraints)
            self.constraints = scaled[:, np.ptp(scaled, axis=0) > 0]

    @property
    def failures(self) -> Floats:
        """The points that failed."""
        return self.points[~self.succeeded]

    @property
    def success(self) -> Floats:
        """One column for all `points`: 1 for a success and 0 for a failure."""
        return self.succeeded[:, None].astype(float)
