"""Increasing maps that make told values easier to model, whatever their units and offset."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox1p

from rbfsearch.arrays import Floats
from rbfsearch.surrogate.kernels import TINY
from rbfsearch.surrogate.system import Factorisation
from rbfsearch.surrogate.values import half_gaps

# A gap this many times the next smaller one is a penalty or a divergence, not a slope.
CLIFF = 1e4
# Gaps below a cliff that it takes to believe in it: two points can be close by luck.
CLIFF_FOOT = 2
LARGEST = 1e50
# A constraint keeps its shape up to this many times its median size, and is logarithmic beyond.
CONSTRAINT_REACH = 5.0


def _soft_cap(values: Floats) -> Floats:
    """Keep values up to 1, and continue smoothly as their logarithm."""
    return np.minimum(values, 1) + np.log(np.maximum(values, 1))


def _well(gaps: Floats) -> Floats:
    """Stretch the poor values, among which the rim of a narrow well is hard to see."""
    capped = _soft_cap(gaps)
    return np.asarray(-np.log1p(-capped / (1.1 * capped.max())))


def _power(exponent: float, shift: float) -> Callable[[Floats], Floats]:
    """Return Box and Cox's map of ``1 + gap / shift``; for exponent 0, its logarithm."""
    return lambda gaps: np.asarray((shift if exponent else 1) * boxcox1p(gaps / shift, exponent))


class Warp(NamedTuple):
    """A map of relative gaps, and its handicap in log likelihood against winning by chance."""

    function: Callable[[Floats], Floats]
    handicap: float = 0.0

    def __call__(self, gaps: Floats) -> Floats:
        """Return the warped gaps."""
        return self.function(gaps) if gaps.any() else gaps


# The first of each family serves until there is something to choose by.
GLOBAL_WARPS = (
    Warp(_soft_cap),
    Warp(_power(1, 1), 1.0),
    Warp(_power(0, 1)),
    Warp(_power(0, 0.2), 0.5),
    Warp(_power(0, 0.03), 1.5),
    Warp(lambda gaps: np.log1p(np.log1p(gaps))),
    Warp(_well, 1.0),
    Warp(_power(0.5, 0.05), 0.5),
    Warp(_power(0, 0.003), 2.5),
)
# Near a minimum, squaring turns a cone into a quadratic, and a root does so for a quartic.
LOCAL_WARPS = (
    Warp(_power(1, 1), -2.0),
    Warp(_power(2, 0.2)),
    Warp(_power(2, 1)),
    Warp(_power(2, 4)),
    Warp(_power(0.5, 0.03)),
    Warp(_power(0.5, 1)),
    Warp(_power(0, 1)),
    Warp(_power(0, 5)),
)


def relative_gaps(losses: Floats) -> tuple[Floats, float]:
    """Return each loss's excess over the least, as a share of the median excess.

    What lies above a cliff is brought down to just above its foot, so that it cannot drown the
    differences below. The median excess is returned too, halved so that it is finite.
    """
    gaps = half_gaps(losses)
    levels = np.sort(gaps[gaps > 0])
    if not len(levels):
        return gaps, 0.0
    cliffs = np.flatnonzero(levels[CLIFF_FOOT:] / CLIFF > levels[CLIFF_FOOT - 1 : -1])
    for foot in cliffs[::-1] + CLIFF_FOOT - 1:
        low, high = levels[foot], levels[foot + 1]
        gaps = np.where(gaps > low, np.minimum(gaps / high, LARGEST) * (2 * low), gaps)
    unit = float(np.sort(gaps[gaps > 0])[len(levels) // 2])
    return np.minimum(gaps / unit, LARGEST), unit


def likeliest_warp(warps: Sequence[Warp], system: Factorisation, gaps: Floats) -> int:
    """Return the index of the warp under which the gaps at a system's nodes are most probable.

    All share the one factorisation. The slope of a warp turns the density of warped values into
    that of the gaps, which makes them comparable.
    """
    positive = gaps > 0
    nudge = 1e-6 * (1 + gaps[positive])
    arguments = np.append(gaps, gaps[positive] + nudge)
    values, nudged = np.hsplit(np.array([warp.function(arguments) for warp in warps]), [len(gaps)])
    slopes = (nudged - values[:, positive]) / nudge
    energies = np.square(values @ system.whitener.T).sum(axis=1) + TINY
    penalties = len(nudge) * np.log(energies) / 2 - np.log(slopes).sum(axis=1)
    penalties += [warp.handicap for warp in warps]
    return int(np.argmin(np.nan_to_num(penalties, nan=np.inf)))


def unwarp(estimates: Floats, values: Floats, losses: Floats) -> Floats:
    """Map estimates back to losses, along straight lines through the nodes' warped values."""
    finite = np.isfinite(losses)
    knots, first = np.unique(values[finite], return_index=True)
    halves = losses[finite][first] / 2
    if len(knots) < 2:
        return np.full(len(estimates), 2 * halves[0])
    inside = np.clip(estimates, knots[0], knots[-1])
    right = np.searchsorted(knots, inside).clip(1, len(knots) - 1)
    share = (inside - knots[right - 1]) / (knots[right] - knots[right - 1])
    mapped = halves[right - 1] + share * (halves[right] - halves[right - 1])
    # Beyond the nodes, the slope of the nearest quarter of them is steadier than the last pair's.
    span = max(len(knots) // 4, 1)
    for end, inner in ((0, span), (-1, -1 - span)):
        beyond = (inside == knots[end]) * (estimates - inside) / (knots[end] - knots[inner])
        mapped += beyond * (halves[end] - halves[inner])
    return np.asarray(np.nan_to_num(2 * mapped))


def scale_constraints(constraints: Floats) -> Floats:
    """Bring each column to order one, keeping its zero. NaN becomes its worst violation."""
    sizes = np.where(np.isfinite(constraints) & (constraints != 0), np.abs(constraints), np.inf)
    counts = np.isfinite(sizes).sum(axis=0)
    medians = np.sort(sizes, axis=0)[np.maximum(counts - 1, 0) // 2, np.arange(len(counts))]
    shares = np.abs(constraints) / np.where(counts > 0, medians, 1) / CONSTRAINT_REACH
    scaled = np.sign(constraints) * CONSTRAINT_REACH * _soft_cap(np.minimum(shares, LARGEST))
    known = np.isfinite(constraints)
    worst = np.max(np.abs(scaled), axis=0, where=known, initial=1.0)
    return np.where(known, scaled, np.where(constraints < 0, -worst, worst))
