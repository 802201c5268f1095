"""Axes: the map between one numeric variable's values and a coordinate in [0, 1]."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any

import numpy as np

from rbfsearch.arrays import Floats

# A told value further than this share of the axis from another is not a rounded copy of it.
MAX_ROUNDING = 0.01
SINGLE_PRECISION = 2.0**-23
# Share of a linear range by which arithmetic on its bounds may miss a value, such as zero.
ARITHMETIC_ERROR = 1e-14
# Share of a step by which floating-point error may leave `high` short of the last grid point.
GRID_SLACK = Fraction(1, 10**9)
# Quantiles left out at an unbounded end of a distribution.
TAIL_PROBABILITY = 1e-4


class OutsideSpace(ValueError):
    """A value of the right kind that the variable does not allow."""


def is_number(value: Any) -> bool:
    """Tell real numbers from everything else, booleans included."""
    return isinstance(value, float | int | RealNumber | Decimal) and not isinstance(value, bool)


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

    def snap(self, coordinates: Floats) -> Floats:
        """Move coordinates to those of the nearest allowed values."""
        return coordinates

    def levels(self) -> Iterator[float]:
        """Yield the coordinates of a discrete axis, lazily."""
        return (index / max(self.intervals, 1) for index in range(int(self.size)))

    def adjacent(self, coordinate: float) -> tuple[float, float]:
        """Return the levels either side of one level of a discrete axis; an end is its own."""
        index = round(coordinate * self.intervals)
        below, above = max(index - 1, 0), min(index + 1, self.intervals)
        return below / max(self.intervals, 1), above / max(self.intervals, 1)

    def is_rounded_copy(self, told: Any, exact: Any) -> bool:
        """Whether writing `exact` with fewer digits could have given `told`."""
        return bool(self.encode(told) == self.encode(exact))


class NumericAxis(Axis):
    """An axis of numbers between `low` and `high`, on a linear or a logarithmic scale."""

    def __init__(self, name: str, low: float, high: float, *, log: bool = False) -> None:
        super().__init__(name)
        self.low, self.high, self.log = low, high, log
        self._length = self._distance(high)

    def _distance(self, value: float) -> float:
        """Return how far along the scale a value lies. Halves keep the widest range finite."""
        if not self.log:
            return (value - self.low) / 2 if isinstance(value, int) else value / 2 - self.low / 2
        if value < 2 * self.low:
            return math.log1p((value - self.low) / self.low)
        return math.log(value) - math.log(self.low)

    def encode(self, value: Any) -> float:
        return self._distance(value) / self._length if self._length else 0.0

    def is_rounded_copy(self, told: Any, exact: Any) -> bool:
        if told == exact:
            return True
        if isinstance(exact, int) or (self.log and told < self.low / 2):
            return False
        last_digit = 10.0 ** int(Decimal(repr(told)).normalize().as_tuple().exponent)
        slack = last_digit / 2 + SINGLE_PRECISION * abs(exact)
        if not self.log and self._length < math.inf:
            slack += ARITHMETIC_ERROR * self._length
        if not self._length:
            return bool(abs(told - exact) <= min(slack, MAX_ROUNDING * abs(exact)))
        apart = abs(self.encode(told) - self.encode(exact))
        return bool(abs(told - exact) <= slack and apart <= MAX_ROUNDING)

    def accept(self, value: Any) -> Any:
        if not is_number(value):
            raise TypeError(f"{self.name!r} got {value!r}; give a number {self._describe()}")
        number = int(value) if isinstance(value, Integral) else float(value)
        if abs(number) <= sys.float_info.max:
            nearest = self._nearest(min(max(number, self.low), self.high))
            if self.is_rounded_copy(number, nearest):
                return nearest
        raise OutsideSpace(f"{self.name!r} got {value!r}; give a number {self._describe()}")

    def _nearest(self, value: float) -> float:
        return float(value)

    def _describe(self) -> str:
        return f"from {self.low!r} to {self.high!r}"


class ContinuousAxis(NumericAxis):
    """Every float between two different bounds."""

    def decode(self, coordinate: float) -> float:
        if not 0 < coordinate < 1:
            return self.low if coordinate <= 0 else self.high
        distance = coordinate * self._length
        value = (
            math.exp(math.log(self.low) + distance) if self.log else self.low + distance + distance
        )
        return min(max(value, self.low), self.high)


class GridAxis(NumericAxis):
    """``low``, ``low + step``, ...: integers if `step` is one, and floats otherwise."""

    def __init__(self, name: str, low: float, high: float, step: float, *, log: bool) -> None:
        # Exact decimals make the third step of 0.1 equal 0.3, and keep huge integers whole.
        self._start, self._stride = Fraction(repr(low)), Fraction(repr(step))
        self.step = step
        slack = 0 if isinstance(step, int) else GRID_SLACK
        steps = (Fraction(repr(high)) - self._start) / self._stride
        self._last = math.floor(steps + slack)
        if steps - self._last > slack:
            high = type(step)(self._start + self._last * self._stride)
        super().__init__(name, low, high, log=log)
        self.size = self._last + 1
        self.intervals = 0 if log else self._last

    def _value(self, index: int) -> float:
        if index >= self._last:
            return self.high
        if isinstance(self.step, int):
            return self.low + index * self.step
        return float(self._start + index * self._stride)

    def _index(self, value: float) -> int:
        if isinstance(value, int) and isinstance(self.step, int):
            return int(value - self.low) // self.step
        return round((value - self.low) / self.step)

    def _nearest(self, value: float) -> float:
        return self._value(self._index(value))

    def encode(self, value: Any) -> float:
        if self.intervals and value == self._nearest(value):
            return self._index(value) / self.intervals
        return super().encode(value)

    def decode(self, coordinate: float) -> float:
        if self.log:
            index = math.expm1(coordinate * self._length) * self.low / self.step
        else:
            index = coordinate * self._last
        return self.high if coordinate >= 1 else self._value(max(round(index), 0))

    def snap(self, coordinates: Floats) -> Floats:
        if not self._last:
            return coordinates * 0
        stride = self.step / self.low
        indices = np.rint(np.expm1(coordinates * self._length) / stride)
        return np.log1p(indices * stride) / self._length

    def levels(self) -> Iterator[float]:
        return (self.encode(self._value(index)) for index in range(self._last + 1))

    def adjacent(self, coordinate: float) -> tuple[float, float]:
        if not self.log:
            return super().adjacent(coordinate)
        index = self._index(self.decode(coordinate))
        return self.encode(self._value(max(index - 1, 0))), self.encode(self._value(index + 1))

    def _describe(self) -> str:
        return f"{super()._describe()} in steps of {self.step!r}"


class QuantileAxis(NumericAxis):
    """A distribution's values, with their cumulative probability as the coordinate."""

    def __init__(self, name: str, frozen: Any, *, discrete: bool) -> None:
        self._frozen, self._discrete = frozen, discrete
        low, high = (float(end) for end in frozen.support())
        listed = getattr(getattr(frozen, "dist", frozen), "xk", None) if discrete else None
        self._listed = None if listed is None else listed + (low - listed.min())
        values = np.array([low] if self._listed is None else self._listed)
        self._whole = discrete and bool((values == np.rint(values)).all())
        if self._whole and math.isfinite(high - low):
            low, high = int(low), int(high)
        super().__init__(name, low, high)
        self._first = float(self._quantile(TAIL_PROBABILITY)) if math.isinf(low) else low
        self._last = float(self._quantile(1 - TAIL_PROBABILITY)) if math.isinf(high) else high
        if discrete:
            self.size = int(self._last - self._first) + 1 if listed is None else len(listed)

    def _quantile(self, probabilities: Any) -> Any:
        return (getattr(self._frozen, "ppf", None) or self._frozen.icdf)(probabilities)

    def _values(self, coordinates: Any) -> Any:
        return np.clip(self._quantile(coordinates), self._first, self._last)

    def _coordinates(self, values: Any) -> Any:
        below = self._frozen.cdf(values)
        return below - self._frozen.pmf(values) / 2 if self._discrete else below

    def _nearest(self, value: float) -> float:
        if self._listed is not None:
            value = self._listed[np.abs(self._listed - value).argmin()]
        elif self._discrete and not self._whole:
            value = self._first + round(value - self._first)
        return round(value) if self._whole else float(value)

    def encode(self, value: Any) -> float:
        return float(self._coordinates(value))

    def decode(self, coordinate: float) -> float:
        return self._nearest(float(self._values(coordinate)))

    def snap(self, coordinates: Floats) -> Floats:
        return np.asarray(self._coordinates(self._values(coordinates)), dtype=float)

    def levels(self) -> Iterator[float]:
        values = (self._first + index for index in range(int(self.size)))
        return map(self.encode, values if self._listed is None else self._listed)

    def adjacent(self, coordinate: float) -> tuple[float, float]:
        value = self.decode(coordinate)
        if self._listed is None:
            return self.encode(max(value - 1, self._first)), self.encode(min(value + 1, self._last))
        below = self._listed[self._listed < value].max(initial=self._first)
        above = self._listed[self._listed > value].min(initial=self._last)
        return self.encode(below), self.encode(above)
