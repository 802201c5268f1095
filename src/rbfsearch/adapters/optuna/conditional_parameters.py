"""Work out when a parameter is used, from the trials that used it and those that did not."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from rbfsearch.adapters.optuna.parameters import Parameter
from rbfsearch.space import Categorical, Integer

# By trial number, the values of the parameters that the trial has asked for.
Trials = Mapping[int, Mapping[str, float]]

# An integer with more values than this is no parent: it could explain any absence by coincidence.
_MAX_PARENT_LEVELS = 64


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
    parameters: Iterable[Parameter], trials: Trials, complete: set[int]
) -> dict[str, Condition]:
    """Return each parameter's condition, parents first.

    Only a trial that is `complete` shows that it did without a parameter.
    """
    groups: dict[frozenset[int], list[Parameter]] = {}
    for parameter in parameters:
        numbers = frozenset(n for n, params in trials.items() if parameter.name in params)
        groups.setdefault(numbers, []).append(parameter)
    conditions: dict[str, Condition] = {}
    possible_parents: list[Parameter] = []
    # A parent is used more often than its child, so it comes first in this order.
    for numbers in sorted(groups, key=len, reverse=True):
        used, unused = ({n: trials[n] for n in each} for each in (numbers, complete - numbers))
        condition = _separate(used, unused, possible_parents) if unused else Condition({})
        conditions |= {parameter.name: condition for parameter in groups[numbers]}
        possible_parents += filter(_can_be_parent, groups[numbers])
    return conditions


def _separate(used: Trials, unused: Trials, possible_parents: list[Parameter]) -> Condition:
    """Find a short condition that holds in all of `used` and, if possible, none of `unused`.

    This is greedy set cover: take the parent that rules out most of the remaining unused trials,
    and repeat. A wrong guess is harmless, since it is revised once a trial contradicts it.
    """
    allowed_values = {
        parent.name: _allowed_values(parent, used, unused)
        for parent in possible_parents
        if not any(math.isnan(params.get(parent.name, math.nan)) for params in used.values())
    }
    ruled_out = {
        name: {number for number, params in unused.items() if params.get(name) not in allowed}
        for name, allowed in allowed_values.items()
    }
    parents, unexplained = {}, set(unused)
    while any(numbers & unexplained for numbers in ruled_out.values()):
        parent = max(ruled_out, key=lambda name: len(ruled_out[name] & unexplained))
        parents[parent] = allowed_values[parent]
        unexplained -= ruled_out[parent]

    first, last = _enclose(used.keys(), unexplained)
    if any(first <= number <= last for number in unexplained):
        return Condition(parents, exact=False)
    if unexplained and not any(first <= number <= last for number in unused):
        return Condition({}, first, last)  # The parents were a coincidence.
    return Condition(parents, first, last)


def _can_be_parent(parameter: Parameter) -> bool:
    few = isinstance(parameter.variable, Integer) and parameter.axis.size <= _MAX_PARENT_LEVELS
    return few or isinstance(parameter.variable, Categorical)


def _allowed_values(parent: Parameter, used: Trials, unused: Trials) -> set[float]:
    """Return the categories that were seen with the child, or the interval of such integers."""
    seen = {params[parent.name] for params in used.values()}
    if isinstance(parent.variable, Categorical):
        return seen
    others = {params[parent.name] for params in unused.values() if parent.name in params}
    low, high = _enclose(seen, others)
    values = others.union(map(parent.axis.decode, parent.axis.levels()))
    return {value for value in values if low <= value <= high}


def _enclose(inside: Collection[float], outside: Collection[float]) -> tuple[float, float]:
    """Return the range of `inside`, but infinite on a side with nothing of `outside` beyond it."""
    low, high = min(inside), max(inside)
    return (
        low if any(value < low for value in outside) else -math.inf,
        high if any(value > high for value in outside) else math.inf,
    )
