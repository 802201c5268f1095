"""Numbers as spreadsheets write them in any country: with either decimal mark, grouped, in percent.

"1,001" is about one or about a thousand. The file's other numbers settle that if they can, and then
the space. If neither does, it is an error.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from rbfsearch.frames.cells import ChoiceReader, plain_letters, show
from rbfsearch.space import Axis
from rbfsearch.space.choices import ChoiceAxis

# By decimal mark. Digits are grouped in threes, or as in India.
_FORMS = {
    mark: re.compile(
        rf"([+-]?)(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other} '\N{{RIGHT SINGLE QUOTATION MARK}}])"
        rf"(?:\d{{2,3}}\3)*\d{{3}})(?:\{mark}(\d*))?([eE][+-]?\d{{1,4}})? ?(%?)"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"[+-]?\d*")


class _Cell(NamedTuple):
    column: int
    text: str


def with_plain_numbers(table: pd.DataFrame, axes: Mapping[int, Axis | None]) -> pd.DataFrame:
    """Return a table in which the numbers of some columns, by position, are as Python writes them.

    A column's axis is that of its variable, or None for a result.
    """
    readings = {
        _Cell(column, text): found
        for column, axis in axes.items()
        for text in _texts(table.iloc[:, column], axis)
        if (found := _readings(text))
    }
    marks = {next(iter(found)) for found in readings.values() if len(found) == 1}
    doubtful = [cell for cell, found in readings.items() if len(set(found.values())) > 1]
    if not marks:
        allowed = (_allowed(readings[cell], axes[cell.column]) for cell in doubtful)
        marks = {each[0] for each in allowed if len(each) == 1}
    if (
        not marks
        and table.attrs.get("separator") == ","
        and not any("," in c.text for c in doubtful)
    ):
        marks = {"."}  # Whoever writes a decimal comma separates cells with something else.
    plain: dict[int, dict[str, str]] = {column: {} for column in axes}
    for cell, found in readings.items():
        numbers = set(found.values()) if len(marks) != 1 or len(found) == 1 else {found[min(marks)]}
        if len(numbers) > 1:
            raise _doubt(table, cell, *sorted(numbers, key=Decimal))
        number = numbers.pop()
        if cell.text.rstrip().endswith("%"):
            share = str(Decimal(number).scaleb(-2))
            if getattr(axes[cell.column], "high", 0) > 1:
                raise _doubt(table, cell, share, number)
            number = share
        plain[cell.column][cell.text] = number
    cells = table.to_numpy(dtype=object, copy=True)
    for column, numbers_by_text in plain.items():
        cells[:, column] = [numbers_by_text.get(cell, cell) for cell in cells[:, column]]
    return pd.DataFrame(cells, table.index, table.columns, dtype=object)


def _texts(cells: pd.Series[Any], axis: Axis | None) -> list[str]:
    """Return the different texts of a column, but for plain integers and choices."""
    texts = [c for c in dict.fromkeys(cells) if isinstance(c, str) and not _PLAIN.fullmatch(c)]
    if not isinstance(axis, ChoiceAxis):
        return texts
    labels = ChoiceReader([choice for choice in axis.choices if isinstance(choice, str)])
    has_numbers = any(isinstance(c, int | float) and not isinstance(c, bool) for c in axis.choices)
    return [text for text in texts if has_numbers and not labels.matches(text)]


def _readings(text: str) -> dict[str, str]:
    """Return the number that a text spells under each decimal mark that it can have."""
    text, found = plain_letters(text).replace("\N{MINUS SIGN}", "-").strip(), {}
    for mark, form in _FORMS.items():
        if match := form.fullmatch(text):
            sign, whole, group, fraction, exponent, _ = match.groups("")
            whole = whole.replace(group, "") if group else whole
            found[mark] = f"{sign}{whole}{f'.{fraction}' if fraction else ''}{exponent}"
    return found


def _allowed(readings: dict[str, str], axis: Axis | None) -> list[str]:
    return [mark for mark, text in readings.items() if axis is None or float(text) in axis]


def _doubt(table: pd.DataFrame, cell: _Cell, one: str, other: str) -> ValueError:
    row = table.index[table.iloc[:, cell.column].tolist().index(cell.text)]
    return ValueError(
        f"row {row}, column {table.columns[cell.column]!r}: {show(cell.text)} could be {one} or "
        f"{other}; write it without grouping or %, or give pandas.read_csv(path, sep=..., "
        "decimal=..., thousands=...)"
    )
