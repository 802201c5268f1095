"""The gradient solver, which stands in for the paper's Ipopt and Bonmin (its section 4.2.3)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.optimize import Bounds, minimize

from rbfsearch.common.arrays import Floats, Mask
from rbfsearch.search.box import Box
from rbfsearch.search.population import sampling_search
from rbfsearch.space.polytope import Facets

# Descents start from the best `STARTS` of `START_SAMPLE` random points.
STARTS = 3
START_SAMPLE = 200
# Limits on the work of one descent: evaluations of the gradient, moves to a discrete neighbor, and
# neighbors that are compared for one move.
MAX_EVALUATIONS = 60
MAX_MOVES = 30
MAX_NEIGHBORS = 512


class Smooth(Protocol):
    """An acquisition function with a gradient."""

    def __call__(self, points: Floats) -> Floats: ...

    def with_gradient(self, features: Floats) -> tuple[float, Floats]:
        """Return the score at one point's features, and its gradient with respect to them."""


def gradient_search(criterion: Smooth, box: Box) -> Floats:
    """Descend from the best few of a random sample; return the ends and starts, best first."""
    starts = sampling_search(criterion, box, START_SAMPLE, STARTS)
    if not len(starts):
        return starts
    points = np.vstack([*(descend(criterion, box, start) for start in starts), starts])
    return points[box.domain.best(points, criterion(points), len(points))]


def descend(criterion: Smooth, box: Box, start: Floats) -> Floats:
    """Return a local minimizer that is no worse than `start`. It may be taken or forbidden.

    Ordered variables are relaxed, optimized and rounded. Discrete variables then move one level
    or choice at a time while that helps, and the continuous ones are optimized once more.
    """
    space = box.space
    ordered = box.domain.free & ~space.unordered & ~space.is_parent
    discrete = box.domain.free & np.isfinite(space.sizes)
    point = _descend_continuous(criterion, box, start, ordered)
    if discrete.any():
        point = _descend_discrete(criterion, box, point, discrete)
        point = _descend_continuous(criterion, box, point, ordered & ~discrete)
    return point


def _descend_continuous(criterion: Smooth, box: Box, start: Floats, movable: Mask) -> Floats:
    """Descend by gradient in the `movable` variables that are active."""
    space, columns = box.space, np.flatnonzero(movable & ~np.isnan(start))
    if not len(columns):
        return start
    end = start.copy()

    def score(coordinates: Floats) -> tuple[float, Floats]:
        end[columns] = coordinates
        value, gradient = criterion.with_gradient(space.embed(end[None])[0])
        return value, space.features.pull_back(end, gradient)[columns]

    # A periodic variable may go either way round, and is brought back into the box afterward.
    lower = np.where(space.periodic, start - 0.5, box.lower)[columns]
    upper = np.where(space.periodic, start + 0.5, box.upper)[columns]
    if space.polytope:
        facets = space.polytope.facets(start, columns, np.ones(len(columns)))
        end[columns] = _within_facets(score, start[columns], lower, upper, facets)
    else:
        options: Any = {"maxfun": MAX_EVALUATIONS, "maxls": 10, "ftol": 1e-12, "gtol": 1e-8}
        bounds = Bounds(lower, upper)
        end[columns] = minimize(
            score, start[columns], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
    points = np.vstack([start, box.repair(end[None])])
    return np.asarray(points[np.argmin(criterion(points))])


def _within_facets(
    score: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    lower: Floats,
    upper: Floats,
    facets: Facets,
) -> Floats:
    """Minimize a score within linear limits, by SLSQP in the null space of the equalities.

    The bounds are passed as general constraints, because SLSQP warns whenever it oversteps a bound
    that it was given as such.
    """
    tangents, normals, slack = facets
    if not tangents.size:
        return start
    normals = np.vstack([normals @ tangents, -tangents, tangents])
    slack = np.concatenate([slack, start - lower, upper - start]).clip(0)

    def along(u: Floats) -> tuple[float, Floats]:
        value, gradient = score(start + tangents @ u)
        return value, gradient @ tangents

    inequalities: Any = {
        "type": "ineq",
        "fun": lambda u: slack - normals @ u,
        "jac": lambda u: -normals,
    }
    found = minimize(
        along,
        np.zeros(tangents.shape[1]),
        jac=True,
        method="SLSQP",
        constraints=inequalities,
        tol=1e-12,
        options={"maxiter": MAX_EVALUATIONS // 2},
    ).x
    return np.asarray(start + tangents @ np.nan_to_num(found, posinf=0, neginf=0))


def _descend_discrete(criterion: Smooth, box: Box, point: Floats, discrete: Mask) -> Floats:
    """Move to the best neighbor until none is better."""
    for _ in range(MAX_MOVES):
        points = np.vstack([point, _neighbors(box, point, discrete)])
        best = int(np.argmin(criterion(points)))
        if best == 0 or np.array_equal(points[best], point, equal_nan=True):
            break
        point = points[best]
    return point


def _neighbors(box: Box, point: Floats, discrete: Mask) -> Floats:
    """Return points that differ by one level of an ordered variable, or in one choice."""
    space = box.space
    below, above = space.adjacent(point)
    moves = [
        (column, level)
        for column in np.flatnonzero(discrete & ~np.isnan(point)).tolist()
        for level in (
            space.axes[column].levels()
            if space.unordered[column]
            else (below[column], above[column])
        )
        if level != point[column]
    ]
    if len(moves) > MAX_NEIGHBORS:
        moves = [moves[index] for index in box.rng.permutation(len(moves))[:MAX_NEIGHBORS]]
    neighbors = np.tile(point, (len(moves), 1))
    for neighbor, (column, level) in zip(neighbors, moves, strict=True):
        neighbor[column] = level
    return box.repair(neighbors)
