"""The paper's treatment of values before interpolation: clipping and scaling (its section 4).

Its thresholds compare magnitudes, and so depend on the objective's units and offset. Here they
compare gaps above the least value.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats

# The gap at this quantile of the positive gaps is the unit in which the thresholds are measured.
UNIT_QUANTILE = 0.1
CLIP_ABOVE = 1e3
LOG_ABOVE = 1e6


def half_gaps(losses: Floats) -> Floats:
    """Return half of each loss's excess over the least finite one, which cannot overflow.

    A failure stays NaN, and minus infinity counts as the least.
    """
    least = losses[np.isfinite(losses)].min(initial=np.finfo(float).max)
    return np.asarray(np.maximum(losses / 2 - least / 2, 0))


def typical_gap(losses: Floats) -> float:
    """Return the median of the positive `half_gaps`, or 1 if there is none."""
    gaps = half_gaps(losses)
    positive = np.sort(gaps[gaps > 0])
    return float(positive[(len(positive) - 1) // 2]) if len(positive) else 1.0


def scale_values(losses: Floats) -> Floats:
    """Map losses to [0, 1], keeping their order; failures become 1.

    If the largest gap dwarfs the unit, those above the median are clipped to it. If the median
    does too, by far, the scale is logarithmic.
    """
    gaps = half_gaps(losses)
    positive = np.sort(gaps[gaps > 0])
    if len(positive):
        unit = positive[int(UNIT_QUANTILE * len(positive))]
        median, top = typical_gap(losses), positive[-1]
        if top / CLIP_ABOVE > unit:
            gaps, top = np.minimum(gaps, median), median
        if median / LOG_ABOVE > unit:
            gaps = np.log(gaps / 2 + unit / 2) - np.log(unit / 2)
            top = np.nanmax(gaps)
        gaps = gaps / top
    return np.where(np.isnan(gaps), 1.0, gaps)
