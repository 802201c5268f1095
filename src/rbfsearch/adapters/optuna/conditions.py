"""Work out when a parameter is used, from the trials that used it and those that did not.

A *row* maps each parameter that a trial has asked for to its value, or to NaN until it has one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from optuna.distributions import BaseDistribution, CategoricalDistribution

Row = Mapping[str, float]


@dataclass(frozen=True)
class Interval:
    """The numbers from ``low`` to ``high``, inclusive."""

    low: float = -math.inf
    high: float = math.inf

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    @classmethod
    def separating(cls, inside: Collection[float], outside: Collection[float]) -> Interval:
        """Enclose ``inside``, leaving open any side that has nothing of ``outside`` beyond it."""
        low, high = min(inside), max(inside)
        return cls(
            low if any(value < low for value in outside) else -math.inf,
            high if any(value > high for value in outside) else math.inf,
        )


@dataclass(frozen=True)
class Condition:
    """When a parameter is used.

    Attributes
    ----------
    parents : dict
        The values that each of some other parameters must have.
    trials : Interval
        The trial numbers, for a parameter that was added to or removed from the objective.
    exact : bool
        False if some trials meet the condition and still do without the parameter, as happens
        when it depends on a real number.
    """

    parents: dict[str, frozenset[float] | Interval] = field(default_factory=dict)
    trials: Interval = Interval()
    exact: bool = True

    def holds(self, number: int, row: Row) -> bool:
        """Return whether the parameter is expected in a trial."""
        return number in self.trials and all(
            row.get(parent, math.nan) in allowed for parent, allowed in self.parents.items()
        )


def infer_condition(
    used: Mapping[int, Row], unused: Mapping[int, Row], candidates: Mapping[str, BaseDistribution]
) -> Condition:
    """Find a short condition that holds in all of ``used`` and, if possible, none of ``unused``.

    This is greedy set cover: take the parent that rules out most of the remaining unused rows,
    and repeat. A wrong guess is harmless, since the first trial to contradict it replaces it.

    Parameters
    ----------
    used, unused : mapping
        Rows by trial number.
    candidates : mapping
        The parameters that may be parents, in order of preference.
    """
    if not unused:
        return Condition()
    options = {
        name: _allowed_values(name, distribution, used, unused)
        for name, distribution in candidates.items()
        if not any(math.isnan(row.get(name, math.nan)) for row in used.values())
    }
    ruled_out = {
        name: {number for number, row in unused.items() if row.get(name, math.nan) not in allowed}
        for name, allowed in options.items()
    }
    parents, unexplained = {}, set(unused)
    while any(numbers & unexplained for numbers in ruled_out.values()):
        parent = max(ruled_out, key=lambda name: len(ruled_out[name] & unexplained))
        parents[parent] = options[parent]
        unexplained -= ruled_out[parent]

    period = Interval.separating(used.keys(), unexplained)
    if any(number in period for number in unexplained):
        return Condition(parents, exact=False)
    if unexplained and not any(number in period for number in unused):
        return Condition(trials=period)  # The parents were a coincidence.
    return Condition(parents, period)


def _allowed_values(
    name: str, distribution: BaseDistribution, used: Mapping[int, Row], unused: Mapping[int, Row]
) -> frozenset[float] | Interval:
    seen = frozenset(row[name] for row in used.values())
    if isinstance(distribution, CategoricalDistribution):
        return seen
    return Interval.separating(seen, [row[name] for row in unused.values() if name in row])
