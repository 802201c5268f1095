"""Maximin Latin hypercubes (paper, section 4)."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import pdist

from rbfsearch.common.arrays import Floats
from rbfsearch.space.space import Space

# The most hypercubes that are compared.
MAX_TRIES = 20
# Fewer hypercubes are compared when that would take more than about this many multiplications.
WORK_LIMIT = 5e7
RANK_TOLERANCE = 1e-6


def latin_hypercube(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` points, one in each of `count` equal slices of each variable.

    Variables under linear limits are instead drawn uniformly from their polytope.
    """
    slices = rng.permuted(np.tile(np.arange(count), (space.dimension, 1)), axis=1).T
    return space.snap(space.fill((slices + rng.random(slices.shape)) / count, rng))


def maximin_design(space: Space, count: int, rng: np.random.Generator, *, center: bool) -> Floats:
    """Return the best of several Latin hypercubes, `count` points in all.

    The best has the highest affine rank, which is the paper's check that a linear tail is
    determined, and then the largest least distance. With `center`, the first point is the
    middle of the box or the polytope, with a random choice for each unordered variable.
    """
    middle = np.where(space.unordered, rng.random((1, space.dimension)), 0.5)
    middle = space.spread(middle)
    if space.polytope:
        middle[:, space.polytope.columns] = space.polytope.sampler.points.mean(axis=0)
    first = space.snap(middle)[: int(center)]
    if count <= len(first):
        return first[:count]
    tries = min(MAX_TRIES, int(WORK_LIMIT / (count**2 * max(space.features.count, 1))))
    designs = [
        np.vstack([first, latin_hypercube(space, count - len(first), rng)])
        for _ in range(max(tries, 1))
    ]
    if len(designs) == 1 or count == 1:
        return designs[0]
    return max(designs, key=lambda design: _quality(space.embed(design)))


def affine_rank(features: Floats) -> int:
    """Return the size of the largest affinely independent set of rows."""
    if not features.size:
        return min(len(features), 1)
    return 1 + int(np.linalg.matrix_rank(features - features[0], tol=RANK_TOLERANCE))


def _quality(features: Floats) -> tuple[int, float]:
    return affine_rank(features), float(pdist(features).min())
