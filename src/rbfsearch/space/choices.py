"""The axis of a categorical variable, and what it means for two choices to be the same."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from rbfsearch.space.axes import SINGLE_PRECISION, Axis, OutsideSpace, is_number

# A told float this close to a choice, relatively, is that choice with its digits rounded.
CHOICE_ROUNDING = 1e-3 + SINGLE_PRECISION


def _fingerprint(value: Any, *, strict: bool) -> Hashable:
    """Return a key that equal plain values share; other objects have only their identity.

    Without `strict` it also survives JSON, which turns tuples into lists and keys into text.
    """
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if is_number(value):
        return ("number", strict and isinstance(value, int), "nan" if value != value else value)
    if value is None or isinstance(value, bool | str | bytes):
        return ("literal", value)
    if isinstance(value, tuple | list):
        items = tuple(_fingerprint(item, strict=strict) for item in value)
        return ("sequence", strict and isinstance(value, list), items)
    if isinstance(value, Mapping):
        show = repr if strict else str
        pairs = ((show(key), _fingerprint(item, strict=strict)) for key, item in value.items())
        return ("mapping", tuple(sorted(pairs, key=repr)))
    return ("object", id(value))


def _is_copy(told: Any, choice: Any) -> bool:
    """Recognise a choice that went through pickling or lost digits."""
    if is_number(told) and isinstance(choice, float):
        return math.isclose(told, choice, rel_tol=CHOICE_ROUNDING)
    if type(told) is not type(choice):
        return False
    equal = told == choice
    return equal is True or repr(told) == repr(choice)


def _sorting_key(choice: Any) -> str:
    """Order plain values by content. Other objects tie, since their addresses differ by run."""
    text = repr(_fingerprint(choice, strict=True))
    return "" if "('object', " in text else text


class ChoiceAxis(Axis):
    """Choices at evenly spaced coordinates.

    Unordered choices are sorted first, so that the order they were given in cannot affect a run.
    """

    def __init__(self, name: str, choices: Iterable[Any], *, ordered: bool) -> None:
        super().__init__(name)
        distinct: dict[Hashable, Any] = {}
        for choice in choices:
            distinct.setdefault(_fingerprint(choice, strict=True), choice)
        self.choices = list(distinct.values())
        if not ordered:
            self.choices.sort(key=_sorting_key)
        self.ordered = ordered
        self.size = len(self.choices)
        self.intervals = self.size - 1
        self._index_choices()

    def _index_choices(self) -> None:
        self._positions = {
            (strict, _fingerprint(choice, strict=strict)): position
            for position, choice in enumerate(self.choices)
            for strict in (True, False)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._index_choices()  # Unpickled objects have new identities.

    def _position(self, value: Any) -> int:
        for strict in (True, False):
            position = self._positions.get((strict, _fingerprint(value, strict=strict)))
            if position is not None:
                return position
        copies = [index for index, choice in enumerate(self.choices) if _is_copy(value, choice)]
        if len(copies) == 1:
            return copies[0]
        raise OutsideSpace(f"{self.name!r} got {value!r}; give one of {reprlib.repr(self.choices)}")

    def accept(self, value: Any) -> Any:
        return self.choices[self._position(value)]

    def encode(self, value: Any) -> float:
        return self._position(value) / max(self.intervals, 1)

    def decode(self, coordinate: float) -> Any:
        return self.choices[round(coordinate * self.intervals)]


class RangeAxis(Axis):
    """An ordered ``range`` of choices, which is never enumerated."""

    def __init__(self, name: str, choices: range) -> None:
        super().__init__(name)
        self.choices = choices
        self.intervals = (choices[-1] - choices[0]) // choices.step
        self.size = self.intervals + 1

    def accept(self, value: Any) -> int:
        if is_number(value) and value % 1 == 0 and int(value) in self.choices:
            return int(value)
        raise OutsideSpace(f"{self.name!r} got {value!r}; give a number in {self.choices!r}")

    def encode(self, value: Any) -> float:
        return self.choices.index(value) / max(self.intervals, 1)

    def decode(self, coordinate: float) -> int:
        return self.choices[min(round(coordinate * self.intervals), self.intervals)]
