"""Order results from best to worst, whatever the objectives and constraints."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, nondominated
from rbfsearch.surrogate.transforms import scale_constraints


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
    return rows[np.lexsort((merit, violation, ~complete, np.isnan(history.losses[rows, 0])))]


def leaders(domain: Domain, rows: Indices, losses: Floats | None = None) -> Indices:
    """Return the rows that a step may build on, best first. The first is the incumbent.

    They have succeeded, and the domain contains them if it contains any.
    """
    history = domain.history
    ranked = rank(history, rows, losses)
    ranked = ranked[~np.isnan(history.losses[ranked, 0])]
    matching = domain.contains(ranked)
    return np.asarray(ranked[matching] if matching.any() else ranked)
