"""Check a declared variable and build its axis."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Mapping
from itertools import islice
from typing import Any

import numpy as np

from rbfsearch.space.axes import Axis, ContinuousAxis, GridAxis, QuantileAxis, is_number
from rbfsearch.space.choices import ChoiceAxis, RangeAxis
from rbfsearch.space.variables import Categorical, Distribution, Integer, Real, Variable

MAX_UNORDERED_CHOICES = 10_000
MAX_ORDERED_CHOICES = 1_000_000
# The index of a step must fit a float.
MAX_GRID_SIZE = 1e300


def build_axis(name: str, variable: Variable) -> Axis:
    """Return the axis of a variable, or raise an error that names it."""
    for flag in ("log", "ordered"):
        if not isinstance(value := getattr(variable, flag, False), bool | np.bool_):
            raise TypeError(f"{name!r} has {flag}={value!r}; give True or False")
    match variable:
        case Real():
            return _real_axis(name, variable)
        case Integer():
            return _integer_axis(name, variable)
        case Categorical():
            return _choice_axis(name, variable)
        case Distribution():
            return _quantile_axis(name, variable.frozen)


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


def _real_axis(name: str, variable: Real) -> Axis:
    _check_range(name, variable)
    low, high = float(variable.low), float(variable.high)
    if variable.step is None and low < high:
        return ContinuousAxis(name, low, high, log=variable.log)
    return GridAxis(name, low, high, float(variable.step or 1), log=variable.log)


def _integer_axis(name: str, variable: Integer) -> Axis:
    _check_range(name, variable)
    low, high, step = int(variable.low), int(variable.high), int(variable.step)
    return GridAxis(name, low, high, step, log=variable.log)


def _choice_axis(name: str, variable: Categorical) -> Axis:
    choices: Any = variable.choices
    if isinstance(choices, str | bytes | Mapping) or not isinstance(choices, Collection):
        raise TypeError(f"{name!r} has choices={choices!r}; give a list of choices")
    if isinstance(choices, range) and choices and variable.ordered:
        return RangeAxis(name, choices)
    limit = MAX_ORDERED_CHOICES if variable.ordered else MAX_UNORDERED_CHOICES
    listed = list(islice(choices, limit + 1))
    if not listed:
        raise ValueError(f"{name!r} has no choices; give at least one")
    if len(listed) > limit:
        raise ValueError(
            f"{name!r} has more than the limit of {limit:,} choices; give fewer, or use Integer"
        )
    return ChoiceAxis(name, listed, ordered=variable.ordered)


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
    return QuantileAxis(
        name, frozen, discrete=bool(kinds & {"rv_discrete", "DiscreteDistribution"})
    )
