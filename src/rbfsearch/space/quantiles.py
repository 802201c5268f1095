"""The axes of ``scipy.stats`` distributions, whose coordinate is the cumulative probability."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space.axes import DiscreteAxis, NumericAxis

# Quantiles left out at an unbounded end of a distribution.
TAIL_PROBABILITY = 1e-4
# SciPy's quantile functions may step over a value that is less likely than this.
MIN_PROBABILITY = 1e-9


class QuantileAxis(NumericAxis):
    """The values of a continuous distribution."""

    def __init__(self, name: str, frozen: Any, low: float, high: float) -> None:
        super().__init__(name, low, high)
        self._frozen = frozen
        self._first = self._checked_quantile(TAIL_PROBABILITY) if math.isinf(low) else low
        self._last = self._checked_quantile(1 - TAIL_PROBABILITY) if math.isinf(high) else high
        self._checked_quantile(0.5)

    def _checked_quantile(self, probability: float) -> float:
        """Refuse a quantile that SciPy cannot compute. A continuous tail ends where floats do."""
        with np.errstate(all="ignore"):
            value = float(self._quantile(probability))
        may_overflow = probability != 0.5 and not isinstance(self, DiscreteAxis)
        if math.isnan(value) or (math.isinf(value) and not may_overflow):
            raise ValueError(
                f"{self.name!r} has a distribution whose quantile at {probability} is {value}; "
                "check its parameters"
            )
        return min(max(value, -sys.float_info.max), sys.float_info.max)

    def _quantile(self, probabilities: Any) -> Any:
        return (getattr(self._frozen, "ppf", None) or self._frozen.icdf)(probabilities)

    def _values_at(self, coordinates: Any) -> Any:
        return np.clip(self._quantile(coordinates), self._first, self._last)

    def _position(self, value: float) -> float:
        return float(self._frozen.cdf(value))

    def _positions(self, numbers: Floats) -> Floats:
        return np.asarray(self._frozen.cdf(numbers))

    def locate(self, value: Any) -> float:
        return math.nan  # Beyond its support, a distribution has no quantiles.

    def encode(self, value: Any) -> float:
        return self._position(value)

    def decode(self, coordinate: float) -> float:
        return float(self._values_at(coordinate))


class DiscreteQuantileAxis(DiscreteAxis, QuantileAxis):
    """The values of a discrete distribution, each in the middle of its share of the probability.

    The distribution either lists its values, or has values that are 1 apart.
    """

    def __init__(self, name: str, frozen: Any, low: float, high: float) -> None:
        listed = getattr(getattr(frozen, "dist", frozen), "xk", None)
        self._listed = None if listed is None else listed + (low - listed.min())
        some = np.array([low if low > -math.inf else frozen.median()] if listed is None else listed)
        self._whole = bool((some % 1 == 0).all()) and (low % 1 == 0 or low == -math.inf)
        if self._whole and math.isfinite(high - low):
            low, high = int(low), int(high)
        super().__init__(name, frozen, low, high)
        if listed is None:
            self.size = round(self._last - self._first) + 1
            rarest = np.diff(self._cumulative(np.array([-1.0, 0, self.size - 2, self.size - 1])))
            self.exceeds_precision = bool(rarest[::2].min() < MIN_PROBABILITY)
        else:
            self.size = len(listed)
            self._listed_cumulative = np.append(0.0, np.cumsum(getattr(frozen, "dist", frozen).pk))
            self.exceeds_precision = bool(np.diff(self._listed_cumulative).min() < MIN_PROBABILITY)

    def _cumulative(self, indices: Floats) -> Any:
        """Return the probability of the values up to and including those with these indices."""
        if self._listed is not None:
            return self._listed_cumulative[indices.astype(np.intp) + 1]
        # Halfway to the next value, so that the rounding of a fractional shift cannot matter.
        return self._frozen.cdf(self._first + indices + (0.0 if self._whole else 0.5))

    def _value(self, index: int) -> float:
        if self._listed is None and self._whole:
            return int(self._first) + index
        value = self._first + index if self._listed is None else self._listed[index]
        return round(value) if self._whole else float(value)

    def _index(self, value: float) -> int:
        if self._listed is not None:
            return int(np.abs(self._listed - value).argmin())
        return round(value) - int(self._first) if self._whole else round(value - self._first)

    def _round(self, value: float) -> float:
        return self._value(self._index(value))

    def _position(self, value: float) -> float:
        return self.encode(value)

    def _positions(self, numbers: Floats) -> Floats:
        def levels(distinct: Floats) -> Floats:
            return np.array([self.encode(x) if x in self else np.nan for x in distinct.tolist()])

        return np.asarray(_once_each(levels, numbers))

    def _levels_of(self, indices: Any) -> Any:
        return _once_each(lambda k: self._cumulative(np.array([k - 1, k])).mean(axis=0), indices)

    def _indices_at(self, coordinates: Any) -> Any:
        if self._listed is not None:
            return np.searchsorted(self._listed_cumulative[1:-1], coordinates).astype(float)
        return _once_each(self._values_at, coordinates) - float(self._first)

    def _level(self, index: int) -> float:
        if 0 <= index < self.size:
            return super()._level(index)
        return float(self._levels_of(float(index)))  # Told from a tail that is not searched.


def _once_each(function: Callable[[Floats], Any], arguments: Any) -> Any:
    """Apply a slow elementwise function to arguments that are mostly repeats."""
    distinct, places = np.unique(arguments, return_inverse=True)
    return function(distinct)[places].reshape(np.shape(arguments))
