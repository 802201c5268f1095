"""Read a CSV or xlsx file as a table. Its header is the row that names the most variables."""

from __future__ import annotations

import os
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from rbfsearch.frames.cells import is_blank, show, stored_in_text, stored_in_workbook
from rbfsearch.frames.columns import Layout, count_known, find_layout
from rbfsearch.frames.notation import Notation
from rbfsearch.frames.sheets import (
    MAX_BYTES,
    Row,
    Sheet,
    UnclosedQuote,
    text_sheets,
    too_large,
    workbook_sheets,
)
from rbfsearch.frames.summaries import summary_labels
from rbfsearch.frames.table import BLOCK_ROWS, Table
from rbfsearch.history import History
from rbfsearch.space import Space

# The header must be among the first this many rows that are not empty.
HEADER_ROWS = 200
# The first bytes of an xlsx file, and of an xls file or a workbook with a password.
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def table_of_file(
    path: str | os.PathLike[str], history: History, value: str | Sequence[str], *, costs: bool
) -> Table:
    """Return the cells below the header, labeled with the numbers of their rows in the file."""
    return table_of_content(_read_bytes(path), history, value, costs=costs)


def table_of_content(
    content: bytes, history: History, value: str | Sequence[str], *, costs: bool
) -> Table:
    """Do as `table_of_file`, given the file's bytes."""
    space = history.space
    values = [str(name) for name in value] if isinstance(value, list | tuple) else [str(value)]
    sheet, position = _find_header(_sheets(content, space, values), list(space.variables), values)
    del content  # The sheets have what they need of it.
    _, header = next(islice(sheet.rows(), position, None))

    def rows() -> Iterator[Row]:
        return _full_rows(sheet, islice(sheet.rows(), position + 1, None), len(header))

    headers = ["" if label is None else label for label in header]
    layout = find_layout(
        headers, lambda column: (row[column] for _, row in rows()), history, value, costs=costs
    )
    return _collect(sheet, rows(), layout, space)


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    with Path(path).expanduser().open("rb") as file:
        if (size := os.fstat(file.fileno()).st_size) > MAX_BYTES:
            raise too_large()
        return file.read() if size else file.read(MAX_BYTES + 1)  # A pipe has no size.


def _sheets(content: bytes, space: Space, values: Sequence[str]) -> list[Sheet]:
    if len(content) > MAX_BYTES:
        raise too_large()
    if content.startswith(_OLD_WORKBOOK):
        raise ValueError("it is an old or a locked workbook; save it as xlsx without a password")
    choices = (choice for axis in space.axes for choice in getattr(axis, "choices", ())[:1000])
    words = [*space.variables, *values, *(each for each in choices if isinstance(each, str))]
    return workbook_sheets(content) if content.startswith(_ZIP) else text_sheets(content, words)


def _collect(sheet: Sheet, rows: Iterator[Row], layout: Layout, space: Space) -> Table:
    """Gather the columns that have a role, a block of rows at a time, and read their numbers."""
    notation, labels = Notation(layout, space, sheet.separator), array("q")
    lists: dict[int, list[Any]] = {column: [] for column in layout.used}
    statistics: dict[int, dict[int, str]] = {}
    while block := list(islice(rows, BLOCK_ROWS)):
        for column, cells in enumerate(zip_longest(*(row for _, row in block))):
            statistics.setdefault(column, {}).update(summary_labels(cells, start=len(labels)))
            if column in lists:
                lists[column] += notation.read_plain(column, cells)
        labels.extend(number for number, _ in block)
    columns = {c: np.fromiter(lists.pop(c), object, len(labels)) for c in layout.used}
    notation.read_rest(columns)
    in_workbook = partial(stored_in_workbook, by_pandas=layout.is_history)
    stored = in_workbook if sheet.title else stored_in_text
    return Table(layout, labels, columns, statistics, stored)


def _find_header(sheets: list[Sheet], names: list[str], values: Sequence[str]) -> tuple[Sheet, int]:
    """Return the sheet with the row that names the most columns, and that row's position."""
    tops = list(map(_top_rows, sheets))
    counts = [[count_known(cells, names, values) for cells in top] for top in tops]
    if not (most := max((max(each, default=0) for each in counts), default=0)):
        first = next((f"its first row is {show(top[0])}" for top in tops if top), "it is empty")
        raise ValueError(
            f"{first}; give it a header row with the columns {show([*names, *values])}"
        )
    found = [(s, each.index(most)) for s, each in zip(sheets, counts, strict=True) if most in each]
    if len(titles := [sheet.title for sheet, _ in found if sheet.title]) > 1:
        raise ValueError(
            f"the sheets {show(titles)} each have such a table; give one of them, as "
            f"pandas.read_excel(path, sheet_name={titles[0]!r})"
        )
    return found[0]


def _top_rows(sheet: Sheet) -> list[list[Any]]:
    rows = []
    with suppress(UnclosedQuote):
        for _, cells in islice(sheet.rows(), HEADER_ROWS):
            rows.append(cells)
    return rows


def _full_rows(sheet: Sheet, rows: Iterator[Row], width: int) -> Iterator[Row]:
    """Pad short rows with None, and refuse a row of text whose cells may be in wrong columns.

    A short row usually just lacks its last cells. But with spaces as separators, any of its cells
    could be the missing one; and the last row of a file without a final newline may be cut off.
    """
    too_short = None
    for number, cells in rows:
        too_short = None
        if len(cells) != width and not sheet.title and sum(not is_blank(c) for c in cells) > 1:
            problem = f"row {number} has {len(cells)} cells, and the header {width}"
            if not all(map(is_blank, cells[width:])):
                raise ValueError(
                    f"{problem}; put quotes around any cell that holds {sheet.separator!r}, or "
                    "name the further columns"
                )
            if len(cells) < width:
                too_short = ValueError(f"{problem}; complete or drop it")
        if too_short and sheet.separator == " ":
            raise too_short
        yield number, cells if len(cells) >= width else cells + [None] * (width - len(cells))
    if too_short and sheet.is_cut:
        raise too_short
