"""Map losses to values that are free of units and offset, and back.

A loss's gap is its excess over the least loss.
"""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np

from rbfsearch.common.arrays import Floats

# A gap this many times the next smaller one is taken for a penalty value or a diverged run.
PENALTY_RATIO = 1e4
# Relative values are capped at this size, so that their squares and sums stay finite.
MAX_RELATIVE = 1e50
# A constraint keeps its shape up to this many times its median size, and is logarithmic beyond.
LINEAR_CONSTRAINT = 5.0


def gaps(losses: Floats) -> Floats:
    """Return each loss's excess over the least finite one, up to the largest float.

    A failure stays NaN, and minus infinity counts as the least.
    """
    least = losses[np.isfinite(losses)].min(initial=sys.float_info.max)
    return np.asarray((losses - least).clip(0, sys.float_info.max))


def median_gap(losses: Floats) -> float:
    """Return the lower median of the positive `gaps`, or 0 if there is none."""
    positive = np.sort((excess := gaps(losses))[excess > 0])
    return float(positive[(len(positive) - 1) // 2]) if len(positive) else 0.0


def relative_gaps(losses: Floats) -> tuple[Floats, float]:
    """Return the `gaps` as shares of their median, and that median.

    Penalty values are first scaled down, so that the least of them is twice the largest ordinary
    gap. Otherwise the differences among ordinary gaps would be negligible beside them. At least two
    positive gaps must lie below a penalty, since a single gap can be tiny by chance.
    """
    # Losses are halved, so that a difference between the largest floats does not overflow.
    halves = gaps(losses / 2)
    positive = np.sort(halves[halves > 0])
    if not len(positive):
        return halves, 0.0
    for jump in np.flatnonzero(positive[2:] / PENALTY_RATIO > positive[1:-1])[::-1] + 1:
        low, high = positive[jump], positive[jump + 1]
        halves = np.where(halves > low, np.minimum(halves / high, MAX_RELATIVE) * 2 * low, halves)
    half_median = float(np.sort(halves[halves > 0])[len(positive) // 2])
    return np.minimum(halves / half_median, MAX_RELATIVE), min(2 * half_median, sys.float_info.max)


def piecewise_linear(inputs: Floats, outputs: Floats) -> Callable[[Floats], Floats]:
    """Return the increasing piecewise linear map from some inputs to their outputs.

    If all inputs are equal, the map is a shift.
    """
    knots, first = np.unique(inputs, return_index=True)
    heights = outputs[first]
    if len(knots) < 2:
        return lambda x: np.asarray(x - knots.sum() + heights.sum())
    # Extrapolate with the mean slope over the outermost quarter of the knots, which is steadier
    # than the slope between the last two.
    span = max(len(knots) // 4, 1)
    ends = [(heights[a] - heights[b], knots[a] - knots[b]) for a, b in ((0, span), (-1, -1 - span))]

    def interpolate(x: Floats) -> Floats:
        inside = x.clip(knots[0], knots[-1])
        right = np.searchsorted(knots, inside).clip(1, len(knots) - 1)
        share = (inside - knots[right - 1]) / (knots[right] - knots[right - 1])
        mapped = heights[right - 1] + share * (heights[right] - heights[right - 1])
        for beyond, (rise, run) in zip((x < inside, x > inside), ends, strict=True):
            mapped += beyond * (x - inside) / run * rise
        return np.asarray(mapped)

    return interpolate


def to_losses(estimates: Floats, values: Floats, losses: Floats) -> Floats:
    """Turn estimates of `values` into losses, by interpolating between `values` and `losses`."""
    finite = np.isfinite(losses)
    if not np.ptp(values[finite] if finite.any() else 0):
        return np.full(len(estimates), losses[finite][:1].sum())
    # Halved, so that differences between the largest floats stay finite.
    to_halves = piecewise_linear(values[finite], losses[finite] / 2)
    return np.asarray(np.nan_to_num(2 * to_halves(estimates)))


def ranks(values: Floats) -> Floats:
    """Return the share of the values that lies below each, where a tie counts as half."""
    below, up_to = (np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
    return np.asarray((below + up_to) / (2 * len(values)))


def soft_cap(values: Floats) -> Floats:
    """Return x up to 1, and 1 + log x above 1."""
    return np.minimum(values, 1) + np.log(np.maximum(values, 1))


def constraint_sizes(constraints: Floats) -> Floats:
    """Return each column's median magnitude, among its values that are finite and not zero."""
    usable = np.isfinite(constraints) & (constraints != 0)
    sizes, counts = np.sort(np.where(usable, np.abs(constraints), np.inf), axis=0), usable.sum(0)
    return np.where(counts, sizes[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))], 1)


def scale_constraints(constraints: Floats, linear: float = LINEAR_CONSTRAINT) -> Floats:
    """Scale each column to order one, keeping its signs. NaN becomes its worst violation.

    The scale is linear up to `linear` times the column's median size, and logarithmic beyond.
    """
    known = np.isfinite(constraints)
    shares = np.minimum(np.abs(constraints) / constraint_sizes(constraints) / linear, MAX_RELATIVE)
    scaled = np.sign(constraints) * linear * soft_cap(shares)
    worst = np.max(np.abs(scaled), axis=0, where=known, initial=1.0)
    return np.where(known, scaled, np.where(constraints < 0, -worst, worst))
