"""Check a model's estimates against the noise that replicates show.

A model takes for noise whatever it cannot follow, such as a narrow rotated valley. Replicates show
how much of that is really noise, and so how far a told value can be from the truth.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats

FEWEST_PAIRS = 3
# The median of |a - b| for independent standard normal a and b.
MEDIAN_DIFFERENCE = 0.954
# Standard errors within which the truth is taken to lie.
BELIEF = 2.0


def reconciled(estimates: Floats, points: Floats, losses: Floats) -> Floats:
    """Return estimates, each within a few standard errors of what was told at its point."""
    _, groups, counts = np.unique(
        np.nan_to_num(points, nan=-1), axis=0, return_inverse=True, return_counts=True
    )
    groups, told, differences = groups.ravel(), losses.copy(), []
    for group in np.flatnonzero(counts > 1):
        replicates = losses[groups == group]
        told[groups == group] = np.median(replicates)
        differences += np.abs(np.diff(replicates)).tolist()
    if len(differences) < FEWEST_PAIRS:
        return estimates
    room = BELIEF * np.median(differences) / MEDIAN_DIFFERENCE / np.sqrt(counts[groups])
    bounded = np.clip(estimates, told - room, told + room)
    return np.where(np.isfinite(bounded), bounded, estimates)
