"""What a cell meant before pandas, a CSV file or a spreadsheet changed its type."""

from __future__ import annotations

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# Text that stands for no value. `read_csv` turns it into NaN, even where it was a choice.
_BLANK_WORDS = frozenset(
    {"", "None", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
)


def is_blank(cell: Any) -> bool:
    """Tell whether a cell holds nothing, in any of the ways a frame can."""
    if isinstance(cell, str):
        return cell.strip() in _BLANK_WORDS
    return cell is np.ma.masked or pd.isna(cell) is True


def read_number(cell: Any) -> int | float:
    """Return the number in a cell, NaN if it is blank. Integers keep all their digits."""
    if is_blank(cell):
        return math.nan
    if isinstance(cell, str):
        cell = _plain_letters(cell).replace("\N{MINUS SIGN}", "-")
    if isinstance(cell, str | int | np.integer):
        with suppress(ValueError):
            return int(cell)
    with suppress(TypeError, ValueError):
        if np.ndim(cell) == 0:
            return float(cell)
    hint = ""
    if isinstance(cell, str) and "," in cell:
        hint = "; read the file with decimal=',' or thousands=','"
    raise ValueError(f"expected a number, got {cell!r}{hint}")


def read_literal(cell: Any) -> Any:
    """Return the number, boolean or container that a cell's text spells, or else the cell."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return read_number(text)
    if text.startswith(("(", "[", "{")):
        unreadable = (ValueError, TypeError, SyntaxError, RecursionError, MemoryError)
        with suppress(*unreadable), warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    return text


class ChoiceReader:
    """Finds the choices that a cell stands for, under the strictest reading that gives any."""

    def __init__(self, choices: Sequence[Any]) -> None:
        self._choices = choices
        self._indexes: dict[Callable[[Any], Hashable], dict[Hashable, list[Any]]] = {}

    def matches(self, cell: Any) -> list[Any]:
        """Return no choice, the one meant, or the several that the cell does not tell apart."""
        for reading in (id, _type_and_text, _text, _meaning, _loose_meaning):
            # A column of floats may have held integers, so the text "1.0" would prove nothing.
            if reading is _text and not isinstance(cell, str):
                continue
            if reading not in self._indexes:
                index = self._indexes[reading] = {}
                for choice in self._choices:
                    index.setdefault(reading(choice), []).append(choice)
            if matches := self._indexes[reading].get(reading(cell)):
                return matches
        return []


def _type_and_text(item: Any) -> Hashable:
    return type(item), repr(item)


def _text(item: Any) -> str:
    return str(item).strip()


def _meaning(item: Any) -> Hashable:
    """Reduce an item to what a file keeps: 2.0 and "2" are 2, "[1]" is (1,), True is not 1."""
    if is_blank(item):
        return None
    item = read_literal(item)
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, tuple | list):
        return tuple(map(_meaning, item))
    if isinstance(item, dict):
        return frozenset((str(key), _meaning(part)) for key, part in item.items())
    return item if type(item) in (int, float) else str(item)


def _loose_meaning(item: Any) -> Hashable:
    """Also ignore letter case and an object's address, and take booleans for 0 and 1."""
    literal = read_literal(item)
    if isinstance(literal, int | float | np.number | np.bool_) and not is_blank(item):
        return literal
    return re.sub(r" at 0x[0-9a-f]+", "", _plain_letters(_text(item)).casefold())


def _plain_letters(text: str) -> str:
    """Undo what keyboards and systems vary: full-width forms and separate accents."""
    return unicodedata.normalize("NFKC", text)
