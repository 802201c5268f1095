"""From losses to values that are free of units and offset, and back."""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np

from rbfsearch.common.arrays import Floats

# A gap this many times the next smaller one is a penalty or a divergence, not a slope.
PENALTY_RATIO = 1e4
# Relative values stop here, so that their squares and sums stay finite.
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

    Penalties are first scaled down to twice the largest gap below them, so that they cannot drown
    the differences there. It takes two such gaps, since one can be small by luck.
    """
    halves = gaps(losses / 2)  # Halved, so that the widest range of floats keeps its order.
    levels = np.sort(halves[halves > 0])
    if not len(levels):
        return halves, 0.0
    for jump in np.flatnonzero(levels[2:] / PENALTY_RATIO > levels[1:-1])[::-1] + 1:
        low, high = levels[jump], levels[jump + 1]
        halves = np.where(halves > low, np.minimum(halves / high, MAX_RELATIVE) * 2 * low, halves)
    half_median = float(np.sort(halves[halves > 0])[len(levels) // 2])
    return np.minimum(halves / half_median, MAX_RELATIVE), min(2 * half_median, sys.float_info.max)


def polyline(inputs: Floats, outputs: Floats) -> Callable[[Floats], Floats]:
    """Return the increasing map of straight lines through some pairs; a shift, if all are alike."""
    knots, first = np.unique(inputs, return_index=True)
    levels = outputs[first]
    if len(knots) < 2:
        return lambda x: np.asarray(x - knots.sum() + levels.sum())
    # Beyond the knots, the slope of the nearest quarter of them is steadier than the last pair's.
    span = max(len(knots) // 4, 1)
    ends = [(levels[a] - levels[b], knots[a] - knots[b]) for a, b in ((0, span), (-1, -1 - span))]

    def follow(x: Floats) -> Floats:
        inside = x.clip(knots[0], knots[-1])
        right = np.searchsorted(knots, inside).clip(1, len(knots) - 1)
        share = (inside - knots[right - 1]) / (knots[right] - knots[right - 1])
        mapped = levels[right - 1] + share * (levels[right] - levels[right - 1])
        for beyond, (rise, run) in zip((x < inside, x > inside), ends, strict=True):
            mapped += beyond * (x - inside) / run * rise
        return np.asarray(mapped)

    return follow


def to_losses(estimates: Floats, values: Floats, losses: Floats) -> Floats:
    """Undo any increasing map from `losses` to `values`, along straight lines through them."""
    finite = np.isfinite(losses)
    if not np.ptp(values[finite] if finite.any() else 0):
        return np.full(len(estimates), losses[finite][:1].sum())
    # Halved, so that differences between the largest floats stay finite.
    return np.asarray(np.nan_to_num(2 * polyline(values[finite], losses[finite] / 2)(estimates)))


def ranks(values: Floats) -> Floats:
    """Return the share of the values that lies below each, where a tie counts as half."""
    below, up_to = (np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
    return np.asarray((below + up_to) / (2 * len(values)))


def soft_cap(values: Floats) -> Floats:
    """Keep values up to 1, and continue smoothly as their logarithm."""
    return np.minimum(values, 1) + np.log(np.maximum(values, 1))


def constraint_sizes(constraints: Floats) -> Floats:
    """Return each column's median magnitude, among its values that are finite and not zero."""
    usable = np.isfinite(constraints) & (constraints != 0)
    sizes, counts = np.sort(np.where(usable, np.abs(constraints), np.inf), axis=0), usable.sum(0)
    return np.where(counts, sizes[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))], 1)


def scale_constraints(constraints: Floats, linear: float = LINEAR_CONSTRAINT) -> Floats:
    """Bring each column to order one, keeping its zero. NaN becomes its worst violation."""
    known = np.isfinite(constraints)
    shares = np.minimum(np.abs(constraints) / constraint_sizes(constraints) / linear, MAX_RELATIVE)
    scaled = np.sign(constraints) * linear * soft_cap(shares)
    worst = np.max(np.abs(scaled), axis=0, where=known, initial=1.0)
    return np.where(known, scaled, np.where(constraints < 0, -worst, worst))
