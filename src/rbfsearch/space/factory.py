"""Check declared variables and build their axes."""

from __future__ import annotations

import math
import reprlib
import sys
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from rbfsearch.common.validation import InvalidArgument
from rbfsearch.space.axes import Axis, ContinuousAxis, is_number
from rbfsearch.space.choices import ChoiceAxis, RangeAxis
from rbfsearch.space.descriptors import read_rows
from rbfsearch.space.grids import GridAxis
from rbfsearch.space.periodic import PeriodicContinuousAxis, PeriodicGridAxis
from rbfsearch.space.quantiles import DiscreteQuantileAxis, QuantileAxis
from rbfsearch.space.variables import (
    Categorical,
    Distribution,
    Fidelity,
    Integer,
    Real,
    Variable,
    most_choices,
    ordinary,
)

MAX_FEATURES = 20_000
# The index of a step must fit a float.
MAX_GRID_SIZE = 1e300


def build_axes(variables: Mapping[str, Variable]) -> list[Axis]:
    """Return the axis of each variable, or raise an error as early as possible.

    Reading choices is slow, so all variables are checked first. The number of features is known
    only once choices are read, so it is checked along the way, with unordered variables first.
    """
    for name, variable in variables.items():
        _check(name, variable)
    axes, n_features = {}, 0
    for name in sorted(variables, key=lambda name: getattr(variables[name], "ordered", False)):
        axes[name] = axis = _build(name, variables[name])
        one_hot = isinstance(axis, ChoiceAxis) and not axis.ordered and axis.size > 2
        n_features += int(axis.size if one_hot else axis.size > 1)
        if n_features > MAX_FEATURES:
            raise ValueError(
                f"with {name!r} the space has {n_features:,} unordered choices and variables, and "
                f"the limit is {MAX_FEATURES:,}; give fewer choices, or set ordered=True"
            )
    return [axes[name] for name in variables]


def build_axis(name: str, variable: Variable) -> Axis:
    """Return the axis of one variable, or raise an error that names it."""
    _check(name, variable)
    return _build(name, variable)


def _check(name: str, variable: Variable) -> None:
    for flag in ("log", "ordered", "resumable", "periodic"):
        if not isinstance(value := getattr(variable, flag, False), bool | np.bool_):
            raise TypeError(f"{name!r} has {flag}={value!r}; give True or False")
    if isinstance(variable, Fidelity):
        if is_number(variable.low) and variable.low <= 0:
            raise ValueError(f"{name!r} has low={variable.low!r}; give a positive lowest level")
        _check_range(name, Real(variable.low, variable.high))
    elif isinstance(variable, Real | Integer):
        _check_range(name, variable)
        if getattr(variable, "periodic", False) and (variable.log or variable.low == variable.high):
            fault = "log=True; give it a linear scale" if variable.log else "no period; raise high"
            raise ValueError(f"{name!r} is periodic, but has {fault}")
    elif isinstance(variable, Categorical):
        _check_choices(name, variable.choices, ordered=variable.ordered)
        if variable.descriptors is not None:
            _check_descriptors(name, variable)


def _check_descriptors(name: str, variable: Categorical) -> None:
    if variable.ordered:
        raise ValueError(f"{name!r} has descriptors and ordered=True; drop one of the two")
    try:
        read_rows(variable.choices, variable.descriptors)
    except (TypeError, ValueError) as error:
        raise InvalidArgument(f"{name!r} has {error}") from None


def _check_range(name: str, variable: Real | Integer) -> None:
    numbers = {"low": variable.low, "high": variable.high}
    if variable.step is not None or isinstance(variable, Integer):
        numbers["step"] = variable.step  # type: ignore[assignment]
    for label, number in numbers.items():
        if not is_number(number):
            raise TypeError(f"{name!r} has {label}={number!r}; give a number")
        if not (
            abs(number) <= sys.float_info.max if isinstance(number, int) else math.isfinite(number)
        ):
            raise ValueError(f"{name!r} has {label}={number!r}; give a finite number")
        if isinstance(variable, Integer) and number != int(number):
            raise ValueError(f"{name!r} has {label}={number!r}; give a whole number, or use Real")
    if variable.low > variable.high:
        raise ValueError(
            f"{name!r} has low={variable.low!r} above high={variable.high!r}; swap them"
        )
    if variable.log and variable.low <= 0:
        raise ValueError(
            f"{name!r} has low={variable.low!r} on a log scale; give a positive bound, or log=False"
        )
    if variable.step is not None and variable.step <= 0:
        raise ValueError(f"{name!r} has step={variable.step!r}; give a positive step")
    if variable.step is not None:
        half_length = float(variable.high) / 2 - float(variable.low) / 2
        if half_length / float(variable.step) > MAX_GRID_SIZE / 2:
            raise ValueError(
                f"{name!r} has more than {MAX_GRID_SIZE:g} steps of {variable.step!r}; "
                "give a larger step, or use Real without one"
            )


def _check_choices(name: str, choices: Any, *, ordered: bool) -> None:
    listed = isinstance(choices, Collection | Iterator) and getattr(choices, "ndim", 1) != 0
    if not listed or isinstance(choices, str | bytes | Mapping):
        raise TypeError(f"{name!r} has choices={reprlib.repr(choices)}; give a list of choices")
    if not (ordered and isinstance(choices, range)):
        check_choice_count(name, choices, ordered=ordered)
    elif choices[int(MAX_GRID_SIZE) :]:
        raise ValueError(f"{name!r} has more than {MAX_GRID_SIZE:g} choices; give fewer")
    if not _has_more_than(choices, 0):
        raise ValueError(f"{name!r} has no choices; give at least one")


def check_choice_count(name: str, choices: Any, *, ordered: bool) -> None:
    """Refuse more choices than a variable may list, without reading them."""
    if _has_more_than(choices, limit := most_choices(ordered)):
        raise ValueError(
            f"{name!r} has more than the limit of {limit:,} choices; give fewer, or use Integer"
        )


def _has_more_than(choices: Any, count: int) -> bool:
    if isinstance(choices, Iterator):  # `Categorical` leaves an iterator only if it is too long.
        return True
    if isinstance(choices, range):  # Its length may be too large for `len`.
        return bool(choices[count:])
    return getattr(choices, "ndim", 1) != 0 and len(choices) > count


def _build(name: str, variable: Variable) -> Axis:
    match variable:
        case Fidelity():
            return _build(name, ordinary(variable))
        case Real(low=low, high=high, step=step) if variable.periodic:
            bounds = float(low), float(high)
            return (
                PeriodicGridAxis(name, *bounds, float(step))
                if step
                else PeriodicContinuousAxis(name, *bounds)
            )
        case Real(step=None) if float(variable.low) < float(variable.high):
            return ContinuousAxis(name, float(variable.low), float(variable.high), log=variable.log)
        case Real() | Integer():
            number = float if isinstance(variable, Real) else int
            low, high, step = map(number, (variable.low, variable.high, variable.step or 1))
            return GridAxis(name, low, high, step, log=variable.log)
        case Categorical(choices=range() as choices) if variable.ordered:
            return RangeAxis(name, choices)
        case Categorical():
            return ChoiceAxis(name, variable.choices, ordered=variable.ordered)
        case Distribution():
            return _quantile_axis(name, variable.frozen)


def _quantile_axis(name: str, frozen: Any) -> Axis:
    try:
        low, high = (float(end) for end in frozen.support())
    except (AttributeError, TypeError) as error:
        raise TypeError(
            f"{name!r} got {frozen!r}; give a distribution of one variable with its parameters "
            "set, such as scipy.stats.gamma(2)"
        ) from error
    if not low <= high:
        raise ValueError(f"{name!r} has a distribution on ({low}, {high}); check its parameters")
    kinds = {base.__name__ for base in type(getattr(frozen, "dist", frozen)).__mro__}
    discrete = kinds & {"rv_discrete", "DiscreteDistribution"}
    return (DiscreteQuantileAxis if discrete else QuantileAxis)(name, frozen, low, high)
