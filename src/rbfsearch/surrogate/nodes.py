"""Choose a bounded set of nodes, so that a suggestion's cost does not grow with the history."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.surrogate.kernels import squared_distances


def evenly_spaced(count: int, limit: int) -> Indices:
    """Return up to `limit` evenly spaced positions among `count`."""
    return np.linspace(0, count - 1, min(count, limit)).astype(np.intp)


def select_nodes(ranked: Indices, limit: int) -> Indices:
    """Keep up to `limit` of some rows, which are given and returned best first.

    A third are the best rows, a third the newest, and the rest an even sample. The newest rows stay
    however poor they are, or the search would return to their points.
    """
    if len(ranked) <= limit:
        return ranked
    kept = ranked >= np.partition(ranked, -(limit // 3))[-(limit // 3)]
    kept[: limit // 3] = True
    others = np.flatnonzero(~kept)
    kept[others[evenly_spaced(len(others), limit - int(kept.sum()))]] = True
    return np.asarray(ranked[kept])


def separated(inputs: Floats, distance: float) -> Mask:
    """Mark the rows to keep so that no two are within `distance`, preferring earlier ones."""
    close = squared_distances(inputs, inputs) < distance**2
    np.fill_diagonal(close, False)
    kept = np.ones(len(inputs), dtype=bool)
    for row in np.flatnonzero(close.any(axis=1)).tolist():
        if kept[row]:
            kept[row + 1 :] &= ~close[row, row + 1 :]
    return kept
