"""Read a cell as a number or a choice, whatever pandas or a file has done to its type."""

from __future__ import annotations

import ast
import datetime as dt
import math
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# Text that stands for no value. `read_csv` turns it into NaN, even where it was a choice.
_BLANK_WORDS = frozenset(
    {"", "None", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
)
# NumPy would turn these into a float, by dropping a unit or an imaginary part.
_NOT_REAL = (np.datetime64, np.timedelta64, np.complexfloating)
# Times as ISO 8601 and pandas write them. Other forms, such as 01/02/03, are ambiguous.
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\S+)?")
_DURATION = re.compile(
    r"-?\d+ days?(,? \+?\d\d?:\S+)?|P(?=T?\d)(\d+D)?(T(\d+H)?(\d+M)?([\d.]+S)?)?"
)
_TIME_OF_DAY = re.compile(r"\d\d:\d\d\S*")
# What spreadsheets in other languages write for a boolean, and what people type.
_TRUTH_WORDS = {
    word: truth
    for truth, words in {
        True: "wahr vrai verdadero verdadeiro vero waar sant sand sann tosi prawda pravda igaz "
        "doğru истина yes y ja oui si sí sim on",
        False: "falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis yanliş "
        "ложь no n nein non não nee off",
    }.items()
    for word in words.split()
}
# Numbers are compared to this many digits: a spreadsheet keeps 15, and `read_csv` may get the last
# of those wrong.
DIGITS_KEPT = 12


@dataclass(frozen=True, repr=False)
class Ambiguous:
    """A cell that shows `text`, and could mean `one` or `other`. Reading it raises an error.

    For a percentage such as 12%, `one` is the share, 0.12, and `other` the number shown, 12.
    """

    text: str
    one: str
    other: str
    remedy: str = "give the cell the format General, and write the number that is meant"
    is_percentage: bool = False

    def __repr__(self) -> str:
        return self.text


def is_blank(cell: Any) -> bool:
    """Tell whether a cell holds nothing, in any of the ways a frame can."""
    if isinstance(cell, str):
        return cell.strip() in _BLANK_WORDS
    if isinstance(cell, Decimal):
        return cell.is_nan()
    return cell is np.ma.masked or pd.isna(cell) is True


def show(item: Any) -> str:
    """Return the repr of a cell or a list of headers for a message, abridged if it is long."""
    abridged = reprlib.Repr()
    abridged.maxlist, abridged.maxstring, abridged.maxother = 30, 80, 80
    return abridged.repr(item)


def check_size(cell: Any) -> None:
    """Refuse an integer that Python will neither print nor save."""
    if isinstance(cell, int):
        try:
            str(cell)
        except ValueError:
            raise ValueError("got an integer of thousands of digits; give a smaller one") from None


def parse_number(cell: Any) -> int | float:
    """Return the number in a cell, NaN if it is blank. Integers keep all their digits."""
    if is_blank(cell):
        return math.nan
    if isinstance(cell, str):
        cell = plain_letters(cell).replace("\N{MINUS SIGN}", "-")
    # Underscores are refused, since Python would read the label "1_0" as ten.
    if not isinstance(cell, _NOT_REAL) and not (isinstance(cell, str) and "_" in cell):
        if isinstance(cell, str | int | np.integer):
            with suppress(ValueError):
                return int(cell)
        with suppress(TypeError, ValueError, OverflowError):
            if np.ndim(cell) == 0:
                return float(cell)
    raise not_a_number(cell)


def not_a_number(cell: Any) -> ValueError:
    """Return the error for a cell that does not hold exactly one number."""
    if isinstance(cell, Ambiguous):
        return ValueError(f"{show(cell.text)} could be {cell.one} or {cell.other}; {cell.remedy}")
    remedy = "correct the cell, or drop the row"
    if isinstance(cell, str) and re.match(r"[^#]*\d", cell):
        remedy = "write a plain number such as -1.5, without a currency, unit or remark"
    if isinstance(cell, str) and re.fullmatch(r"[-+\d.\s]*,[\d.,\s]+", cell):
        remedy = "give the file's path, or read it with decimal=',' or thousands=','"
    if isinstance(cell, str) and cell.startswith("="):
        remedy = "open and save the file in a spreadsheet, which computes its formulas"
    return ValueError(f"expected a number, got {show(cell)}; {remedy}")


def parse_float(cell: Any) -> float:
    """Return the number in a cell as a float, which is infinite if it is too large for one."""
    number = parse_number(cell)
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def parse_literal(cell: Any) -> Any:
    """Return the number, boolean or container that a cell's text spells, or else the cell."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return parse_number(text)
    if text.startswith(("(", "[", "{")):
        unreadable = (ValueError, TypeError, SyntaxError, RecursionError, MemoryError)
        with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    return text


class ChoiceReader:
    """Finds the choices that a cell stands for.

    A reading is a function that reduces a cell or a choice to a key. The readings are tried from
    the strictest to the loosest, until one gives the cell the same key as some choice. For a file,
    the strictest is `stored`, which returns what that type of file keeps of an object.
    """

    def __init__(
        self, choices: Sequence[Any], stored: Callable[[Any], Hashable] | None = None
    ) -> None:
        self._choices = choices
        self._strictest = (stored,) if stored else (id, _type_and_text)
        self._indexes: dict[Callable[[Any], Hashable], dict[Hashable, list[Any]]] = {}

    def matches(self, cell: Any) -> list[Any]:
        """Return no choice, the one meant, or the several that the cell does not tell apart."""
        for reading in (*self._strictest, _text, _time, _meaning, _loose_meaning):
            # A column of floats may have held integers, so the text "1.0" would prove nothing.
            if reading is _text and not isinstance(cell, str):
                continue
            if reading not in self._indexes:
                index = self._indexes[reading] = {}
                for choice in self._choices:
                    index.setdefault(reading(choice), []).append(choice)
            if matches := self._indexes[reading].get(reading(cell)):
                return matches
        if not isinstance(cell, str):
            return []
        text = cell.strip()
        # Exports write 'text or ="text", so that a spreadsheet takes it for no formula or number.
        if guarded := re.fullmatch(r"'(.+)|=\"(.+)\"", text):
            return self.matches((guarded[1] or guarded[2]).lstrip("'"))
        truth = _TRUTH_WORDS.get(plain_letters(text).casefold())
        return [c for c in self._choices if isinstance(c, bool | np.bool_) and c == truth]


def stored_in_text(item: Any) -> Hashable:
    """Return what is left of an item after a text file, where 1 and "1" are the same."""
    return "" if item is None else str(item).lstrip(" ")


def stored_in_workbook(item: Any, *, by_pandas: bool) -> Hashable:
    """Return what is left of an item after a workbook, where 1 and 1.0 are the same."""
    if by_pandas and isinstance(item, dt.timedelta):
        item = item / dt.timedelta(days=1)
    if isinstance(item, float | np.floating):
        return float(f"{float(item):.{DIGITS_KEPT}g}")
    if isinstance(item, str) and not item:
        item = None
    return item if type(item) is int else _type_and_text(item)


def _type_and_text(item: Any) -> Hashable:
    return type(item), repr(item)


def _text(item: Any) -> str:
    return str(item).strip()


def _time(item: Any) -> Hashable:
    """Reduce a date, a duration or a time of day to one form. Anything else matches nothing."""
    text = item.strip() if isinstance(item, str) else ""
    with suppress(ValueError, OverflowError):
        if isinstance(item, dt.date | np.datetime64) or _INSTANT.fullmatch(text):
            return pd.Timestamp(text or item)
        if isinstance(item, dt.timedelta | np.timedelta64) or _DURATION.fullmatch(text):
            return pd.Timedelta(text or item)
        if isinstance(item, dt.time) or _TIME_OF_DAY.fullmatch(text):
            return dt.time.fromisoformat(str(text or item))
    return object()


def _meaning(item: Any) -> Hashable:
    """Reduce an item to what a file keeps: 2.0 and "2" are 2, "[1]" is (1,), True is not 1."""
    if is_blank(item):
        return None
    item = parse_literal(item)
    if isinstance(item, np.ndarray):
        item = item.tolist()
    if isinstance(item, tuple | list):
        return tuple(map(_meaning, item))
    if isinstance(item, dict):
        return frozenset((str(key), _meaning(part)) for key, part in item.items())
    # Of a Decimal or a NumPy scalar, a file keeps the number that its text spells.
    literal = parse_literal(str(item))
    return literal if type(literal) in (int, float) else str(item)


def _loose_meaning(item: Any) -> Hashable:
    """Also ignore letter case, last digits and an object's address; take booleans for 0 and 1."""
    literal = parse_literal(_text(item))
    if isinstance(literal, int | float) and not is_blank(item):
        return literal if isinstance(literal, int) else float(f"{literal:.{DIGITS_KEPT}g}")
    return re.sub(r" at 0x[0-9a-f]+", "", plain_letters(_text(item)).casefold())


def plain_letters(text: str) -> str:
    """Normalize what differs between keyboards: full-width forms and separate accents."""
    return unicodedata.normalize("NFKC", text)
