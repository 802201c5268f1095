"""The axis of an integer variable, or of a real one with a step."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space.axes import MIN_RELATIVE_GAP, DiscreteAxis, NumericAxis

# Share of a step by which floating-point error may leave `high` short of the last grid point.
GRID_SLACK = Fraction(1, 10**9)
# The largest ratio of bounds on a log scale. Beyond it, r is capped so as not to overflow.
MAX_LOG_RATIO = 1e305


class GridAxis(NumericAxis, DiscreteAxis):
    """``low``, ``low + step``, ...: integers if `step` is an `int`, and floats otherwise.

    Of n steps, step k has the level k / n. On a log scale it has log(1 + k r) / log(1 + n r),
    where r is ``step / low``.
    """

    def __init__(self, name: str, low: float, high: float, step: float, *, log: bool) -> None:
        # Exact decimals make the third step of 0.1 equal 0.3, and keep huge integers whole.
        self._start, self._stride = Fraction(repr(low)), Fraction(repr(step))
        self.step, self._whole = step, isinstance(step, int)
        slack = 0 if self._whole else GRID_SLACK
        steps = (Fraction(repr(high)) - self._start) / self._stride
        self._last = math.floor(steps + slack)
        if steps - self._last > slack:
            high = type(step)(self._start + self._last * self._stride)
        super().__init__(name, low, high, log=log)
        self.size = self._last + 1
        self.intervals = 0 if log else self._last

        self._ratio = step / max(low, high / MAX_LOG_RATIO) if log and self._last else 0.0
        self._log_span = float(np.log1p(float(self._last) * self._ratio))
        self._values_collide = not self._whole and step < MIN_RELATIVE_GAP * max(-low, high)
        self.exceeds_precision = (
            self._values_collide or self._last * max(self._log_span, 1) * MIN_RELATIVE_GAP > 1
        )

    def _value(self, index: int) -> float:
        if index >= self._last:
            return self.high
        if self._whole:
            return self.low + index * self.step
        return float(self._start + index * self._stride)

    def _index(self, value: float) -> int:
        if not self.low < value < self.high:
            return 0 if value <= self.low else self._last
        if self._whole and isinstance(value, int):
            return int((value - self.low + self.step // 2) // self.step)
        if self._whole or self._values_collide or math.isinf(value - self.low):
            return min(max(round((Fraction(value) - self._start) / self._stride), 0), self._last)
        return round((value - self.low) / self.step)

    def _positions(self, numbers: Floats) -> Floats:
        steps = (numbers - self.low) / self.step
        is_exact = (np.abs(steps - np.rint(steps)) < float(GRID_SLACK)) & (
            not self.exceeds_precision
        )
        return np.where(is_exact, self._levels_of(np.rint(steps)), np.nan)

    def _round(self, value: float) -> float:
        return self._value(self._index(value))

    def _levels_of(self, indices: Any) -> Any:
        if not self._ratio:
            return super()._levels_of(indices)
        return np.log1p(indices * self._ratio) / self._log_span

    def _indices_at(self, coordinates: Any) -> Any:
        if not self._ratio:
            return super()._indices_at(coordinates)
        indices = np.expm1(coordinates * self._log_span) / self._ratio
        if not self.exceeds_precision:
            return indices
        last = float(self._last)
        return np.where(coordinates < 1, np.minimum(indices, last), last)

    def _nearest_levels(self, coordinates: Floats) -> Floats:
        if not self._values_collide:
            return super()._nearest_levels(coordinates)
        # Several steps round to one float, and must get the level that this float is given.
        indices = [self._index(self.decode(coordinate)) for coordinate in coordinates.tolist()]
        levels: Floats = self._levels_of(np.array(indices, dtype=float))
        return levels

    def _describe(self) -> str:
        return f"{super()._describe()} in steps of {self.step!r}"
