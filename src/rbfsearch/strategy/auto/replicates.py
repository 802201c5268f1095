"""Check a model's estimates against what replicates show.

A model treats as noise whatever it cannot fit, such as a narrow rotated valley. Replicates measure
the real noise, and so bound how far a told value can be from the truth.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.strategy.auto import constants as const


def group_replicates(points: Floats) -> Indices:
    """Return a number for each point, from 0 up, which equal points share."""
    return np.unique(np.nan_to_num(points, nan=-1), axis=0, return_inverse=True)[1].ravel()


def group_means(groups: Indices, values: Floats) -> Floats:
    """Return, for each value, the mean of the values in its group."""
    return np.asarray(np.bincount(groups, values / np.bincount(groups)[groups])[groups])


def clip_to_replicates(estimates: Floats, groups: Indices, losses: Floats) -> Floats:
    """Clip each estimate to a few standard errors around the mean loss told at its point."""
    counts, means = np.bincount(groups), group_means(groups, losses)
    if (freedom := len(groups) - len(counts)) < const.MIN_REPLICATE_PAIRS:
        return estimates
    pooled_std = np.hypot.reduce(losses - means) / np.sqrt(freedom)
    margin = const.REPLICATE_ERRORS * pooled_std / np.sqrt(counts[groups])
    clipped = np.clip(estimates, means - margin, means + margin)
    return np.where(np.isfinite(clipped), clipped, estimates)
