"""Order results from best to worst, whatever the objectives and constraints."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, nondominated
from rbfsearch.surrogate.transforms import scale_constraints


def rank(history: History, rows: Indices, losses: Floats | None = None) -> Indices:
    """Return rows best first: feasible ones by loss, the others by violation, then failures.

    With several objectives, the Pareto front comes first, and other rows go by the sum of their
    ranks. `losses`, if given, replaces the told losses of the rows.
    """
    losses = history.losses[rows] if losses is None else losses
    complete = history.complete[rows]
    score = losses[:, 0]
    if losses.shape[1] > 1:
        score = np.argsort(np.argsort(losses, axis=0, kind="stable"), axis=0).sum(axis=1) + 1.0
        score[np.flatnonzero(complete)[nondominated(losses[complete])]] = 0
    if complete.all():
        return rows[np.argsort(score, kind="stable")]
    violation = np.maximum(scale_constraints(history.constraints[rows]), 0).sum(axis=1)
    return rows[np.lexsort((score, violation, ~complete, np.isnan(history.losses[rows, 0])))]


def best_rows(domain: Domain, rows: Indices, losses: Floats | None = None) -> Indices:
    """Return the rows that a step may start from, best first. The first is the incumbent.

    Failures are left out. So are rows outside the domain, unless all of them are outside.
    """
    history = domain.history
    ranked = rank(history, rows, losses)
    ranked = ranked[~np.isnan(history.losses[ranked, 0])]
    matching = domain.contains(ranked)
    return np.asarray(ranked[matching] if matching.any() else ranked)
