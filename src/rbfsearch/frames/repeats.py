"""Rows that were told before, as when a sheet that has grown is told again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from rbfsearch.common.arrays import Floats
from rbfsearch.frames.cells import DIGITS_KEPT, show
from rbfsearch.history import Evaluation, History
from rbfsearch.history.reports import Report


def about_repeats(history: History, reports: Iterable[Report]) -> list[str]:
    """Return a warning if any report has the settings and values of an earlier result.

    Such a report may be a replicate, so it is told all the same. A report for a pending point was
    asked for again, and does not count as a repeat.
    """
    if not len(history):
        return []
    # Only earlier results with one of the table's values are looked at, as the history may be long.
    losses = history.signs[0] * np.array([report.values[0] for report in reports])
    rows = np.flatnonzero(np.isin(_coarse(history.losses[:, 0]), _coarse(losses)))
    told = Counter(_key(history.modeled[row]) for row in rows.tolist())
    repeats = []
    for position, report in enumerate(reports if told else (), len(history.evaluations)):
        if told[key := _key(report)] and not is_pending(history, report):
            told[key] -= 1
            repeats.append(position)
    if not repeats:
        return []
    span = range(repeats[0], repeats[-1] + 1)
    index = show(span if len(span) == len(repeats) else repeats)
    warning = (
        f"{len(repeats)} of the rows were already told, with the same settings and values, and "
        f"now count twice; unless they are replicates, call forget({index}) and tell only new rows"
    )
    return [warning]


def is_pending(history: History, report: Report) -> bool:
    """Whether a report with canonical params would settle a pending point."""
    if report.outside or not history.n_pending:
        return False
    return history.find_pending(*history.space.accept(report.params)) is not None


def _coarse(losses: Floats) -> NDArray[np.float32]:
    """Drop the digits that a file may have changed, and make all failures equal."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(losses.astype(np.float32), nan=np.inf, posinf=np.inf)


def _key(result: Evaluation | Report) -> Hashable:
    """Return what a file keeps of a result's settings and values."""
    items = (*(result.params[name] for name in sorted(result.params)), *result.values)
    return "\0".join(f"{x:.{DIGITS_KEPT}g}" if isinstance(x, float) else repr(x) for x in items)
