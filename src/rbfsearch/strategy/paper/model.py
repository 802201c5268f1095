"""The nodes that the paper's methods interpolate, and the kernels that they may use."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.history import History
from rbfsearch.search.criteria import MIN_DISTANCE
from rbfsearch.surrogate.kernels import KERNELS, Kernel, Linear, squared_distances
from rbfsearch.surrogate.nodes import evenly
from rbfsearch.surrogate.system import Interpolant, System
from rbfsearch.surrogate.values import scale_values
from rbfsearch.surrogate.warping import relative_gaps, unwarp

MAX_NODES = 250
# Restoration tries removing this many of the newest nodes, since each try is a factorisation.
MAX_SUSPECTS = 16
# About the rounding error of the matrix: it lets Cholesky through where the paper's LU gets by.
RIDGE = 1e-12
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
    """Return the losses that an interpolant of the finite, unclipped ones gives at points."""
    nodes = Nodes(history, np.flatnonzero(np.isfinite(history.losses[:, 0])))
    losses = history.losses[nodes.rows, 0]
    gaps = relative_gaps(losses)[0]
    # The linear kernel is far from singular at the least distance between nodes.
    system = nodes.factorise(kernel) or System(nodes.features, Linear())
    return unwarp(Interpolant(system, gaps)(history.space.embed(points)), gaps, losses)


def _bounded(rows: Indices, losses: Floats) -> Indices:
    """Keep the best third of `MAX_NODES`, the newest third, and an even sample of the rest.

    The newest stay however poor they are, or the distance criteria would return to them.
    """
    order = np.argsort(losses, kind="stable")
    if len(rows) <= MAX_NODES:
        return rows[order]
    kept = np.zeros(len(rows), dtype=bool)
    kept[order[: MAX_NODES // 3]] = kept[-MAX_NODES // 3 :] = True
    rest = np.flatnonzero(~kept)
    kept[rest[evenly(len(rest), MAX_NODES - int(kept.sum()))]] = True
    return np.asarray(rows[order[kept[order]]])


def _apart(features: Floats) -> Mask:
    """Mark the rows that have no earlier row within the least distance between nodes."""
    close = squared_distances(features, features) < MIN_DISTANCE**2
    np.fill_diagonal(close, True)
    return np.asarray(close.argmax(axis=1) == np.arange(len(features)))
