"""Find, and move about in, a region that is too small for random points to hit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rbfsearch.common.arrays import Floats

# A function that repairs rows of coordinates, and returns the first point inside the region.
FirstInside = Callable[[Floats], Floats | None]

# The length of a move, and the scale of a probe, lie between 10^−DECADES and 1.
DECADES = 4
# The number of moves of a walk, and how many lengths each move tries, longest first.
MOVES_PER_VARIABLE, MAX_MOVES, LENGTHS_PER_MOVE = 6, 120, 12


def probes(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return random coordinates, concentrated in the places that rules usually allow.

    A cap or a floor on a sum holds near a corner, a bound on differences near the diagonal or the
    center, and an order among the variables at sorted coordinates.
    """
    draws, scales = rng.random((count, dimension)), 10 ** (-DECADES * rng.random((count, 1)) ** 2)
    rising = np.sort(draws, axis=1)
    diagonal, corners = rng.random((count, 1)), rng.random(draws.shape).round()
    anchors: list[float | Floats] = [0, 1, 0.5, diagonal, corners]
    kinds = [anchor + scales * (draws - anchor) for anchor in anchors] + [rising, rising[:, ::-1]]
    return np.asarray(np.array(kinds)[np.arange(count) % len(kinds), np.arange(count)])


def random_walk(point: Floats, first_inside: FirstInside, rng: np.random.Generator) -> Floats:
    """Return the end of a random walk whose moves are each as long as the region allows.

    A move changes one variable, or trades one against another, or changes all.
    """
    dimension, lengths = len(point), np.logspace(0, -DECADES, LENGTHS_PER_MOVE)[:, None]
    for move in range(min(MOVES_PER_VARIABLE * dimension, MAX_MOVES)):
        direction, (one, other) = np.zeros(dimension), rng.integers(dimension, size=2)
        direction[one] = rng.random() - point[one]
        if move % 3 == 1:
            direction[other] = -direction[one]
        elif move % 6 == 2:
            direction = rng.uniform(-0.5, 0.5, dimension)
        if (moved := first_inside(point + lengths * direction)) is not None:
            point = moved
    return point
