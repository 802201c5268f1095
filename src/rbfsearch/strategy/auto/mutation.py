"""The random changes by which population searches make new points from their best ones."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.search.box import Box
from rbfsearch.strategy.auto import constants as const


def mutation_sizes(count: int, progress: float, rng: np.random.Generator) -> Floats:
    """Return a column of mutation sizes, as shares of a region's width.

    They are log-uniform, and shrink as `progress` goes from 0 to 1.
    """
    sizes = 2 ** (-const.MUTATION_HALVINGS * rng.random((count, 1)))
    return np.asarray(sizes * const.FINAL_SHRINKAGE**progress)


def mutants(box: Box, parents: Floats, progress: float) -> Floats:
    """Return a population of parents, with normal noise on a log-uniform number of variables."""
    rng, space, points = box.rng, box.space, _pick(box, parents)
    sizes = mutation_sizes(len(points), progress, rng)
    # Each variable moves with the chance `share`. That may be less than 1 / n, since the variable
    # with the least draw always moves.
    draws = rng.random(points.shape)
    share = (1.5 * space.dimension) ** -rng.random((len(points), 1))
    moved = draws <= np.maximum(share, draws.min(axis=1, keepdims=True))
    sizes = sizes / space.features.stretches
    perturbed = points + moved * sizes * rng.standard_normal(points.shape)
    if space.unordered.any():
        # An unordered variable that moves is set to NaN, for which `repair` draws a new choice.
        perturbed = np.where(space.unordered, np.where(moved, np.nan, points), perturbed)
    return box.repair(perturbed)


def redrawn(box: Box, parents: Floats) -> Floats:
    """Return a population of parents, each with a new value anywhere in one variable's range."""
    points = _pick(box, parents)
    count, dimension = points.shape
    chosen = np.arange(dimension) == box.rng.integers(dimension, size=(count, 1))
    drawn = box.draw(count) * (1 + 2 * const.OVERSHOOT) - const.OVERSHOOT
    return box.repair(np.where(chosen, drawn, points))


def _pick(box: Box, parents: Floats) -> Floats:
    return parents[box.rng.integers(len(parents), size=const.POPULATION)]
