"""The cells that `tell_history` reads, in one form for frames and files."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfsearch.common.arrays import Floats
from rbfsearch.frames.columns import Layout, find_layout
from rbfsearch.frames.summaries import summary_labels
from rbfsearch.history import History
from rbfsearch.space.choices import ChoiceAxis

# Rows are read from a file, and turned into reports, this many at a time. So a file's unused
# columns are never all in memory, and a block is freed before the garbage collector has to scan it.
BLOCK_ROWS = 200


@dataclass(frozen=True)
class Table:
    """The columns of a frame or a file that have a role.

    Attributes
    ----------
    layout : Layout
    labels : sequence
        What messages call each row.
    columns : dict of int to ndarray of objects
        Copies of the columns that have a role, by position.
    summary_labels : dict
        For any column, the cells that name a statistic, by the position of their row.
    stored : callable or None
        For a file, a function that returns what that type of file keeps of an object.
    """

    layout: Layout
    labels: Sequence[Any]
    columns: dict[int, NDArray[np.object_]]
    summary_labels: dict[int, dict[int, str]]
    stored: Callable[[Any], Hashable] | None = None

    def floats(self, column: int) -> Floats:
        """Return the cells of a column that are floats, and NaN for the others."""
        cells = self.columns[column]
        return np.fromiter((c if type(c) is float else math.nan for c in cells), float, len(cells))

    def where(self, row: int | np.intp, column: int) -> str:
        """Say where a cell is."""
        return f"row {self.labels[int(row)]}, column {self.layout.headers[column]!r}"


def table_of_frame(
    frame: pd.DataFrame, history: History, value: str | Sequence[str], *, costs: bool
) -> Table:
    """Copy the columns that have a role. For summary labels, the index counts as column -1."""
    layout = find_layout(
        frame.columns, lambda c: frame.iloc[:, c].array, history, value, costs=costs
    )
    labels = list(frame.index)
    statistics = {-1: summary_labels(labels)}
    if not frame.index.is_unique:  # as after `concat`
        labels = [f"{label} (position {position})" for position, label in enumerate(labels)]
    # Choices keep NumPy's types, which show that a 1.0 may have been a 1.
    choices = {layout.params.get(a.name) for a in history.space.axes if isinstance(a, ChoiceAxis)}
    columns, used = {}, set(layout.used)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            statistics[position] = summary_labels(column.tolist())
        if position in used:
            is_plain = column.dtype.kind in "if" and position not in choices
            cells = column.tolist() if is_plain else column.array
            columns[position] = np.fromiter(cells, object, len(column))
    return Table(layout, labels, columns, statistics)
