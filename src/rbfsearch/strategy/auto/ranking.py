"""Order evaluations from best to worst, whatever the objectives and constraints."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import History, nondominated
from rbfsearch.surrogate.warping import scale_constraints


def rank(history: History, rows: Indices, losses: Floats | None = None) -> Indices:
    """Return rows best first: feasible ones by loss, the others by violation, then failures.

    Of several objectives, the front comes first. `losses` stands in for the told ones.
    """
    losses = history.losses[rows] if losses is None else losses
    complete = history.complete[rows]
    merit = losses[:, 0]
    if losses.shape[1] > 1:
        merit = np.argsort(np.argsort(losses, axis=0, kind="stable"), axis=0).sum(axis=1) + 1.0
        merit[np.flatnonzero(complete)[nondominated(losses[complete])]] = 0
    if complete.all():
        return rows[np.argsort(merit, kind="stable")]
    violation = np.maximum(scale_constraints(history.constraints[rows]), 0).sum(axis=1)
    return rows[np.lexsort((merit, violation, ~complete, np.isnan(losses[:, 0])))]
