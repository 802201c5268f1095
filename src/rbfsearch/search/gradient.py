"""The gradient solver, which stands in for the paper's Ipopt and Bonmin (its section 4.2.3)."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.optimize import Bounds, minimize

from rbfsearch.arrays import Floats, Mask
from rbfsearch.search.box import Box
from rbfsearch.search.population import sampling_search

STARTS = 3
START_SAMPLE = 200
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
    point = _slide(criterion, box, start, ordered)
    if discrete.any():
        point = _hop(criterion, box, point, discrete)
        point = _slide(criterion, box, point, ordered & ~discrete)
    return point


def _slide(criterion: Smooth, box: Box, start: Floats, movable: Mask) -> Floats:
    """Run L-BFGS-B on the features of the active `movable` variables."""
    space = box.space
    moving = np.flatnonzero((movable & ~np.isnan(start))[space.ordinal])
    if not len(moving):
        return start
    columns, features = space.ordinal[moving], space.embed(start[None])[0]

    def score(coordinates: Floats) -> tuple[float, Floats]:
        features[moving] = coordinates
        value, gradient = criterion.with_gradient(features)
        return value, gradient[moving]

    end = start.copy()
    end[columns] = minimize(
        score,
        start[columns],
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(box.lower[columns], box.upper[columns]),
        options={"maxfun": MAX_EVALUATIONS, "maxls": 10, "ftol": 1e-12, "gtol": 1e-8},
    ).x
    points = np.vstack([start, box.repair(end[None])])
    return np.asarray(points[np.argmin(criterion(points))])


def _hop(criterion: Smooth, box: Box, point: Floats, discrete: Mask) -> Floats:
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
