"""Limits on weighted sums of variables, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from difflib import get_close_matches
from typing import Any

from rbfsearch.common.validation import refusal
from rbfsearch.space.axes import MAX_ROUNDING, NumericAxis, is_number, last_digit, plain_number
from rbfsearch.space.variables import Integer, Real, Variable, short_repr

MAX_LIMITS = 200
# The largest bound, weight or term of a limit. Sums of such terms stay finite.
MAX_TERM = 1e300
# Floating-point errors may put a sum beyond its limit by this share of its largest term.
SUM_ERROR = 1e-12


@dataclass(frozen=True)
class Linear:
    """A limit on a weighted sum of real and integer variables, which every asked point meets.

    The variables must have a linear scale, and be neither conditional nor periodic.

    Parameters
    ----------
    weights : dict
        The weight of each variable in the sum, by name.
    low, high : float, optional
        Inclusive bounds on the sum. Equal bounds make an equality.

    Examples
    --------
    >>> Linear({"water": 1, "oil": 1}, low=1, high=1)
    Linear({'water': 1, 'oil': 1}, low=1, high=1)
    """

    weights: Mapping[str, float]
    _: KW_ONLY
    low: float = -math.inf
    high: float = math.inf

    __repr__ = short_repr


def read_limits(linear: Any, variables: Mapping[str, Variable]) -> list[Linear]:
    """Return checked copies of one limit or of a list of them."""
    limits = [linear] if isinstance(linear, Linear) else () if linear is None else linear
    if not isinstance(limits, Collection) or not all(isinstance(each, Linear) for each in limits):
        raise refusal("linear", linear, "a list such as [Linear({'a': 1, 'b': 1}, high=1)]")
    if len(limits) > MAX_LIMITS:
        raise ValueError(f"linear has {len(limits):,} limits; give at most {MAX_LIMITS}")
    return [_read_limit(limit, variables) for limit in limits]


def _read_limit(limit: Linear, variables: Mapping[str, Variable]) -> Linear:
    if not isinstance(limit.weights, Mapping):
        raise TypeError(f"{limit!r} has no dict of weights; give one such as {{'a': 1, 'b': 2}}")
    for label, bound, wrong in (("low", limit.low, math.inf), ("high", limit.high, -math.inf)):
        if not is_number(bound) or not (abs(plain_number(bound)) <= MAX_TERM or bound == -wrong):
            raise refusal(f"{label} of {limit!r}", bound, "a finite number, or leave it out")
    if limit.low > limit.high:
        raise ValueError(f"{limit!r} has low above high; swap them")
    for name, weight in limit.weights.items():
        if name not in variables:
            similar = get_close_matches(str(name), variables, n=1) or list(variables)[:20]
            raise ValueError(f"{limit!r} has {name!r}, which is not in the space; use {similar}")
        if not is_number(weight) or not abs(plain_number(weight)) <= MAX_TERM:
            raise refusal(f"the weight of {name!r} in {limit!r}", weight, "a finite number")
        if weight and (fault := _why_not_linear(variables[name], float(weight))):
            raise ValueError(f"{limit!r} cannot limit {name!r}, which {fault}")
    if not any(limit.weights.values()):
        raise ValueError(f"{limit!r} has no weight but 0; give it some, or drop it")
    weights = {name: plain_number(weight) for name, weight in limit.weights.items() if weight}
    bounds = {"low": plain_number(limit.low), "high": plain_number(limit.high)}
    return Linear(weights, **{key: bound for key, bound in bounds.items() if math.isfinite(bound)})


def _why_not_linear(variable: Variable, weight: float) -> str | None:
    if not isinstance(variable, Real | Integer):
        return f"is a {type(variable).__name__}; make it a Real or an Integer, or use feasible="
    if variable.log:
        return "has a log scale, on which the sum is not linear; set log=False, or use feasible="
    if variable.when:
        return "is conditional, and so has no value at times; drop its when=, or use feasible="
    if isinstance(variable, Real) and variable.periodic:
        return "is periodic, so that its value jumps; set periodic=False, or use feasible="
    if abs(weight) * max(-float(variable.low), float(variable.high)) > MAX_TERM:
        return "makes the sum too large for floats; scale the weights or the variable down"
    return None


def is_met(limit: Linear, params: Mapping[str, Any], axes: Mapping[str, NumericAxis]) -> bool:
    """Whether given params meet a limit, as far as their digits and a measurement can show.

    This is the one tolerance for all that a user gives: results, candidates and saved points.

    Each continuous value may have been rounded, unless it is zero or a bound of its variable. All
    are taken to be rounded as finely, relative to their ranges, as the one with the most digits.
    An inequality may be missed by the sum of those rounding errors, but by at most `MAX_ROUNDING`
    of the sum's size. No measurement meets an equality exactly, so an equality may always be missed
    by `MAX_ROUNDING` of the sum's size, and by more if many rounding errors add up.
    """
    terms = {name: weight * params[name] for name, weight in limit.weights.items()}
    total = math.fsum(terms.values())
    excess = max(limit.low - total, total - limit.high)
    error: float = SUM_ERROR * max(map(abs, terms.values()))
    ranges = {n: axes[n].high - axes[n].low for n in terms if axes[n].size == math.inf}
    if excess <= error or not ranges:
        return excess <= error
    bound = limit.high if total > limit.high else limit.low
    size = max(abs(bound), *(abs(terms[name]) for name in ranges))
    spans = {name: abs(limit.weights[name]) * length for name, length in ranges.items()}
    digit = min(MAX_ROUNDING, *(last_digit(params[n]) / length for n, length in ranges.items()))
    rounded = [name for name in ranges if params[name] not in (0, axes[name].low, axes[name].high)]
    roundings = [digit * spans[name] / 2 for name in rounded]
    if limit.low < limit.high:
        return excess < sum(roundings) - error and excess <= MAX_ROUNDING * size + error
    if excess <= MAX_ROUNDING * min(size, max(spans.values())) + error:
        return True
    # Many roundings mostly cancel: √3 times their 2-norm is three standard deviations of their sum.
    roundings = [min(half, MAX_ROUNDING * size / 2) for half in roundings]
    return excess < min(sum(roundings), math.sqrt(3) * math.hypot(*roundings)) - error
