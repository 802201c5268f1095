"""Convert any kind of frame to pandas, and read its columns as the candidates of ``among``."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from rbfsearch.domain.candidates import ABSENT
from rbfsearch.frames.cells import ChoiceReader, is_blank, show
from rbfsearch.frames.columns import find_variables
from rbfsearch.space import Space
from rbfsearch.space.axes import map_distinct
from rbfsearch.space.choices import ChoiceAxis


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
            columns[axis.name] = map_distinct(partial(_choice, ChoiceReader(axis.choices)), cells)
        else:
            for row in column.isna().to_numpy().nonzero()[0]:
                cells[row] = ABSENT
    return columns


def _choice(reader: ChoiceReader, cell: Any) -> Any:
    """Return the choice that a cell stands for if there is exactly one, and else the cell."""
    matches = reader.matches(cell)
    return matches[0] if len(matches) == 1 else ABSENT if is_blank(cell) else cell
