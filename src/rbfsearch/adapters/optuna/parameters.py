"""One parameter of a study: the variable that stands for it, and how its range changes.

Values are numbers throughout. As in Optuna's storage, a category is its index.
"""

from __future__ import annotations

import math
import zlib
from functools import lru_cache
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from rbfsearch.space import Axis, Categorical, Params, Real, Variable, as_variable, build_axis

# A user edits a range now and then, but a range that is computed from other parameters keeps
# changing. A range counts as computed if it has returned to an earlier one this many times, or has
# changed this many times and in at least this share of its uses.
_DEPENDENT_AFTER = 3
_DEPENDENT_SHARE = 1 / 3
# Suggestions stay about this share of a real range, and at least this many floats, from its ends.
_MARGIN = 1e-11
_MARGIN_FLOATS = 32


class Parameter:
    """What the trials have shown of one parameter.

    Attributes
    ----------
    axis : Axis
        The values that its latest `distribution` allows.
    dependent : bool
        Whether the bounds seem to be computed afresh in each trial.
    key, variable : str, variable
        What the optimizer searches: the value or, if `dependent`, its fraction of the range.
    """

    def __init__(self, name: str, distribution: BaseDistribution) -> None:
        self.name, self._fraction_key, self._first = name, f"{name} (fraction)", distribution
        self._earlier: set[BaseDistribution] = set()
        self._n_uses = self._n_changes = self._n_returns = 0
        self._set_range(distribution)

    def observe(self, distribution: BaseDistribution) -> None:
        """Count one use of the parameter, and decide anew whether it is `dependent`."""
        self._n_uses += 1
        # Optuna forbids changing a parameter's choices.
        if not isinstance(self._latest, Categorical) and distribution != self.distribution:
            self._n_changes += 1
            self._n_returns += distribution in self._earlier
            self._earlier.add(self.distribution)
            self._set_range(distribution)
        changes_often = self._n_changes >= max(_DEPENDENT_AFTER, _DEPENDENT_SHARE * self._n_uses)
        self.dependent = changes_often or self._n_returns >= _DEPENDENT_AFTER
        self.key = self._fraction_key if self.dependent else self.name
        self.variable = Real(0.0, 1.0) if self.dependent else self._latest

    def _set_range(self, distribution: BaseDistribution) -> None:
        self.distribution, self._latest = distribution, searched_variable(self.name, distribution)
        categorical = isinstance(self._latest, Categorical)
        self.axis = build_axis(
            self.name, self._latest if categorical else as_variable(self.name, distribution)
        )

    def proposed(self, proposal: Params, distribution: BaseDistribution) -> Any:
        """Return a proposal's value within a trial's own range, or None if it has none."""
        if self._fraction_key in proposal:
            axis = _dependent_axis(self.name, distribution, self._first)
            return axis.from_fraction(proposal[self._fraction_key])
        axis = build_axis(self.name, searched_variable(self.name, distribution))
        return value if (value := proposal.get(self.name)) is not None and value in axis else None

    def fraction(self, value: float, proposal: Params, distribution: BaseDistribution) -> float:
        """Return a value's fraction of the range; of several that round to it, the proposed one."""
        if self._fraction_key in proposal and self.proposed(proposal, distribution) == value:
            return float(proposal[self._fraction_key])
        return _dependent_axis(self.name, distribution, self._first).to_fraction(value)


def to_number(distribution: BaseDistribution, param: Any) -> float:
    """Convert a parameter as the user sees it; ``to_external_repr`` converts it back."""
    number = distribution.to_internal_repr(param)
    return number if isinstance(distribution, FloatDistribution) else int(number)


def searched_variable(name: str, distribution: Any, first: Any = None) -> Variable:
    """Return the values to suggest: a distribution's, less a margin at the ends of a real range.

    Random samplers never hit an end or the exact middle, nor give two parameters one value, and
    objectives such as ``log(1 - u)`` or ``1 / (x - y)`` rely on that. So the margins differ by end
    and by name. They are no smaller than the margins of the parameter's `first` range. Otherwise,
    in an objective that splits a total by suggesting from what is left, the rest would round to 0.
    """
    if isinstance(distribution, CategoricalDistribution):
        # Optuna stores equal choices, such as True and 1, under the index of the first.
        return Categorical(sorted({to_number(distribution, c) for c in distribution.choices}))
    if distribution.step is not None:
        return as_variable(name, distribution)
    low, high, log = distribution.low, distribution.high, distribution.log
    share = max(_MARGIN * each.high - _MARGIN * each.low for each in (distribution, first) if each)
    skew = zlib.crc32(name.encode()) / 2**32
    below, above = (
        weight * max(_MARGIN * end if log else share, _MARGIN_FLOATS * math.ulp(end))
        for end, weight in [(low, 1 + skew), (high, 1 - skew / 2)]
    )
    middle = low / 2 + high / 2
    return Real(min(low + below, middle), max(high - above, middle), log=log)


@lru_cache(maxsize=256)
def _dependent_axis(name: str, distribution: BaseDistribution, first: BaseDistribution) -> Axis:
    return build_axis(name, searched_variable(name, distribution, first))
