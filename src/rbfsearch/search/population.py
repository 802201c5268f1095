"""Population search: one loop, and the paper's sampling and genetic solvers (section 4.2.3)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import CandidateSet, Domain
from rbfsearch.search.box import Box

# Maps points of shape (count, dimension) to their scores. The least score is the best.
Acquisition = Callable[[Floats], Floats]
# Makes a new generation from the survivors, best first, and the search's progress in (0, 1].
Breeding = Callable[[Floats, float], Floats]

# The chance that each coordinate of a mutant is redrawn, in the last generation.
FINAL_MUTATION_RATE = 0.25
# Sampled points that are scored at once, which bounds memory.
CHUNK = 500


def evolve(
    acquisition: Acquisition,
    domain: Domain,
    population: Floats,
    breed: Breeding,
    generations: int,
    survivors: int,
) -> Floats:
    """Return up to `survivors` different points that the domain allows, best first.

    Each generation is scored, and the best of it and of the earlier survivors survive. If the
    domain is a list of candidates, the result is chosen from a shortlist of the candidates.
    """
    points, scores = population[:0], np.empty(0)
    is_needless = isinstance(domain, CandidateSet) and domain.is_short
    for generation in range(0 if is_needless else generations + 1):
        if generation:
            population = breed(points if len(points) else population, generation / generations)
        points = np.concatenate([points, population])
        scores = np.concatenate([scores, acquisition(population)])
        rows = domain.best(points, scores, survivors)
        points, scores = points[rows], scores[rows]
    if isinstance(domain, CandidateSet):
        listed = domain.shortlist(points)
        return (
            listed[domain.best(listed, acquisition(listed), survivors)] if len(listed) else listed
        )
    return points


def sampling_search(acquisition: Acquisition, box: Box, size: int, keep: int = 8) -> Floats:
    """Return the best `keep` of about `size` uniformly random points, best first."""
    chunks = -(-size // CHUNK)
    count = size // chunks
    return evolve(
        acquisition, box.domain, box.sample(count), lambda *_: box.sample(count), chunks - 1, keep
    )


def genetic_search(acquisition: Acquisition, box: Box, size: int, generations: int) -> Floats:
    """Return the last survivors of a genetic search, best first.

    A generation is a quarter each of survivors, their children by uniform crossover, mutants of
    the best one, and new random points.
    """
    quarter, rng = max(size // 4, 1), box.rng

    def breed(parents: Floats, progress: float) -> Floats:
        mothers, fathers = parents[rng.integers(len(parents), size=(2, quarter))]
        children = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
        draws = rng.random(mothers.shape)
        redrawn = (draws < FINAL_MUTATION_RATE * progress) | (draws == draws.min(axis=1)[:, None])
        drawn = box.draw(size - 2 * quarter)
        mutants = np.where(redrawn, drawn[:quarter], parents[0])
        return box.repair(np.concatenate([children, mutants, drawn[quarter:]]))

    return evolve(acquisition, box.domain, box.sample(size), breed, generations, quarter)
