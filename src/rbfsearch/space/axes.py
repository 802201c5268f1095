"""Axes: the map between one variable's values and a coordinate in [0, 1]."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats

# A told value can be a rounded copy of an exact value only within this share of the axis.
MAX_ROUNDING = 0.01
# The relative error of a value that has been stored as a 32-bit float.
SINGLE_PRECISION = 2.0**-23
# Share of a linear range by which arithmetic on its bounds may miss a value, such as zero.
ARITHMETIC_ERROR = 1e-14
# Rounding errors can confuse two levels or values whose relative gap is below this, which is 64
# times the machine epsilon.
MIN_RELATIVE_GAP = 2.0**-46
# Repeated snapping of such levels soon stops moving them. This number only bounds the loop.
MAX_SNAPS = 64


class OutsideSpace(ValueError):
    """A value of the right kind that the variable does not allow."""


def is_number(value: Any) -> bool:
    """Tell real numbers from everything else, such as booleans and NumPy's durations."""
    return isinstance(value, (float, int, RealNumber, Decimal)) and not isinstance(
        value, (bool, np.timedelta64)
    )


def plain_number(value: Any) -> float:
    """Return any real number as Python's own `int` or `float`."""
    try:
        return int(value) if isinstance(value, Integral) else float(value)
    except OverflowError:  # a fraction beyond all floats
        return math.inf


def finite_number(value: Any) -> float | None:
    """Return a `plain_number`, or None for what is no number or lies beyond all floats."""
    is_finite = is_number(value) and abs(plain_number(value)) <= sys.float_info.max
    return plain_number(value) if is_finite else None


def last_digit(number: float) -> float:
    """Return the unit of the last digit of a number that is not 0, as it is usually written."""
    return 10.0 ** int(Decimal(repr(number)).normalize().as_tuple().exponent)


def map_distinct(function: Callable[[Any], Any], values: list[Any]) -> list[Any]:
    """Apply a function to many values, with one call for each distinct value.

    Text and numbers of one type are told apart by equality, since a table holds equal ones as
    separate objects. All else goes by identity, since 1, 1.0 and True are equal but not the same.
    """
    types = set(map(type, values)) - {str, type(None)}
    keys = values if len(types) <= 1 and types <= {int, float, bool} else list(map(id, values))
    results = {key: function(value) for key, value in dict(zip(keys, values, strict=True)).items()}
    return list(map(results.__getitem__, keys))


class Axis(ABC):
    """One variable as the search sees it.

    Attributes
    ----------
    size : int or inf
        The number of values.
    intervals : int
        For evenly spaced coordinates, the number of gaps between them; otherwise 0.
    """

    size: int | float = math.inf
    intervals = 0

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def accept(self, value: Any) -> Any:
        """Return the allowed value that a told `value` stands for, or raise."""

    @abstractmethod
    def encode(self, value: Any) -> float:
        """Return the coordinate of an allowed value."""

    @abstractmethod
    def decode(self, coordinate: float) -> Any:
        """Return the allowed value nearest to a coordinate."""

    def encode_all(self, values: list[Any]) -> Floats:
        """Return the coordinates of many told values. The last bits may differ from `encode`."""
        return np.array(map_distinct(lambda value: self.encode(self.accept(value)), values), float)

    def locate(self, value: Any) -> float:
        """Return the coordinate of a number that may lie beyond or between the allowed values.

        The result is NaN if the axis has no place for the number.
        """
        return math.nan

    def nearest(self, value: Any) -> Any:
        """Return the allowed value closest to `value`. Only a number is close to others."""
        return self.accept(value)

    def __contains__(self, value: Any) -> bool:
        try:
            self.accept(value)
        except OutsideSpace:
            return False
        return True

    def from_fraction(self, fraction: float) -> Any:
        """Return the value at a fraction of the range. Evenly spaced values get equal shares."""
        if self.intervals:
            fraction += (fraction - 0.5) / self.intervals
        return self.decode(min(max(fraction, 0.0), 1.0))

    def to_fraction(self, value: Any) -> float:
        """Undo `from_fraction`, for the allowed value closest to `value`."""
        coordinate = self.encode(self.nearest(value))
        return coordinate + (0.5 - coordinate) / self.size if self.intervals else coordinate

    def snap(self, coordinates: Floats) -> Floats:
        """Move coordinates to those of the nearest allowed values."""
        return coordinates

    def levels(self) -> Iterator[float]:
        """Yield the coordinates of the values, lazily. Infinity stands for a continuum."""
        yield math.inf

    def adjacent(self, coordinate: float) -> tuple[float, float]:
        """Return the levels either side of one level; where there is none, the level itself."""
        return coordinate, coordinate

    def is_rounded_copy(self, told: Any, exact: Any) -> bool:
        """Whether writing `exact` with fewer digits could have given `told`."""
        return bool(self.encode(told) == self.encode(exact))

    def rounding_reach(self, told: Any) -> float:
        """Bound the distance, in coordinates, from `told` to any value that rounds to it."""
        return 0.0


class DiscreteAxis(Axis):
    """Values numbered from 0, whose coordinates are called levels.

    Points are compared by their bytes, so `encode`, `snap`, `levels` and `adjacent` must agree to
    the last bit. `_levels_of` defines the levels for all four.

    Attributes
    ----------
    exceeds_precision : bool
        Whether floats are too coarse to tell all values apart, so that some share a level.
    """

    size: int
    exceeds_precision = False

    @abstractmethod
    def _value(self, index: int) -> Any:
        """Return the value that has an index."""

    @abstractmethod
    def _index(self, value: Any) -> int:
        """Return the index of an allowed value."""

    def _levels_of(self, indices: Any) -> Any:
        """Return the level of an index, or those of an array. Indices are given as floats."""
        return indices / float(self.intervals or 1)

    def _indices_at(self, coordinates: Any) -> Any:
        """Undo `_levels_of` for any coordinates, without rounding the result."""
        return coordinates * float(self.intervals)

    def encode(self, value: Any) -> float:
        return self._level(self._index(value))

    def decode(self, coordinate: float) -> Any:
        return self._value(self._index_at(coordinate))

    def snap(self, coordinates: Floats) -> Floats:
        levels = self._nearest_levels(coordinates)
        return self._snap_repeatedly(levels) if self.exceeds_precision else levels

    def levels(self) -> Iterator[float]:
        return map(self._level, range(self.size))

    def adjacent(self, coordinate: float) -> tuple[float, float]:
        index = self._index_at(coordinate)
        below, above = self._level(max(index - 1, 0)), self._level(min(index + 1, self.size - 1))
        return min(below, coordinate), max(above, coordinate)

    def _level(self, index: int) -> float:
        level = self._levels_of(float(index))
        return float(
            self._snap_repeatedly(np.array([level]))[0] if self.exceeds_precision else level
        )

    def _index_at(self, coordinate: float) -> int:
        if coordinate >= 1:
            return self.size - 1
        return min(max(round(float(self._indices_at(coordinate))), 0), self.size - 1)

    def _nearest_levels(self, coordinates: Floats) -> Floats:
        levels: Floats = self._levels_of(np.rint(self._indices_at(coordinates)))
        return levels

    def _snap_repeatedly(self, levels: Floats) -> Floats:
        """Snap until nothing moves, since rounding errors can move a level to its neighbor."""
        for _ in range(MAX_SNAPS):
            levels, before = self._nearest_levels(levels), levels
            if np.array_equal(levels, before):
                break
        return levels


class NumericAxis(Axis):
    """An axis of numbers between `low` and `high`, on a linear or a logarithmic scale."""

    def __init__(self, name: str, low: float, high: float, *, log: bool = False) -> None:
        super().__init__(name)
        self.low, self.high, self.log = low, high, log
        self._least, self._most = max(low, -sys.float_info.max), min(high, sys.float_info.max)
        self._length = self._distance(high)

    def _distance(self, value: float) -> float:
        """Return log(value / low) on a log scale, and otherwise (value − low) / 2.

        Halving keeps the widest range of floats finite.
        """
        if not self.log:
            return (value - self.low) / 2 if isinstance(value, int) else value / 2 - self.low / 2
        if value < 2 * self.low:
            return math.log1p((value - self.low) / self.low)
        return math.log(value) - math.log(self.low)

    def _position(self, value: float) -> float:
        """Return the share of the axis that lies below a number, allowed or not."""
        return self._distance(value) / self._length if self._length else 0.0

    def _positions(self, numbers: Floats) -> Floats:
        """Return the coordinates of numbers within the bounds; NaN for those not allowed."""
        if self.log:
            return np.asarray((np.log(numbers) - math.log(self.low)) / self._length)
        return np.asarray((numbers / 2 - self.low / 2) / self._length)

    def encode_all(self, values: list[Any]) -> Floats:
        coordinates = np.full(len(values), np.nan)
        if self._length and set(map(type, values)) <= {float, int, np.float64, np.int64}:
            with suppress(OverflowError), np.errstate(all="ignore"):
                numbers = np.array(values, dtype=float)
                inside = (numbers >= self.low) & (numbers <= self.high)
                coordinates[inside] = self._positions(numbers[inside]).clip(0, 1)
        others = np.flatnonzero(np.isnan(coordinates))
        coordinates[others] = super().encode_all([values[index] for index in others])
        return coordinates

    def locate(self, value: Any) -> float:
        has_place = self._length and abs(value) <= sys.float_info.max
        if not has_place or (self.log and value < self.low * 1e-15):
            return math.nan
        return self._position(value)

    def nearest(self, value: float) -> float:
        return self._round(min(max(value, self.low), self.high))

    def __contains__(self, value: Any) -> bool:
        """Whether a number is allowed. Unlike `accept`, this forgives only errors of arithmetic."""
        if not self.low <= value <= self.high:
            return False
        nearest = self._round(value)
        if value == nearest or isinstance(nearest, int):
            return bool(value == nearest)
        return bool(abs(value - nearest) <= ARITHMETIC_ERROR * max(abs(self.low), abs(value)))

    def is_rounded_copy(self, told: Any, exact: Any) -> bool:
        if told == exact:
            return True
        if isinstance(exact, int) or (self.log and told < self.low / 2):
            return False
        slack = self._rounding_error(told, exact)
        if not self._length:
            return bool(abs(told - exact) <= min(slack, MAX_ROUNDING * abs(exact)))
        apart = abs(self._position(told) - self._position(exact))
        return bool(abs(told - exact) <= slack and apart <= MAX_ROUNDING)

    def _rounding_error(self, told: float, exact: float) -> float:
        """Return how far dropped digits, single precision and arithmetic can move a value."""
        error = last_digit(told) / 2 + SINGLE_PRECISION * abs(exact)
        is_linear = not self.log and self._length < math.inf
        return error + ARITHMETIC_ERROR * self._length if is_linear else error

    def rounding_reach(self, told: Any) -> float:
        if isinstance(told, int):
            return 0.0
        # Both bounds are doubled, which is ample for the errors of computing them.
        error = 2 * self._rounding_error(told, told)
        if not self.low < told - error < told + error < self.high:
            return 2 * MAX_ROUNDING
        return min(self._position(told + error) - self._position(told - error), 2 * MAX_ROUNDING)

    def accept(self, value: Any) -> Any:
        is_within = type(value) in (float, int) and self._least <= value <= self._most
        if is_within and (nearest := self._round(value)) == value:
            return nearest
        if not is_number(value):
            raise TypeError(f"{self.name!r} got {value!r}; give a number {self._describe()}")
        if (number := finite_number(value)) is not None:
            nearest = self.nearest(number)
            if self.is_rounded_copy(number, nearest):
                return nearest
        raise OutsideSpace(f"{self.name!r} got {value!r}; give a number {self._describe()}")

    def _round(self, value: float) -> float:
        """Return the allowed value closest to a number within the bounds."""
        return float(value)

    def _describe(self) -> str:
        return f"from {self.low!r} to {self.high!r}"


class ContinuousAxis(NumericAxis):
    """Every float between two different bounds."""

    def encode(self, value: Any) -> float:
        return self._distance(value) / self._length if self._length else 0.0

    def decode(self, coordinate: float) -> float:
        if not 0 < coordinate < 1:
            return self.low if coordinate <= 0 else self.high
        if self.low < 0 and coordinate == self.encode(0.0):  # A rule may ask for exactly zero.
            return 0.0
        distance = coordinate * self._length
        value = (
            math.exp(math.log(self.low) + distance) if self.log else self.low + distance + distance
        )
        return min(max(value, self.low), self.high)
