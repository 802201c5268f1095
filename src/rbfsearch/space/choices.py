"""The axis of a categorical variable, and what it means for two choices to be the same."""

from __future__ import annotations

import datetime as dt
import math
import reprlib
from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from rbfsearch.space.axes import (
    MIN_RELATIVE_GAP,
    SINGLE_PRECISION,
    DiscreteAxis,
    OutsideSpace,
    is_number,
)

# A told float this close to a choice, relatively, is that choice with its digits rounded.
CHOICE_ROUNDING = 1e-3 + SINGLE_PRECISION
_TIMES = (dt.date, dt.time, dt.timedelta, np.datetime64, np.timedelta64)
_PLAIN_TYPES = frozenset({str, int, float, bool})
_NUMPY_ONLY = (np.datetime64, np.timedelta64, np.void)


class _Identity:
    """A key for one object. It holds the object, so that no other can come to have its address."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    def __hash__(self) -> int:
        return id(self.thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.thing is self.thing

    def __repr__(self) -> str:
        return "<identity>"


def python_values(array: Any) -> Any:
    """Return NumPy data as Python's own values, but for times and records, which would change."""
    if array.dtype.kind not in "mMV":
        return array.tolist()
    return list(array) if array.ndim else array[()]


def _exact_key(value: Any) -> Hashable:
    """Return a quick key: the type and value of text or a number, and otherwise the identity."""
    return (type(value), value) if type(value) in _PLAIN_TYPES else _Identity(value)


def _fingerprint(value: Any, *, strict: bool) -> Hashable:
    """Return a key that equal plain values share; other objects have only their identity.

    Without `strict`, the key also survives JSON, which turns tuples into lists and keys into text.
    """
    if isinstance(value, (np.generic, np.ndarray)):
        value = python_values(value)
    if value is None or isinstance(value, (bool, str, bytes)):
        return ("literal", value)
    if is_number(value):
        return ("number", strict and isinstance(value, int), "nan" if value != value else value)
    if isinstance(value, tuple | list):
        items = tuple(_fingerprint(item, strict=strict) for item in value)
        return ("sequence", strict and isinstance(value, list), items)
    if isinstance(value, Mapping):
        show = repr if strict else str
        pairs = ((show(key), _fingerprint(item, strict=strict)) for key, item in value.items())
        return ("mapping", tuple(sorted(pairs, key=repr)))
    if isinstance(value, (*_TIMES, complex, np.complexfloating, np.void)):
        return ("spelled", repr(value))
    return _Identity(value)


def _is_copy(told: Any, choice: Any) -> bool:
    """Whether a told value is a choice that went through pickling or a table, or lost digits."""
    if is_number(told) and isinstance(choice, float):
        try:
            return math.isclose(told, choice, rel_tol=CHOICE_ROUNDING)
        except OverflowError:  # No float is near such a number.
            return False
    both_times = isinstance(told, _TIMES) and isinstance(choice, _TIMES)
    if not both_times and isinstance(told, _NUMPY_ONLY) != isinstance(choice, _NUMPY_ONLY):
        # One may be what `tolist` makes of the other: a count of nanoseconds, or a tuple.
        told, choice = (x.item() if isinstance(x, _NUMPY_ONLY) else x for x in (told, choice))
    if type(told) is not type(choice) and not both_times:
        return False
    try:
        equal = told == choice
    except (TypeError, ValueError):  # Such as for a dict of arrays.
        equal = False
    return equal is True or equal is np.True_ or repr(told) == repr(choice)


def _sorting_key(fingerprint: Hashable) -> str:
    """Order plain values by content. Other objects tie, since their addresses differ by run."""
    text = repr(fingerprint)
    return "" if "<identity>" in text else text


class ChoiceAxis(DiscreteAxis):
    """Choices at evenly spaced coordinates.

    Unordered choices are sorted first, so that the order they were given in cannot affect a run.
    A choice is known by its identity before its content, so it stays itself when it is edited.
    """

    def __init__(self, name: str, choices: Iterable[Any], *, ordered: bool) -> None:
        super().__init__(name)
        distinct: dict[Hashable, Any] = {}
        for choice in choices:
            distinct.setdefault(_fingerprint(choice, strict=True), choice)
        keys = list(distinct) if ordered else sorted(distinct, key=_sorting_key)
        self.choices = [distinct[key] for key in keys]
        self.ordered = ordered
        self.size = len(self.choices)
        self.intervals = self.size - 1
        self._exact = {key: index for index, key in enumerate(keys)}
        self._loose: dict[Hashable, int] = {}
        for index, choice in enumerate(self.choices):
            self._loose[_fingerprint(choice, strict=False)] = index
            self._exact[_exact_key(choice)] = index

    def _value(self, index: int) -> Any:
        return self.choices[index]

    def _index(self, value: Any) -> int:
        """Look a value up by ever looser tests, and raise `OutsideSpace` if none finds it."""
        index = self._exact.get(_exact_key(value))
        if index is None:
            index = self._exact.get(_fingerprint(value, strict=True))
        if index is None:
            index = self._loose.get(_fingerprint(value, strict=False))
        if index is not None:
            return index
        copies = [index for index, choice in enumerate(self.choices) if _is_copy(value, choice)]
        if len(copies) == 1:
            return copies[0]
        raise OutsideSpace(f"{self.name!r} got {value!r}; give one of {reprlib.repr(self.choices)}")

    def index(self, value: Any) -> int:
        """Return the position among `choices` of the one that a told value stands for."""
        return self._index(value)

    def accept(self, value: Any) -> Any:
        return self.choices[self._index(value)]

    def encode(self, value: Any) -> float:
        """Return what `_levels_of` would, without the calls between: each told row comes here."""
        return self._index(value) / (self.intervals or 1)

    def locate(self, value: Any) -> float:
        """A number between two ordered choices lies between their levels."""
        if not self.ordered or not all(map(is_number, self.choices)):
            return math.nan
        pairs = enumerate(pairwise(self.choices))
        places = (k + (value - a) / (b - a) for k, (a, b) in pairs if min(a, b) < value < max(a, b))
        return float(next(places, math.nan)) / max(self.intervals, 1)


class RangeAxis(DiscreteAxis):
    """An ordered ``range`` of choices, which is never enumerated."""

    def __init__(self, name: str, choices: range) -> None:
        super().__init__(name)
        self.choices = choices
        self.intervals = (choices[-1] - choices[0]) // choices.step
        self.size = self.intervals + 1
        self.exceeds_precision = self.intervals > 1 / MIN_RELATIVE_GAP

    def _value(self, index: int) -> int:
        return self.choices[index]

    def _index(self, value: Any) -> int:
        return self.choices.index(int(value))

    def accept(self, value: Any) -> int:
        if is_number(value) and value % 1 == 0 and int(value) in self.choices:
            return int(value)
        raise OutsideSpace(f"{self.name!r} got {value!r}; give a number in {self.choices!r}")

    def locate(self, value: Any) -> float:
        first, last = self.choices[0], self.choices[-1]
        return float((value - first) / (last - first)) if self.intervals else math.nan
