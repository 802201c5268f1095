"""The nodes that the paper's methods interpolate, and the kernels that they may use."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.history import History
from rbfsearch.search.criteria import MIN_DISTANCE
from rbfsearch.surrogate.kernels import KERNELS, Kernel, Linear, squared_distances
from rbfsearch.surrogate.system import Interpolant, System
from rbfsearch.surrogate.values import half_gaps, scale_values

MAX_NODES = 250
# Restoration tries removing this many of the newest nodes, since each try is a factorisation.
MAX_SUSPECTS = 16
# About the rounding error of the matrix: it lets Cholesky through where the paper's LU gets by.
RIDGE = 1e-12
# Gaps above the least loss that exceed the next smaller one by this factor are penalties.
PENALTY_JUMP = 1e4
# The kernels of automatic selection, with their shapes. The first serves until it can begin.
SHORT_LIST = {
    "thin_plate_spline": (0.1,),
    "cubic": (0.1,),
    "multiquadric": (0.1, 1.0),
    "linear": (0.1,),
    "gaussian": (0.1, 1.0),
}


def candidate_kernels(name: str, shape: float | None) -> list[Kernel]:
    """Return the kernels that the settings allow."""
    listed = SHORT_LIST if name == "auto" else {name: (Kernel.shape,)}
    return [
        KERNELS[kind](gamma)
        for kind, shapes in listed.items()
        for gamma in (shapes if shape is None else [shape])
    ]


def _factorise(features: Floats, kernel: Kernel) -> System | None:
    """Return the system on some nodes, or None if it is singular."""
    try:
        return System(features, kernel, RIDGE)
    except np.linalg.LinAlgError:
        return None


class Nodes:
    """A bounded, well-separated choice among some rows of the history.

    Attributes
    ----------
    rows : ndarray of int, shape (k,)
        From the least loss to the failures.
    features : ndarray of shape (k, n)
    values : ndarray of shape (k,)
        Scaled to [0, 1].
    """

    def __init__(self, history: History, rows: Indices) -> None:
        self.history = history
        rows = _bounded(rows, history.losses[rows, 0])
        features = history.space.embed(history.points[rows])
        apart = _apart(features)
        self.rows, self.features = rows[apart], features[apart]
        self.values = scale_values(history.losses[self.rows, 0])

    def factorise(self, kernel: Kernel) -> System | None:
        """Return the system on the nodes, or None if it is singular."""
        return _factorise(self.features, kernel)

    def culprit(self, kernel: Kernel) -> int | None:
        """Return the newest row, never the best, without which a singular system is solvable."""
        for node in 1 + np.argsort(-self.rows[1:])[:MAX_SUSPECTS]:
            if _factorise(np.delete(self.features, node, axis=0), kernel):
                return int(self.rows[node])
        return None

    def interpolate(self, kernel: Kernel, pending: Floats) -> Interpolant | None:
        """Return the interpolant, or None if its system is singular.

        Each pending point is a temporary node, at the interpolant's value there or the least
        value, whichever is greater (paper, section 4.6).
        """
        system = self.factorise(kernel)
        if system is None:
            return None
        interpolant = Interpolant(system, self.values)
        if not len(pending):
            return interpolant
        temporary = self.history.space.embed(pending)
        features = np.vstack([self.features, temporary])
        values = np.concatenate([self.values, np.maximum(interpolant(temporary), 0)])
        apart = _apart(features)
        system = _factorise(features[apart], kernel)
        return None if system is None else Interpolant(system, values[apart])


def estimate(history: History, kernel: Kernel, points: Floats) -> Floats:
    """Return the losses that an interpolant of the finite, unclipped ones gives at points.

    Huge penalties would ripple through all of it, so they count only where one is the nearest node.
    """
    losses = history.losses[:, 0]
    nodes = Nodes(history, np.flatnonzero(np.isfinite(losses)))
    gaps, features = half_gaps(losses[nodes.rows]), history.space.embed(points)
    halves = _interpolate(nodes.features, gaps, kernel, features)
    cliffs = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] / PENALTY_JUMP > gaps[:-1]))
    for count in cliffs[::-1] + 1:
        below = squared_distances(features, nodes.features).argmin(axis=1) < count
        halves[below] = _interpolate(nodes.features[:count], gaps[:count], kernel, features[below])
    return np.asarray(losses[nodes.rows[0]] + halves + halves)


def _interpolate(nodes: Floats, gaps: Floats, kernel: Kernel, features: Floats) -> Floats:
    # The linear kernel is far from singular at the least distance between nodes.
    system = _factorise(nodes, kernel) or System(nodes, Linear())
    top = gaps.max() or 1.0
    return np.asarray(top * Interpolant(system, gaps / top)(features))


def _bounded(rows: Indices, losses: Floats) -> Indices:
    """Keep the best third of `MAX_NODES`, the newest third, and an even sample of the rest."""
    order = np.argsort(losses, kind="stable")
    if len(rows) <= MAX_NODES:
        return rows[order]
    kept = np.zeros(len(rows), dtype=bool)
    kept[order[: MAX_NODES // 3]] = kept[-MAX_NODES // 3 :] = True
    rest = np.flatnonzero(~kept)
    kept[rest[np.linspace(0, len(rest) - 1, MAX_NODES - kept.sum(), dtype=np.intp)]] = True
    return np.asarray(rows[order[kept[order]]])


def _apart(features: Floats) -> Mask:
    """Mark the rows that have no earlier row within the least distance between nodes."""
    close = squared_distances(features, features) < MIN_DISTANCE**2
    np.fill_diagonal(close, True)
    return np.asarray(close.argmax(axis=1) == np.arange(len(features)))
