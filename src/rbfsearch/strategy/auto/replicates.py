"""Check a model's estimates against the noise that replicates show.

A model treats as noise whatever it cannot fit, such as a narrow rotated valley. Replicates measure
the real noise, and so bound how far a told value can be from the truth.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.strategy.auto import constants as const

# The median of |a - b| for independent standard normal a and b.
MEDIAN_DIFFERENCE = 0.954


def clip_to_replicates(estimates: Floats, points: Floats, losses: Floats) -> Floats:
    """Clip each estimate to a few standard errors around the median loss told at its point."""
    _, groups, counts = np.unique(
        np.nan_to_num(points, nan=-1), axis=0, return_inverse=True, return_counts=True
    )
    groups, told, differences = groups.ravel(), losses.copy(), []
    for group in np.flatnonzero(counts > 1):
        replicates = losses[groups == group]
        told[groups == group] = np.median(replicates)
        differences += np.abs(np.diff(replicates)).tolist()
    if len(differences) < const.MIN_REPLICATE_PAIRS:
        return estimates
    single_margin = const.REPLICATE_ERRORS * np.median(differences) / MEDIAN_DIFFERENCE
    margin = single_margin / np.sqrt(counts[groups])
    clipped = np.clip(estimates, told - margin, told + margin)
    return np.where(np.isfinite(clipped), clipped, estimates)
