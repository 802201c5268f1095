"""Checks of the arguments that several parts share, and the sign of a direction."""

from __future__ import annotations

import math
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats

# A value times its direction's sign is a loss: less is better.
SIGNS = {"minimize": 1.0, "maximize": -1.0}
# The largest cost that may be told. Sums of such costs stay finite.
MAX_COST = 1e290


class InvalidArgument(TypeError, ValueError):
    """An argument of the wrong type or value. Callers may catch either, as in scikit-learn."""


def refusal(name: str, value: Any, remedy: str) -> InvalidArgument:
    """Return the error that names an argument, its value and what to give instead."""
    return InvalidArgument(f"{name} is {value!r}; give {remedy}")


def read_signs(direction: Any) -> Floats:
    """Return 1 for each objective to minimize and -1 for each to maximize."""
    directions = direction if isinstance(direction, list | tuple) else [direction]
    if not directions or not all(isinstance(item, str) and item in SIGNS for item in directions):
        raise refusal("direction", direction, "'minimize', 'maximize' or a list of them")
    return np.array([SIGNS[item] for item in directions])


def read_count(
    name: str,
    value: Any,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    optional: bool = False,
    remedy: str = "",
) -> Any:
    """Return a whole number within inclusive limits as an `int`, or None if `optional`."""
    if optional and value is None:
        return None
    if not _is_within(value, Integral, least, most):
        raise refusal(name, value, remedy or _describe("an integer", least, most, optional))
    return int(value)


def read_real(
    name: str,
    value: Any,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    optional: bool = False,
    remedy: str = "",
) -> Any:
    """Return a number within inclusive limits as a `float`, or None if `optional`."""
    if optional and value is None:
        return None
    if not _is_within(value, Real | Decimal, least, most):
        raise refusal(name, value, remedy or _describe("a number", least, most, optional))
    return float(value)


def read_cost(cost: Any) -> float | None:
    """Return a told cost as a float."""
    if cost is None or (type(cost) is float and 0 <= cost <= MAX_COST):
        return cost
    if isinstance(cost, np.ndarray) and cost.size == 1:
        cost = cost.item()
    remedy = "a finite number of at least 0, such as seconds, or None"
    number: float | None = read_real("cost", cost, 0, MAX_COST, optional=True, remedy=remedy)
    return number


def read_cost_budget(value: Any) -> float | None:
    """Return a positive and finite total cost, or None."""
    remedy, least, most = "a positive number in the unit of the costs, or None", 1e-300, 1e300
    budget: float | None = read_real(
        "cost_budget", value, least, most, optional=True, remedy=remedy
    )
    return budget


def _is_within(value: Any, kind: Any, least: float, most: float) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and bool(least <= value <= most)


def _describe(noun: str, least: float, most: float, optional: bool) -> str:
    if least > -math.inf:
        noun += f" of at least {least:,g}"
    if most < math.inf:
        noun += f" and at most {most:,g}"
    return f"{noun}, or None" if optional else noun


def read_flag(name: str, value: Any) -> bool:
    """Return a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise refusal(name, value, "True or False")
    return bool(value)


def read_function(name: str, value: Any, remedy: str) -> Any:
    """Return a callable, or None."""
    if value is not None and not callable(value):
        raise refusal(name, value, remedy)
    return value


def read_seed(seed: Any) -> np.random.Generator:
    """Return a generator of our own, so that nobody else's draws can disturb a saved run."""
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(2**63, size=4))
    remedy = "an integer of at least 0, a numpy.random.Generator or None"
    return np.random.default_rng(read_count("seed", seed, 0, optional=True, remedy=remedy))
