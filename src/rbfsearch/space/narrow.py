"""The axes of variables to which linear limits leave only a tiny part of their range.

Tolerances and step sizes are shares of an axis, so such an axis spans just that part. Told values
are still accepted in the whole range, and then have coordinates beyond [0, 1].
"""

from __future__ import annotations

from typing import Any

from rbfsearch.space.axes import ContinuousAxis, NumericAxis
from rbfsearch.space.grids import GridAxis


class NarrowAxis(NumericAxis):
    """A part of the `declared` axis."""

    declared: NumericAxis

    def accept(self, value: Any) -> Any:
        return self.declared.accept(value)

    def encode(self, value: Any) -> float:
        if self.low <= value <= self.high:
            return super().encode(value)  # type: ignore[safe-super]
        return self._position(value)


class NarrowContinuousAxis(NarrowAxis, ContinuousAxis):
    """Every float of the part."""


class NarrowGridAxis(NarrowAxis, GridAxis):
    """The steps of the part."""


def narrowed(axis: NumericAxis, low: float, high: float) -> NumericAxis:
    """Return an axis for the values between two numbers, or `axis` if there is only one."""
    low, high = axis.nearest(low), axis.nearest(high)
    if not low < high:
        return axis
    part: NarrowAxis
    if isinstance(axis, GridAxis):
        part = NarrowGridAxis(axis.name, low, high, axis.step, log=False)
    else:
        part = NarrowContinuousAxis(axis.name, low, high)
    part.declared = axis
    return part
