"""Choose a bounded set of nodes, so that a suggestion's cost does not grow with the history."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices

# Points in one cell of this side, in the model's own metric, tell it about the same thing.
FINEST_CELL = 0.01
CELL_GROWTH = 2.5
COARSENINGS = 4


def evenly(count: int, most: int) -> Indices:
    """Return up to `most` evenly spaced positions among `count`."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)


def best_and_rest(count: int, most: int) -> Indices:
    """Return the first half of `most` positions in a ranking, and an even sample of the rest."""
    head = min(count, most // 2)
    return np.append(np.arange(head), head + evenly(count - head, most - head))


def thin(scaled: Floats, most: int) -> Indices:
    """Return the positions of up to `most` rows, which are ranked best first.

    Each cell of a grid keeps its best row. The grid coarsens while too many are left.
    """
    # Cells are compared by a projection, since sorting whole rows is slow.
    projection = np.cos(np.arange(1.0, scaled.shape[1] + 1) ** 2)
    offsets = scaled - scaled[0]
    for level in range(COARSENINGS):
        cells = (np.rint(offsets / (FINEST_CELL * CELL_GROWTH**level)) * projection).sum(axis=1)
        kept = np.sort(np.unique(cells, return_index=True)[1])
        if len(kept) <= most:
            break
    return kept[best_and_rest(len(kept), most)]
