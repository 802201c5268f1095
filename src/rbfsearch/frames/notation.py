"""Numbers as spreadsheets write them in any country: with either decimal mark, grouped, in percent.

"1,001" is about one or about a thousand. The file's other numbers decide that if they can, and
otherwise the bounds of the space. If neither does, reading the cell is an error.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbfsearch.frames.cells import Ambiguous, ChoiceReader, parse_literal, plain_letters
from rbfsearch.frames.columns import Layout
from rbfsearch.space import Axis, Space
from rbfsearch.space.choices import ChoiceAxis

# The pattern of a number under each decimal mark. Its groups are the sign, the whole part, the
# separator of thousands, the fraction, the exponent and a percent sign. Digits are grouped in
# threes, or as in India (12,34,567).
_FORMS = {
    mark: re.compile(
        rf"([+-]?)(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{other} '\N{{RIGHT SINGLE QUOTATION MARK}}])"
        rf"(?:\d{{2,3}}\3)*\d{{3}})(?:\{mark}(\d*))?([eE][+-]?\d{{1,4}})? ?(%?)"
    )
    for mark, other in (".,", ",.")
}
_TIMES = (dt.date, dt.time, dt.timedelta)
_INTEGER = re.compile(r"[+-]?\d*")
# Numbers with one reading: no grouping, and no mark that could be grouping, as that of "1.234".
_PLAIN = re.compile(
    r"-?(?![1-9]\d?\d?[.,]\d{3}(?!\d))\d{1,15}(?:([.,])\d+(?:e[+-]\d\d)?)?", re.ASCII
)
# Plain numbers with five or more decimals, joined by NUL. They seldom repeat, so are not cached.
_LONG = re.compile(r"(?:-?\d+\.\d{5,}(?:e[+-]\d\d)?\0)+", re.ASCII)
# The size of the caches by which equal cells share one object, which saves time and memory.
_CACHE_SIZE = 2**15


class Notation:
    """Reads the numbers of one file's variables and results, in two passes.

    `read_plain` converts the numbers that have one reading as the file is read, and notes their
    decimal marks. `read_rest` then decides on the file's mark, and reads the others by it.
    """

    def __init__(self, layout: Layout, space: Space, separator: str) -> None:
        variables = {c: space.axes[space.columns[name]] for name, c in layout.params.items()}
        self._axes: dict[int, Axis | None] = variables | dict.fromkeys(layout.results)
        self._is_history, self._separator = layout.is_history, separator
        self._marks: set[str] = set()  # The decimal marks of the numbers with one reading.
        # Only a workbook has cells such as 1, 1.0 and True, which need the slower cache by type.
        cached = lru_cache(_CACHE_SIZE, typed=not separator)
        self._shared = cached(lambda cell: cell)
        self._number = cached(partial(_plain_number, self._marks))

    def read_plain(self, column: int, cells: Sequence[Any]) -> Iterator[Any]:
        """Convert those of a column's cells that need no knowledge of the others."""
        if column not in self._axes or isinstance(self._axes[column], ChoiceAxis):
            return map(self._shared, cells)
        if self._separator and None not in cells and _LONG.fullmatch("\0".join([*cells, ""])):
            self._marks.add(".")
            return map(float, cells)
        return map(self._number, cells)

    def read_rest(self, columns: Mapping[int, NDArray[np.object_]]) -> None:
        """Rewrite the other numbers of whole columns as Python writes them, or as `Ambiguous`."""
        texts = {column: _texts(columns[column], axis) for column, axis in self._axes.items()}
        mark = self._decimal_mark(texts)
        for column, axis in self._axes.items():
            cells = columns[column]
            if texts[column]:
                numbers = {text: _under_mark(text, mark) for text in texts[column]}
                cells[:] = [numbers.get(cell, cell) for cell in cells]
            if not {*map(type, cells)} <= {str, int, float, bool, type(None)}:
                _read_formatted(cells, axis)

    def _decimal_mark(self, texts: Mapping[int, list[str]]) -> str | None:
        """Return the file's decimal mark, or None if the evidence is missing or in conflict."""
        marks, doubtful = set(self._marks), []
        for column, each in texts.items():
            for text in each:
                if len(found := _readings(text)) == 1:
                    marks.update(found)
                elif len(set(found.values())) > 1:
                    doubtful.append((text, self._axes[column]))
        has_commas = any("," in text for text, _ in doubtful)
        if not marks and self._is_history and not has_commas:
            return "."
        if not marks:
            allowed = (_allowed(_readings(text), axis) for text, axis in doubtful)
            marks = {each[0] for each in allowed if len(each) == 1}
        if not marks and self._separator == "," and not has_commas:
            return "."  # Whoever writes a decimal comma separates cells with something else.
        return marks.pop() if len(marks) == 1 else None


def _plain_number(marks: set[str], cell: Any) -> Any:
    """Return the number of a plain text and add its decimal mark to `marks`, or else the cell."""
    if not isinstance(cell, str) or not (match := _PLAIN.fullmatch(cell)):
        return cell
    if not match[1]:
        return int(cell)
    marks.add(match[1])
    return float(cell.replace(",", "."))


def _texts(cells: Iterable[Any], axis: Axis | None) -> list[str]:
    """Return the different texts of a column, except for plain integers and choices."""
    texts = [t for t in {c for c in cells if isinstance(c, str)} if not _INTEGER.fullmatch(t)]
    if not isinstance(axis, ChoiceAxis):
        return texts
    labels = _labels(axis)
    return [text for text in texts if not labels.matches(text)] if _numbers(axis.choices) else []


def _labels(axis: Axis | None) -> ChoiceReader:
    """Return a reader of those of a variable's choices that are text."""
    choices = axis.choices if isinstance(axis, ChoiceAxis) else []
    return ChoiceReader([choice for choice in choices if isinstance(choice, str)])


def _numbers(items: Iterable[Any]) -> list[float]:
    return [item for item in items if isinstance(item, int | float) and not isinstance(item, bool)]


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
    """Return the decimal marks under which a number is a value that the variable allows."""
    return [mark for mark, text in readings.items() if axis is None or float(text) in axis]


def _under_mark(text: str, mark: str | None) -> str | Ambiguous:
    """Rewrite a number as Python would write it. Text that is no number is left as it is."""
    found = _readings(text)
    numbers = [found[mark]] if mark in found else sorted(set(found.values()), key=Decimal)
    if len(numbers) > 1:
        remedy = "write it without grouping, or give pandas.read_csv(path, sep=..., decimal=...)"
        return Ambiguous(text, numbers[0], numbers[1], remedy)
    if numbers and plain_letters(text).rstrip().endswith("%"):
        share = str(Decimal(numbers[0]).scaleb(-2))
        remedy = "write the number that is meant, without %"
        return Ambiguous(text, share, numbers[0], remedy, is_percentage=True)
    return numbers[0] if numbers else text


def _read_formatted(cells: NDArray[np.object_], axis: Axis | None) -> None:
    """Resolve the percentages of a column where that is safe, and mark dates as `Ambiguous`.

    12% is read as 0.12 only if the variable's range, or the column of results, stays within ±1. A
    date in a column of numbers may be a number that the spreadsheet has formatted as a date.
    """
    if axis is None:
        scale = _numbers(map(parse_literal, set(cells)))
    elif isinstance(axis, ChoiceAxis):
        scale = _numbers(axis.choices)
    else:
        scale = [axis.decode(0.0), axis.decode(1.0)]
    are_shares, labels = not any(abs(number) > 1 for number in scale), _labels(axis)
    for row, cell in enumerate(cells):
        if isinstance(cell, Ambiguous) and cell.is_percentage:
            if labels.matches(cell.text):
                cells[row] = cell.text
            elif are_shares or not float(cell.other):
                cells[row] = cell.one
        elif isinstance(cell, _TIMES) and not isinstance(axis, ChoiceAxis):
            from openpyxl.utils.datetime import to_excel

            cells[row] = Ambiguous(str(cell), "a date or time", f"{to_excel(cell):.12g}")
