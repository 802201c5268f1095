"""The rows of a table from another space, which may lack variables or have other values."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.frames.cells import is_blank, show
from rbfsearch.frames.columns import NoValueColumn
from rbfsearch.frames.files import table_of_content
from rbfsearch.frames.reading import Reader
from rbfsearch.frames.table import table_of_frame
from rbfsearch.history import History
from rbfsearch.history.related import NoSharedVariable
from rbfsearch.history.reports import Report
from rbfsearch.space import Axis, Space
from rbfsearch.space.choices import ChoiceAxis
from rbfsearch.space.variables import ordinary


def read_overlap(source: Any, space: Space, signs: Floats) -> Iterator[Report]:
    """Yield the finished rows of a DataFrame or of a file's bytes, with the variables they have."""
    # The table's conditions may differ from those of the space, so every filled cell is read.
    flat = {name: replace(ordinary(each), when=None) for name, each in space.variables.items()}
    history, is_file = History(Space(flat), signs), isinstance(source, bytes)
    if not is_file and not len(source):
        return iter(())
    read = table_of_content if is_file else table_of_frame
    try:
        table = read(source, history, "value", costs=False)
    except NoValueColumn as error:
        names = ["value"] if len(signs) == 1 else [f"value_{k}" for k in range(len(signs))]
        raise ValueError(
            f"its columns are {show(error.headers)}; name those of the objectives {names}, with "
            "values in this run's direction, or give the run itself and not its table"
        ) from None
    layout = table.layout
    if not layout.params:
        prefixed = [text for text in layout.headers if re.match("params?_", text)]
        others = [text for column, text in enumerate(layout.headers) if column not in layout.used]
        raise NoSharedVariable.between([t.partition("_")[2] for t in prefixed] or others, flat)
    reader = _LenientReader(table, history)
    for warning in reader.warnings:
        warnings.warn(warning, stacklevel=1)
    return reader.drain()


class _LenientReader(Reader):
    """Keeps rows that lack a variable or a constraint, and values that the space does not allow."""

    def _reports(self, rows: Indices) -> Iterator[Report]:
        """Keep the state ``infeasible``, since the other run's rule and limits are not known."""
        column = self._layout.state
        for row, report in zip(rows, super()._reports(rows), strict=True):
            report.allowed = column is None or self._table.columns[column][row] != "infeasible"
            yield report

    def _skip_incomplete(self, row: Any, name: str) -> None:
        pass

    def _check(self) -> None:
        pass

    def _value(self, axis: Axis, cell: Any, *, measured: bool) -> Any:
        is_word = isinstance(cell, str) and not re.search(r"[\d=]", cell) and not is_blank(cell)
        if is_word and not isinstance(axis, ChoiceAxis):  # Such as "auto", for what is now a number
            return cell
        return super()._value(axis, cell, measured=True)
