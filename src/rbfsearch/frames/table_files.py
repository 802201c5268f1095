"""A file that a person saved, as a table: the space says which row is its header."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from rbfsearch.frames.cells import is_blank, show
from rbfsearch.frames.columns import count_known
from rbfsearch.frames.sheets import (
    MAX_BYTES,
    Sheet,
    UnclosedQuote,
    text_sheets,
    too_large,
    workbook_sheets,
)
from rbfsearch.space import Space

# Rows that are not empty, among which the header must be.
HEADER_ROWS = 200
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(path: str | os.PathLike[str], space: Space, values: Sequence[str]) -> pd.DataFrame:
    """Return the rows below the header, labeled with their numbers in the file."""
    with Path(path).expanduser().open("rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise too_large()
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise too_large()
    if content.startswith(_OLD_WORKBOOK):
        raise ValueError("it is an old or a locked workbook; save it as xlsx without a password")
    choices = (choice for axis in space.axes for choice in getattr(axis, "choices", ())[:1000])
    words = [*space.variables, *values, *(each for each in choices if isinstance(each, str))]
    sheets = workbook_sheets(content) if content.startswith(_ZIP) else text_sheets(content, words)
    sheet, position = _find_header(sheets, list(space.variables), values)
    (_, header), *rows = islice(sheet.rows(), position, None)
    for number, cells in rows:
        _check_width(sheet, number, cells, len(header), is_last=number == rows[-1][0])
    table = pd.DataFrame(
        [(cells + [None] * len(header))[: len(header)] for _, cells in rows],
        index=[number for number, _ in rows],
        columns=["" if label is None else label for label in header],
        dtype=object,
    )
    table.attrs["separator"] = sheet.separator
    return table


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


def _check_width(sheet: Sheet, number: int, cells: list[Any], width: int, *, is_last: bool) -> None:
    """Refuse a row of text whose cells may have slipped into other columns, or been cut off."""
    if sheet.title or sum(not is_blank(cell) for cell in cells) < 2:
        return
    if not all(map(is_blank, cells[width:])):
        raise ValueError(
            f"row {number} has {len(cells)} cells, and the header {width}; put quotes around "
            f"any cell that holds {sheet.separator!r}, or name the further columns"
        )
    if len(cells) < width and (sheet.separator == " " or (is_last and sheet.is_cut)):
        raise ValueError(
            f"row {number} has {len(cells)} cells, and the header {width}; complete or drop it"
        )
