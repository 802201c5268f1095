"""Linear and integer programs over the x in a box for which low ≤ A x ≤ high."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rbfsearch.common.arrays import Floats, Mask

# The solver's tolerances cannot tell more steps apart, so a finer variable counts as continuous.
MAX_INTERVALS = 1e6
# Nor can they tell a slab that is thinner than this from a plane.
THINNEST = 1e-6
# The solver is limited by its branch-and-bound nodes and not by time, so that a seed repeats.
MAX_NODES = 2_000
# SciPy's status for a program without a solution.
INFEASIBLE = 2


@dataclass(frozen=True)
class Program:
    """The x for which low ≤ matrix @ x ≤ high and lower ≤ x ≤ upper.

    `intervals` has each variable's number of steps in [0, 1], or 0 if the variable is continuous.
    """

    matrix: Floats
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    intervals: Floats

    def nearest(self, target: Floats) -> Floats | None:
        """Return a solution that is near a target in the 1-norm, if one is found."""
        return self._solve(target)[0]

    def conflict(self) -> list[int]:
        """Return a minimal set of rows that cannot all hold, which is empty if all rows can."""
        rows = list(range(len(self.matrix)))
        if not self._is_impossible(rows):
            return []
        for row in rows.copy():
            if self._is_impossible(others := [other for other in rows if other != row]):
                rows = others
        return rows

    def _is_impossible(self, rows: list[int]) -> bool:
        part = replace(self, matrix=self.matrix[rows], low=self.low[rows], high=self.high[rows])
        return bool(rows) and part._solve(None)[1] == INFEASIBLE

    def _solve(self, target: Floats | None) -> tuple[Floats | None, int]:
        """Return a solution near the target, or any solution without one, and SciPy's status.

        The unknowns are x, counted in steps, and a bound on |x − target| for each variable.
        """
        is_whole = (self.intervals > 0) & (self.intervals <= MAX_INTERVALS)
        steps, count = np.where(is_whole, self.intervals, 1), len(self.intervals)
        size = max(steps.max(), 1e3)  # so that the solver's tolerance is small beside a step
        matrix = np.pad(self.matrix * size / steps, ((0, 0), (0, count)))
        limits = [LinearConstraint(matrix, self.low * size, self.high * size)]
        if target is not None:
            to_x, unit = sparse.diags(1 / steps), sparse.identity(count)
            gaps = sparse.bmat([[to_x, -unit], [-to_x, -unit]])
            limits.append(LinearConstraint(gaps, ub=np.append(target, -target)))
        lower, upper = (np.where(is_whole, np.rint(x * steps), x) for x in (self.lower, self.upper))
        found = milp(
            np.repeat([0.0, 1.0], count),
            integrality=np.pad(is_whole, (0, count)),
            bounds=Bounds(np.pad(lower, (0, count)), np.pad(upper, (0, count), constant_values=1)),
            constraints=limits,
            options={"node_limit": MAX_NODES, "mip_rel_gap": 0.5},
        )
        return None if found.x is None else found.x[:count] / steps, found.status

    def extent(self, direction: Floats) -> tuple[float, float]:
        """Return the least and the most of ``direction @ x``, ignoring steps; NaN if not found."""
        box, rows = (
            Bounds(self.lower, self.upper),
            LinearConstraint(self.matrix, self.low, self.high),
        )
        ends = (milp(sign * direction, bounds=box, constraints=rows).x for sign in (1, -1))
        least, most = (np.nan if x is None else float(direction @ x) for x in ends)
        return least, most

    def interior(self) -> tuple[Floats, Mask, Mask]:
        """Return a point well inside, and which lower and upper bounds no solution can leave.

        The bounds are those of the rows and then of the variables, and steps are ignored. For
        G x ≤ h, it maximizes Σ t where G y + t ≤ h α, t ≤ 1 and α ≥ 1. Then x is y / α, and t is 1
        for each bound that has any slack (Freund, Roundy and Todd 1985).
        """
        count = self.matrix.shape[1]
        rows = sparse.vstack([sparse.csr_matrix(self.matrix), sparse.identity(count)])
        bounds = np.concatenate([-self.low, -self.lower, self.high, self.upper])
        sides = len(bounds)
        blocks: Any = [sparse.vstack([-rows, rows]), -bounds[:, None], sparse.identity(sides)]
        found = milp(
            np.repeat([0.0, THINNEST / 10, -1.0], [count, 1, sides]),
            bounds=Bounds(
                np.repeat([-np.inf, 1.0, 0.0], [count, 1, sides]),
                np.repeat([np.inf, 1 / THINNEST, 1.0], [count, 1, sides]),
            ),
            constraints=LinearConstraint(sparse.hstack(blocks), ub=0),
        )
        if found.x is None:
            return (self.lower + self.upper) / 2, *np.zeros((2, sides // 2), dtype=bool)
        at_low, at_high = np.split(found.x[count + 1 :] < 1e-3, 2)
        return found.x[:count] / found.x[count], at_low, at_high
