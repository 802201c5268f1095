"""The range of one parameter: positions within it, and how it moves from trial to trial.

Values are numbers throughout. As in Optuna's storage, a category is its index.
"""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Any, cast

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

Numeric = FloatDistribution | IntDistribution

# A user edits a range now and then. One computed from other parameters keeps changing or keeps
# coming back: at least this many times, and (for changes) in at least this share of its uses.
_DEPENDENT_AFTER = 3
_DEPENDENT_SHARE = 1 / 3
_GRID_TOLERANCE = 1e-6  # In steps. Optuna's 1e-8 is less than the rounding error on a fine grid.


class Range:
    """The latest distribution of a parameter, and whether it depends on other parameters."""

    def __init__(self, distribution: BaseDistribution) -> None:
        self.distribution = distribution
        self._earlier: set[BaseDistribution] = set()
        self._n_uses = self._n_changes = self._n_returns = 0

    @property
    def dependent(self) -> bool:
        """Whether the bounds seem to be computed afresh in each trial."""
        restless = self._n_changes >= max(_DEPENDENT_AFTER, _DEPENDENT_SHARE * self._n_uses)
        return restless or self._n_returns >= _DEPENDENT_AFTER

    def observe(self, distribution: BaseDistribution) -> bool:
        """Count one use, and return whether it changes how the parameter is modelled."""
        was_dependent = self.dependent
        # Optuna forbids changing a parameter's choices.
        changed = isinstance(distribution, Numeric) and distribution != self.distribution
        self._n_uses += 1
        if changed:
            self._n_changes += 1
            self._n_returns += distribution in self._earlier
            self._earlier.add(self.distribution)
            self.distribution = distribution
        return self.dependent != was_dependent or (changed and not was_dependent)


def to_number(distribution: BaseDistribution, param: Any) -> float:
    """Convert a parameter as the user sees it; ``to_external_repr`` converts it back."""
    number = distribution.to_internal_repr(param)
    return number if isinstance(distribution, FloatDistribution) else int(number)


def contains(distribution: BaseDistribution, value: float) -> bool:
    """Return whether a value is within the bounds and on the grid."""
    if not isinstance(distribution, Numeric):
        return True
    if not distribution.low <= value <= distribution.high:
        return False
    steps = (value - distribution.low) / distribution.step if distribution.step else 0.0
    return abs(steps - round(steps)) < _GRID_TOLERANCE


def nearest(distribution: BaseDistribution, value: float) -> float:
    """Return the closest value that is within the bounds and on the grid."""
    if not isinstance(distribution, Numeric):
        return value
    low, high, step = distribution.low, distribution.high, distribution.step
    value = min(max(value, low), high)
    if step is None:
        return value
    steps = round((value - low) / step)
    if isinstance(distribution, IntDistribution):
        return min(low + steps * step, high)
    # In floats, three steps of 0.1 from -0.3 miss 0.
    return min(float(Decimal(str(low)) + steps * Decimal(str(step))), high)


def levels(distribution: BaseDistribution) -> list[int]:
    """List the values of a categorical or integer parameter."""
    if isinstance(distribution, IntDistribution):
        return list(range(distribution.low, distribution.high + 1, distribution.step))
    choices = cast(CategoricalDistribution, distribution).choices
    # Optuna stores equal choices, such as True and 1, under the index of the first.
    return sorted({int(distribution.to_internal_repr(choice)) for choice in choices})


def gap(distribution: BaseDistribution, first: float, second: float) -> float:
    """Return the share of a real range that lies between two values; 0 or 1 if it is discrete."""
    if isinstance(distribution, FloatDistribution) and distribution.step is None:
        return abs(to_fraction(distribution, first) - to_fraction(distribution, second))
    return float(first != second)


def to_fraction(distribution: BaseDistribution, value: float) -> float:
    """Return how far along its range a number lies, from 0 to 1."""
    numeric = cast(Numeric, distribution)
    start, end = _span(numeric)
    value = nearest(numeric, value)
    return ((math.log(value) if numeric.log else value) - start) / (end - start)


def from_fraction(distribution: BaseDistribution, fraction: float) -> float:
    """Return the value that lies a given share of the way along a range."""
    if not isinstance(distribution, Numeric):
        indices = levels(distribution)
        return indices[min(int(fraction * len(indices)), len(indices) - 1)]
    start, end = _span(distribution)
    position = (1 - fraction) * start + fraction * end
    return nearest(distribution, math.exp(position) if distribution.log else position)


def _span(distribution: Numeric) -> tuple[float, float]:
    # Half a step of margin gives the two ends of a grid as much room as its other values.
    margin = (distribution.step or 0) / 2
    start, end = distribution.low - margin, distribution.high + margin
    return (math.log(start), math.log(end)) if distribution.log else (start, end)
