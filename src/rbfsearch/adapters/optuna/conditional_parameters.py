"""Work out when a parameter is used, from the trials that used it and those that did not.

*Rows* are the trials by number, each with the values of the parameters that it has asked for.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from rbfsearch.adapters.optuna.parameters import Parameter
from rbfsearch.space import Categorical, Integer

Rows = Mapping[int, Mapping[str, float]]

# An integer with more values than this can explain the absence of anything by coincidence.
_MOST_PARENT_LEVELS = 64


@dataclass(frozen=True)
class Condition:
    """When a parameter is used.

    Attributes
    ----------
    parents : dict
        The values that each of some other parameters must have.
    first, last : int or inf
        Trial numbers, for a parameter that was added to or removed from the objective.
    exact : bool
        False if some trials meet the condition and still do without the parameter, as happens
        when it depends on a real number.
    """

    parents: dict[str, set[float]]
    first: float = -math.inf
    last: float = math.inf
    exact: bool = True


def infer_conditions(
    parameters: Iterable[Parameter], rows: Rows, complete: set[int]
) -> dict[str, Condition]:
    """Return each parameter's condition, parents first. Only `complete` trials show non-use."""
    groups: dict[frozenset[int], list[Parameter]] = {}
    for parameter in parameters:
        users = frozenset(number for number, row in rows.items() if parameter.name in row)
        groups.setdefault(users, []).append(parameter)
    conditions: dict[str, Condition] = {}
    candidates: list[Parameter] = []
    # A parent is used more often than its child, so it comes first in this order.
    for users in sorted(groups, key=len, reverse=True):
        used, unused = ({n: rows[n] for n in numbers} for numbers in (users, complete - users))
        condition = _separate(used, unused, candidates) if unused else Condition({})
        conditions |= {parameter.name: condition for parameter in groups[users]}
        candidates += filter(_can_be_parent, groups[users])
    return conditions


def _separate(used: Rows, unused: Rows, candidates: list[Parameter]) -> Condition:
    """Find a short condition that holds in all of `used` and, if possible, none of `unused`.

    This is greedy set cover: take the parent that rules out most of the remaining unused rows,
    and repeat. A wrong guess is harmless, since the first trial to contradict it replaces it.
    """
    options = {
        parent.name: _allowed_values(parent, used, unused)
        for parent in candidates
        if not any(math.isnan(row.get(parent.name, math.nan)) for row in used.values())
    }
    ruled_out = {
        name: {number for number, row in unused.items() if row.get(name) not in allowed}
        for name, allowed in options.items()
    }
    parents, unexplained = {}, set(unused)
    while any(numbers & unexplained for numbers in ruled_out.values()):
        parent = max(ruled_out, key=lambda name: len(ruled_out[name] & unexplained))
        parents[parent] = options[parent]
        unexplained -= ruled_out[parent]

    first, last = _enclose(used.keys(), unexplained)
    if any(first <= number <= last for number in unexplained):
        return Condition(parents, exact=False)
    if unexplained and not any(first <= number <= last for number in unused):
        return Condition({}, first, last)  # The parents were a coincidence.
    return Condition(parents, first, last)


def _can_be_parent(parameter: Parameter) -> bool:
    few = isinstance(parameter.variable, Integer) and parameter.axis.size <= _MOST_PARENT_LEVELS
    return few or isinstance(parameter.variable, Categorical)


def _allowed_values(parent: Parameter, used: Rows, unused: Rows) -> set[float]:
    """Return the categories that were seen with the child, or the interval of such integers."""
    seen = {row[parent.name] for row in used.values()}
    if isinstance(parent.variable, Categorical):
        return seen
    others = {row[parent.name] for row in unused.values() if parent.name in row}
    low, high = _enclose(seen, others)
    values = others.union(map(parent.axis.decode, parent.axis.levels()))
    return {value for value in values if low <= value <= high}


def _enclose(inside: Collection[float], outside: Collection[float]) -> tuple[float, float]:
    """Bound `inside`, leaving open any side that has nothing of `outside` beyond it."""
    low, high = min(inside), max(inside)
    return (
        low if any(value < low for value in outside) else -math.inf,
        high if any(value > high for value in outside) else math.inf,
    )
