"""The axes of a real variable whose bounds are the same place. Coordinates lie in [0, 1)."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space.axes import ContinuousAxis, NumericAxis, finite_number
from rbfsearch.space.grids import GridAxis


class PeriodicAxis(NumericAxis):
    """Accepts any number, and moves it by whole periods into [low, high)."""

    def accept(self, value: Any) -> Any:
        if (number := finite_number(value)) is not None:
            value = self._wrapped(float(number))
        return self._wrapped(super().accept(value))

    def _wrapped(self, value: float) -> float:
        if self.low <= value < self.high:
            return value
        # In decimals, so that 370.3 becomes 10.3.
        exact, low, high = (Fraction(repr(each)) for each in (value, self.low, self.high))
        wrapped = float(low + (exact - low) % (high - low))
        return wrapped if wrapped < self.high else self.low

    def locate(self, value: Any) -> float:
        return super().locate(self._wrapped(float(value))) if math.isfinite(value) else math.nan

    def is_rounded_copy(self, told: Any, exact: Any) -> bool:
        return super().is_rounded_copy(told, exact) or (
            told == self.low and super().is_rounded_copy(self.high, exact)
        )

    def decode(self, coordinate: float) -> Any:
        return self._wrapped(super().decode(coordinate))  # type: ignore[safe-super]

    def encode_all(self, values: list[Any]) -> Floats:
        return np.asarray(super().encode_all(values) % 1)


class PeriodicContinuousAxis(PeriodicAxis, ContinuousAxis):
    """Every float from `low` up to `high`."""


class PeriodicGridAxis(PeriodicAxis, GridAxis):
    """Steps that divide the period."""

    def __init__(self, name: str, low: float, high: float, step: float) -> None:
        super().__init__(name, low, high, step, log=False)
        if not math.isclose(self.high, high, abs_tol=1e-9 * step) or self.size < 3:
            raise ValueError(
                f"{name!r} is periodic with step={step!r}; give a step that goes into "
                f"{high - low!r} a whole number of times, and at least twice"
            )
        self.size -= 1

    def adjacent(self, coordinate: float) -> tuple[float, float]:
        """Return the levels on either side. One outside [0, 1) wraps around when it is snapped."""
        return coordinate - 1 / self.size, coordinate + 1 / self.size
