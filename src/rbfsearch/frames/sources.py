"""Whatever a user holds a table in, as a DataFrame; and its columns as candidates."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfsearch.common.arrays import Floats
from rbfsearch.domain.catalog import ABSENT
from rbfsearch.frames.cells import ChoiceReader, is_blank, show
from rbfsearch.frames.columns import Layout, find_variables
from rbfsearch.frames.summaries import summary_labels
from rbfsearch.space import Space
from rbfsearch.space.choices import ChoiceAxis, is_one_plain_type


@dataclass(frozen=True)
class Cells:
    """The part of a table that `tell_history` reads.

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
        For a file, what its type keeps of an object.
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


def frame_cells(table: pd.DataFrame, layout: Layout, space: Space) -> Cells:
    """Return the cells of a frame. Its index counts as the column -1."""
    labels = list(table.index)
    found = {-1: summary_labels(labels)}
    if not table.index.is_unique:  # as after `concat`
        labels = [f"{label} (position {position})" for position, label in enumerate(labels)]
    # Choices keep NumPy's types, which show that a 1.0 may have been a 1.
    choices = {layout.params.get(a.name) for a in space.axes if isinstance(a, ChoiceAxis)}
    columns, used = {}, set(layout.used)
    for position, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "O":
            found[position] = summary_labels(column.tolist())
        if position in used:
            is_plain = column.dtype.kind in "if" and position not in choices
            cells = column.tolist() if is_plain else column.array
            columns[position] = np.fromiter(cells, object, len(column))
    return Cells(layout, labels, columns, found)


def as_table(frame: Any, argument: str) -> pd.DataFrame:
    """Return a DataFrame of any frame, dict of columns or list of rows."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if hasattr(frame, "to_pydict"):  # Arrow
        frame = frame.to_pydict()
    elif hasattr(frame, "to_dicts"):  # polars, whose own way to pandas needs Arrow
        frame = frame.to_dict(as_series=False)
    if not isinstance(frame, Mapping | list):
        raise TypeError(
            f"{argument} is {show(frame)}; give a pandas, polars or Arrow frame, such as "
            "study.trials_dataframe(), or a dict of columns"
        )
    try:
        # As objects, since inferring a type can round integers and convert dates.
        return pd.DataFrame(dict(frame) if isinstance(frame, Mapping) else frame, dtype=object)
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} is {show(frame)}, which is no table ({error}); give a dict of columns of "
            "one length, or a list with one dict per row"
        ) from None


def read_columns(table: pd.DataFrame, space: Space) -> dict[str, list[Any]]:
    """Return the values of each variable, with `ABSENT` for a blank or a missing column."""
    positions, columns = find_variables(table.columns, list(space.variables)), {}
    for axis in space.axes:
        if axis.name not in positions:
            columns[axis.name] = [ABSENT] * len(table)
            continue
        column = table.iloc[:, positions[axis.name]]
        cells = columns[axis.name] = column.tolist()
        if isinstance(axis, ChoiceAxis):
            columns[axis.name] = _choices(cells, ChoiceReader(axis.choices))
        else:
            for row in column.isna().to_numpy().nonzero()[0]:
                cells[row] = ABSENT
    return columns


def _choices(cells: list[Any], reader: ChoiceReader) -> list[Any]:
    """Put the choice in the place of each cell that stands for exactly one."""

    def read(cell: Any) -> Any:
        matches = reader.matches(cell)
        return matches[0] if len(matches) == 1 else ABSENT if is_blank(cell) else cell

    keys = cells if is_one_plain_type(cells) else list(map(id, cells))
    known = {key: read(cell) for key, cell in dict(zip(keys, cells, strict=True)).items()}
    return list(map(known.__getitem__, keys))
