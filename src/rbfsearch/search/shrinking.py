"""The default strategy's solver: a few rounds of ever smaller moves around the best candidates."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import Criterion
from rbfsearch.search.domain import Domain
from rbfsearch.surrogate.kernels import squared_distances

ROUNDS = 3
ROUND_SIZE = 60
ELITES = 4
SHRINKAGE = 0.6
CROSSOVER = 0.3
# No move of a discrete variable is planned smaller than this share of its step.
LEAST_STEP = 0.7
# Points that are evaluated at the same time stay this far apart, or one of them is wasted.
PENDING_DISTANCE = 2e-4

# From the best candidates so far and the share of the first round's reach, to new candidates.
Move = Callable[[Floats, float], Floats]


def refine_candidates(
    criterion: Criterion, domain: Domain, candidates: Floats, move: Move, pending: Floats
) -> tuple[Floats, Floats]:
    """Return the best few allowed points that were found, best first, and their scores."""
    elites, scores = candidates[:0], np.empty(0)
    for done in range(ROUNDS + 1):
        fresh = criterion(candidates)
        if len(pending) and not domain.repeats:
            apart = squared_distances(domain.space.embed(candidates), domain.space.embed(pending))
            fresh[apart.min(axis=1) < PENDING_DISTANCE**2] = np.inf
        elites, scores = _best(domain, np.vstack([elites, candidates]), np.append(scores, fresh))
        if done == ROUNDS or not len(elites):
            break
        candidates = move(elites, SHRINKAGE**done)
    return elites, scores


def _best(domain: Domain, points: Floats, scores: Floats) -> tuple[Floats, Floats]:
    rows: dict[bytes, int] = {}
    for row in np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()].tolist():
        key = points[row].tobytes()
        if key not in rows and domain.allows(points[row]):
            rows[key] = row
            if len(rows) == ELITES:
                break
    kept = list(rows.values())
    return points[kept], scores[kept]


class SparseMoves:
    """Moves of a few variables at a time inside a box, each by its own length.

    Parameters
    ----------
    box : Box
    lengths : ndarray of shape (dimension,)
        The typical move of each variable in the first round.
    """

    def __init__(self, box: Box, lengths: Floats) -> None:
        self.box, self.lengths = box, lengths

    def __call__(self, elites: Floats, reach: float) -> Floats:
        """Cross the elites with each other, and scatter their offspring."""
        rng = self.box.rng
        first, second = elites[rng.integers(len(elites), size=(2, ROUND_SIZE))]
        crossed = np.where(rng.random(first.shape) < CROSSOVER, second, first)
        return self.scatter(crossed, reach * 2, octaves=4)

    def scatter(self, origins: Floats, reach: float, octaves: float) -> Floats:
        """Move each origin by a size drawn from some octaves below `reach`."""
        rng, space = self.box.rng, self.box.space
        size, sparsity = rng.random((2, len(origins), 1))
        draws = rng.random(origins.shape)
        # From about one variable to all of them, evenly in the logarithm.
        share = np.maximum((1.5 * space.dimension) ** -sparsity, draws.min(axis=1, keepdims=True))
        moved = draws <= share
        steps = np.maximum(reach * 2 ** (-octaves * size) * self.lengths, LEAST_STEP / space.sizes)
        points = origins + moved * steps * rng.standard_normal(origins.shape)
        if space.unordered.any():
            # NaN has the repair draw a new choice.
            redrawn = np.where(moved & (rng.random(origins.shape) < 0.5), np.nan, origins)
            points = np.where(space.unordered, redrawn, points)
        return self.box.repair(points)
