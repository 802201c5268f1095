"""Rules that let only a few variables differ from zero, which no random point or step obeys."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history import History
from rbfsearch.space import Params, Space
from rbfsearch.space.axes import NumericAxis

# A variable with fewer values than this is often zero in random points, and so needs no help.
FEWEST_VALUES = 10
# The most told points, and pending ones, that the rule is recognized from.
MAX_EXAMPLES = 32
# The share of points that keep one more variable, in case the rule allows more than has been seen.
ONE_MORE = 0.1
# A small step off zero, which a rule that tests for zero with a tolerance still notices.
NUDGE = 1e-6


class Sparsity(NamedTuple):
    """A limit on how many variables may differ from zero.

    Attributes
    ----------
    zeros : ndarray of shape (dimension,)
        The coordinate of each variable's zero, or NaN if the variable does not count.
    most : int
    """

    zeros: Floats
    most: int

    def impose(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        """Set all but the largest variables to zero: hard thresholding.

        Sizes are multiplied by random numbers, so that a small variable can displace a large one.
        """
        sizes = np.abs(coordinates.clip(0, 1) - self.zeros) * rng.random(coordinates.shape)
        ranks = np.argsort(np.argsort(-sizes, axis=1, kind="stable"), axis=1)  # NaN comes last.
        kept = ranks < self.most + (rng.random((len(sizes), 1)) < ONE_MORE)
        return np.where(kept | np.isnan(sizes), coordinates, self.zeros)


def zero_coordinates(space: Space) -> Floats:
    """Return the coordinate of each variable's value nearest to zero; NaN if it does not count."""
    return np.array(
        [
            axis.encode(axis.nearest(0))
            if isinstance(axis, NumericAxis) and axis.size >= FEWEST_VALUES and not axis.log
            else np.nan
            for axis in space.axes
        ]
    )


def sparse_probes(count: int, space: Space, rng: np.random.Generator) -> Floats:
    """Return random coordinates, with no zeros in the first row and nearly all in the last."""
    coordinates = space.fill(rng.random((count, space.dimension)), rng)
    zeros = zero_coordinates(space)
    kept = rng.random(coordinates.shape) < np.geomspace(1, 0.5 / len(zeros), count)[:, None]
    return np.where(kept | np.isnan(zeros), coordinates, zeros)


def find_sparsity(history: History, rule: Callable[[Params], bool]) -> Sparsity | None:
    """Recognize a sparse rule: the points that it allows have zeros, and it refuses their mean.

    A convex rule allows every mean, so its search is left as it is.
    """
    space, zeros = history.space, zero_coordinates(history.space)

    def allows(point: Floats) -> bool:
        return bool(rule(space.decode(space.snap(np.nan_to_num(point)[None])[0])))

    told = history.points[:: len(history) // MAX_EXAMPLES + 1]
    known = np.vstack([told, history.latest_pending(MAX_EXAMPLES)])
    if 2 * (known == zeros).any(axis=1).sum() <= len(known):
        return None
    known = known[[allows(point) for point in known]]
    at_zero = known == zeros
    if not len(known) or not at_zero.any(axis=1).all():
        return None
    densest = known[at_zero.sum(axis=1).argmin()]
    mean = np.where(space.unordered, densest, np.nan_to_num(known).mean(axis=0))
    # If all the points use the same variables, their mean is allowed. The rule is then sparse if it
    # refuses a small step in the unused variables, but allows a larger step in the used ones.
    unused, used = mean == zeros, np.abs(mean - zeros) > 0
    if allows(mean) and (allows(mean + NUDGE * unused) or not allows(mean + 100 * NUDGE * used)):
        return None
    # A variable that has never been zero counts if setting it to zero makes room for another.
    entering = np.argmax(densest == zeros)
    for column in np.flatnonzero(~at_zero.any(axis=0) & ~np.isnan(zeros + densest)):
        swapped = densest.copy()
        swapped[[column, entering]] = zeros[column], (zeros[entering] + 1) / 2
        if not allows(swapped):
            zeros[column] = np.nan
    return Sparsity(zeros, int((np.abs(known - zeros) > 0).sum(axis=1).max()))
