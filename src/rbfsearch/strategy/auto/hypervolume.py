"""The expected gain in hypervolume, for objectives that are normal after a warp."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from rbfsearch.common.arrays import Floats
from rbfsearch.surrogate.kernels import TINY

# Maps posterior means and standard deviations, shape (count, n_objectives), to a log gain per row.
LogGain = Callable[[Floats, Floats], Floats]
# An increasing map.
Curve = Callable[[Floats], Floats]

# Below this many standard deviations, the expected improvement is 0 in floating point.
MIN_Z = -40.0
# Below the lowest finite corner, a warp's slope is measured over this distance.
SLOPE_SPAN = 0.05


def nondominated_boxes(front: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Split what no point of `front` dominates, below `reference`, into disjoint boxes.

    Returns their lower and upper corners, each of shape (count, n_objectives).
    """
    lower, upper = np.full((1, len(reference)), -np.inf), reference[None].copy()
    # With two objectives the boxes form a staircase, which needs no loop.
    if len(reference) == 2:
        steps = front[(front < reference).all(axis=1)]
        first, second = steps[np.argsort(steps[:, 0])].T
        tops = np.minimum.accumulate(np.append(reference[1], second))
        lower = np.column_stack([np.append(-np.inf, first), np.full(len(tops), -np.inf)])
        return lower, np.column_stack([np.append(first, reference[0]), tops])
    for point in front[np.argsort(front[:, 0])]:
        touched = (upper > point).all(axis=1)
        pieces = [(lower[~touched], upper[~touched])]
        low, high = lower[touched], upper[touched]
        for axis, threshold in enumerate(point):
            below = low[:, axis] < threshold
            pieces.append((low[below], high[below]))
            pieces[-1][1][:, axis] = threshold
            low[below, axis] = threshold
        lower, upper = (np.concatenate(corners) for corners in zip(*pieces, strict=True))
    return lower, upper


def log_hypervolume_improvement(
    front: Floats, reference: Floats, unwarps: Sequence[Curve]
) -> LogGain:
    """Return the log expected gain in hypervolume, for independent objectives.

    The gain is Σ Π (EI(upper) - EI(lower)), over the `nondominated_boxes` and the objectives, where
    EI(t) is an objective's expected improvement on the threshold t (Yang et al. 2019). The front
    and the posterior are in warped units, but the volume is in unwarped ones. So between two
    adjacent thresholds, the difference in EI is multiplied by the mean slope of the inverse warp.
    """
    corners = np.stack(nondominated_boxes(front, reference))
    # The boxes' corners have few distinct coordinates, so EI is evaluated only once at each.
    grids = []
    for axis, unwarp in enumerate(unwarps):
        thresholds, positions = np.unique(corners[..., axis], return_inverse=True)
        knots = np.append(thresholds[1] - SLOPE_SPAN, thresholds[1:])
        slopes = np.diff(unwarp(knots)) / np.diff(knots)
        grids.append((thresholds[:, None], slopes[:, None], *positions.reshape(2, -1)))

    def log_gain(means: Floats, stds: Floats) -> Floats:
        volumes = np.ones((corners.shape[1], len(means)))
        for mean, std, (thresholds, slopes, low, high) in zip(means.T, stds.T, grids, strict=True):
            z = np.maximum((thresholds - mean) / std, MIN_Z)
            improvement = std * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
            improvement[1:] = np.cumsum(np.diff(improvement, axis=0) * slopes, axis=0)
            volumes *= improvement[high] - improvement[low]
        return np.asarray(np.log(np.maximum(volumes.sum(axis=0), TINY)))

    return log_gain
