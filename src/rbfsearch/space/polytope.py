"""The part of the unit cube that the linear limits leave: test points, and move them into it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.space.axes import MAX_ROUNDING, NumericAxis
from rbfsearch.space.linear import SUM_ERROR, Linear
from rbfsearch.space.programs import Program
from rbfsearch.space.projection import RESIDUAL, project
from rbfsearch.space.sampling import RANK_TOLERANCE, PolytopeSampler

# How far an equality may be missed, in units of its largest coefficient. Points also keep this far
# inside an inequality, so that the user's own sum does not cross the bound by a rounding error.
TOLERANCE = 1e-11
# The floating-point error of a sum, relative to the sum of the sizes of its terms.
ROUNDOFF = 8 * float(np.finfo(float).eps)
# A projection has a slack variable s = A x / SLACK_WEIGHT for each limit. Dividing makes a change
# of s cheap, so that the result is nearly the point closest in x alone.
SLACK_WEIGHT = 10.0
# The least number of random walks that the sampler runs side by side.
N_WALKS = 256
# A variable that has less than this share of its range left gets a narrower axis. With 1e-4 left, a
# quadratic is still solved to 1e-11 in 40 evaluations; with 1e-5 only to 1e-6.
NARROW_SHARE = 5e-5
# The solver's tolerance is about 1e-7. To measure widths down to `TOLERANCE`, the polytope is first
# enlarged by this factor.
MAGNIFICATION = 1e6


class Facets(NamedTuple):
    """The steps d from a point that keep the limits.

    The equalities require d = tangents @ u for some u, and the inequalities normals @ d ≤ slack.
    """

    tangents: Floats
    normals: Floats
    slack: Floats


class Polytope:
    """low ≤ A x ≤ high, for the coordinates x of the limited variables.

    A has a row for each limit, scaled so that its largest coefficient is 1. Points are moved toward
    target bounds, which lie a small margin inside each inequality. Methods take and return whole
    points, and leave the variables without limits alone.

    Parameters
    ----------
    limits : sequence of Linear
    axes : dict
        The axes of the limited variables, by column.

    Attributes
    ----------
    columns : ndarray of int
        The columns of the limited variables.
    sampler : PolytopeSampler
        Draws uniformly random x, ignoring steps. Its `points` are the same in every run.

    Raises
    ------
    ValueError
        If the limits cannot all be met.
    """

    def __init__(self, limits: Sequence[Linear], axes: Mapping[int, NumericAxis]) -> None:
        self.limits, self.columns = limits, np.array(list(axes), dtype=np.intp)
        weights = np.array(
            [[float(w.weights.get(a.name, 0)) for a in axes.values()] for w in limits]
        )
        lows, highs = np.array([[a.low, a.high] for a in axes.values()], dtype=float).T
        matrix, offsets = weights * (highs - lows), weights @ lows
        sizes = np.abs(weights) @ np.maximum(-lows, highs)
        units = np.where(matrix.any(axis=1), np.abs(matrix).max(axis=1), np.maximum(sizes, 1))
        self._matrix = matrix = matrix / units[:, None]
        self._roundoff = ROUNDOFF * sizes / units
        self._intervals = np.array([float(axis.intervals) for axis in axes.values()])
        # A bound that is infinite, or that no point of the cube reaches, is moved to just beyond
        # the values that the row can take.
        reach = matrix.clip(None, 0).sum(axis=1) - 1, matrix.clip(0).sum(axis=1) + 1
        bounds = np.array([[limit.low, limit.high] for limit in limits], dtype=float).T
        with np.errstate(over="ignore"):
            low, high = ((bounds - offsets) / units).clip(*reach)
        box = np.zeros(len(axes)), (highs > lows).astype(float)
        self._program = Program(matrix, low, high, *box, self._intervals)
        self.check({}, "within the bounds and steps of their variables")
        self.sampler = self._build_sampler(self._find_equalities())
        self._in_user_units = Program(weights, bounds[0], bounds[1], lows, highs, self._intervals)

    def narrow_ranges(self) -> dict[int, tuple[float, float]]:
        """Return the range that is left, by column, where its share is under `NARROW_SHARE`."""
        program, found = self._in_user_units, {}
        ranges = program.upper - program.lower
        for j in np.flatnonzero(
            (np.ptp(self.sampler.points, axis=0) < NARROW_SHARE) & (ranges > 0)
        ):
            low, high = program.extent(np.eye(1, len(ranges), int(j))[0])
            if SUM_ERROR * max(-low, high) < high - low < NARROW_SHARE * ranges[j]:
                found[int(self.columns[j])] = low, high
        return found

    def check(self, held: Mapping[int, float], circumstance: str) -> None:
        """Raise `ValueError` if no point has the `held` coordinates, and name the conflict."""
        if rows := self._holding(held).conflict():
            names, together = " and ".join(repr(self.limits[row]) for row in rows), len(rows) > 1
            raise ValueError(
                f"{names} cannot be met {'together ' * together}{circumstance}; loosen or drop "
                f"{'one' if together else 'it'}"
            )

    def _holding(self, held: Mapping[int, float]) -> Program:
        """Return the program in which some variables are held at given coordinates, by column."""
        levels = np.array([held.get(column, np.nan) for column in self.columns.tolist()])
        lower, upper = (
            np.where(np.isnan(levels), x, levels)
            for x in (self._program.lower, self._program.upper)
        )
        return replace(self._program, lower=lower, upper=upper)

    def _find_equalities(self) -> Floats:
        """Find the rows that act as equalities, set the target bounds, and return an inner point.

        An inequality acts as an equality if the other limits leave it no slack.
        """
        program, count = self._program, len(self._matrix)
        inside, at_low, at_high = program.interior()
        self._immobile = (at_low | at_high)[count:]
        at_low, at_high = at_low[:count] | (program.low == program.high), at_high[:count]
        is_continuous = self._matrix[:, self._intervals == 0].any(axis=1)
        margins = (TOLERANCE + 4 * self._roundoff) * is_continuous
        self._is_equality = at_low | at_high
        # `interior` takes a thin slab for a plane, so the width of each such row is measured.
        sides = ("low", "high", "lower", "upper")
        large = replace(program, **{side: MAGNIFICATION * getattr(program, side) for side in sides})
        for row in np.flatnonzero(self._is_equality & (program.low < program.high) & is_continuous):
            least, most = large.extent(self._matrix[row])
            self._is_equality[row] = not most - least > 4 * MAGNIFICATION * margins[row]
        self._errors = self._roundoff + TOLERANCE * (self._is_equality & is_continuous)
        level = np.where(at_low, program.low, program.high)
        self._target_low = np.where(self._is_equality, level, program.low + margins)
        self._target_high = np.where(self._is_equality, level, program.high - margins)
        self._target_errors = np.where(
            self._is_equality, self._errors / 2, self._roundoff + margins / 2
        )
        return inside

    def _build_sampler(self, inside: Floats) -> PolytopeSampler:
        rng, program = np.random.default_rng(0), self._program
        draws = np.vstack([inside, rng.random((max(N_WALKS, 2 * len(inside)), len(inside)))])
        lower, upper = (np.tile(x, (len(draws), 1)) for x in (program.lower, program.upper))
        inside, *projections = self._project(draws, lower, upper)
        # The walks start between the inner point and the projections of random points, so that the
        # starts already have the polytope's proportions.
        starts = (inside + np.mean(projections, axis=0) + np.array(projections)) / 3
        return PolytopeSampler(
            self._matrix, self._target_low, self._target_high, self._immobile, starts, rng
        )

    def holds(self, points: Floats) -> Mask:
        """Mark the points that meet the limits."""
        program = self._program
        return self._within(points[:, self.columns], program.low, program.high, self._errors)

    def nearly_holds(self, points: Floats) -> Mask:
        """A quick, loose test: mark at least all the points whose params `is_met` accepts."""
        program = self._program
        slack = MAX_ROUNDING * np.abs(self._matrix[:, self._intervals == 0]).sum(axis=1)
        errors = self._errors + slack + self._roundoff * (2 * SUM_ERROR / ROUNDOFF)
        return self._within(points[:, self.columns], program.low, program.high, errors)

    def _meets_targets(self, x: Floats) -> Mask:
        return self._within(x, self._target_low, self._target_high, self._target_errors)

    def _within(self, x: Floats, low: Floats, high: Floats, errors: Floats) -> Mask:
        values = x @ self._matrix.T
        return np.asarray(((values >= low - errors) & (values <= high + errors)).all(axis=1))

    def repair(
        self, points: Floats, movable: Mask, rng: np.random.Generator | None = None
    ) -> Floats:
        """Return nearby points that meet the limits, by changing only the `movable` variables.

        Without `rng`, steps are ignored. With it they are kept, and a few points may then fail.
        """
        x, points = points[:, self.columns], points.copy()
        movable, given = movable[self.columns], x.clip(self._program.lower, self._program.upper)
        lower = np.where(movable, self._program.lower, given)
        upper = np.where(movable, self._program.upper, given)
        result = self._rounded(given) if rng else given
        if len(rows := np.flatnonzero(~self._meets_targets(result))):
            lower, upper = lower[rows], upper[rows]
            moved = self._project(given[rows], lower, upper)
            if rng:
                stepped = rng.permutation(np.flatnonzero(movable & (self._intervals > 0)))
                moved = self._round_in_turn(moved, stepped, lower, upper)
            result[rows] = moved
        points[:, self.columns] = result
        return points

    def _rounded(self, x: Floats) -> Floats:
        steps = np.maximum(self._intervals, 1)
        return np.where(self._intervals > 0, np.rint(x * steps) / steps, x)

    def _round_in_turn(self, x: Floats, order: Indices, lower: Floats, upper: Floats) -> Floats:
        """Round one variable at a time, coarsest first, and let the others make up for it."""
        strides = np.abs(self._matrix[:, order]).max(axis=0) / self._intervals[order]
        for j in order[np.argsort(-strides.round(12), kind="stable")]:
            exact, steps = x[:, j] * self._intervals[j], self._intervals[j]
            near, rows = np.rint(exact), np.arange(len(x))
            for index in (near, near + np.sign(exact - near)):
                x[rows, j] = lower[rows, j] = upper[rows, j] = index[rows].clip(0, steps) / steps
                if len(rows := rows[~self._meets_targets(x[rows])]):
                    x[rows] = self._project(x[rows], lower[rows], upper[rows])
                    rows = rows[~self._meets_targets(x[rows])]
        return x

    def _project(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return the nearest x within the target bounds, and between `lower` and `upper`."""
        # A coordinate at 0 or 1 is first pushed beyond the cube, so that it leaves its bound only
        # if it must. An ingredient that is absent from a mixture then stays absent.
        x = x - (x < TOLERANCE) + (x > 1 - TOLERANCE)
        low, high = (
            np.tile(bound / SLACK_WEIGHT, (len(x), 1))
            for bound in (self._target_low, self._target_high)
        )
        values = (x.clip(lower, upper) @ self._matrix.T / SLACK_WEIGHT).clip(low, high)
        x = project(
            np.hstack([x, values]),
            np.hstack([lower, low]),
            np.hstack([upper, high]),
            np.hstack([self._matrix, -SLACK_WEIGHT * np.eye(len(self._matrix))]),
            np.zeros(len(self._matrix)),
        )[:, : x.shape[1]]
        return np.where(np.abs(x - np.rint(x)) < RESIDUAL / 10, np.rint(x), x)

    def solve(self, point: Floats, held: Mapping[int, float]) -> Floats:
        """Return a point near another by integer programming, for limits that rounding misses."""
        found, point = self._holding(held).nearest(point[self.columns]), point.copy()
        if found is not None:
            point[self.columns] = self._rounded(found)
        return point

    def span(self, column: int, point: Floats, known: Mask) -> tuple[float, float]:
        """Return bounds on one coordinate, given the `known` others of a point."""
        is_own = self.columns == column
        known = known[self.columns] & ~is_own
        rest = self._matrix[:, ~known & ~is_own]
        given = self._matrix[:, known] @ point[self.columns[known]]
        low = self._target_low - given - rest.clip(0).sum(axis=1)
        high = self._target_high - given - rest.clip(None, 0).sum(axis=1)
        weights = self._matrix[:, is_own][:, 0]
        ends = np.sort(np.array([low, high])[:, weights != 0] / weights[weights != 0], axis=0)
        return float(ends[0].max(initial=0)), float(ends[1].min(initial=1))

    def facets(self, point: Floats, columns: Indices, stretches: Floats) -> Facets:
        """Return the limits on a step in some columns, measured as coordinates × `stretches`."""
        placing = (self.columns[:, None] == columns) / stretches
        matrix, values = self._matrix @ placing, self._matrix @ point[self.columns]
        lengths = np.linalg.norm(matrix, axis=1)
        planes = matrix[self._is_equality & (lengths > 0)]
        planes = np.vstack([planes, placing[self._immobile], np.zeros(len(columns))])
        rows = ~self._is_equality & (lengths > 0)
        slack = np.append(
            (self._target_high - values)[rows], (values - self._target_low)[rows]
        ).clip(0)
        normals = np.vstack([matrix[rows], -matrix[rows]])
        return Facets(null_space(planes, RANK_TOLERANCE), normals, slack)

    def lost_directions(self, free: Mask) -> int:
        """Return how many of the directions of some variables the equalities take away."""
        if not len(columns := self.columns[free[self.columns]]):
            return 0
        facets = self.facets(np.zeros(len(free)), columns, np.ones(len(columns)))
        return len(columns) - int(facets.tangents.shape[1])
