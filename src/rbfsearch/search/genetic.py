"""The genetic solver (paper, section 4.2.3)."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import Criterion

# The chance that each coordinate of a mutant is redrawn, in the last generation.
FINAL_MUTATION_RATE = 0.25


def evolve(criterion: Criterion, box: Box, population: int, generations: int) -> Floats:
    """Minimise a criterion, and return the last survivors, best first.

    A generation is a quarter each of survivors, their children, mutants of the best one, and
    random newcomers.
    """
    quarter = max(population // 4, 1)
    points = box.sample(population)
    scores = criterion(points)
    for generation in range(generations):
        rows = box.best(points, scores, quarter)
        survivors = points[rows] if len(rows) else points[:quarter]
        offspring = [
            _mate(survivors, quarter, box.rng),
            _mutate(survivors[0], quarter, box, (generation + 1) / generations),
            box.draw(population - 3 * quarter),
        ]
        newcomers = box.repair(np.vstack(offspring))
        points = np.vstack([points[rows], newcomers])
        scores = np.concatenate([scores[rows], criterion(newcomers)])
    return np.take(points, box.best(points, scores, quarter), axis=0)


def _mate(parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return children that take each coordinate from one of two random parents."""
    mothers, fathers = parents[rng.integers(len(parents), size=(2, count))]
    children: Floats = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
    return children


def _mutate(parent: Floats, count: int, box: Box, progress: float) -> Floats:
    """Return copies with some coordinates redrawn: one at first, and more with `progress`."""
    lots = box.rng.random((count, len(parent)))
    redrawn = (lots < FINAL_MUTATION_RATE * progress) | (lots == lots.min(axis=1, keepdims=True))
    return np.where(redrawn, box.draw(count), parent)
