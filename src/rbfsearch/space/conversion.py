"""The one conversion from what users already have to our variables.

Other libraries' objects are recognized by their classes' names, so none of them is imported.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rbfsearch.space.axes import is_number
from rbfsearch.space.choices import python_values
from rbfsearch.space.factory import check_choice_count
from rbfsearch.space.variables import Categorical, Distribution, Integer, Real, Variable


def as_variable(name: str, spec: Any) -> Variable:
    """Convert the description of one variable.

    Parameters
    ----------
    name : str
        The variable's name, for errors.
    spec : object
        A variable, an Optuna distribution, a frozen ``scipy.stats`` distribution, a
        scikit-optimize dimension, or a list, range or array of choices. Choices that are all
        numbers are ordered by size.

    Returns
    -------
    Real, Integer, Categorical or Distribution
    """
    if isinstance(spec, Variable):
        return spec
    ancestry = {(base.__module__.split(".")[0], base.__name__) for base in type(spec).__mro__}
    if ancestry & {("optuna", "FloatDistribution"), ("optuna", "IntDistribution")}:
        kind = Real if ("optuna", "FloatDistribution") in ancestry else Integer
        return kind(spec.low, spec.high, log=spec.log, step=spec.step)
    if ("optuna", "CategoricalDistribution") in ancestry:
        return Categorical(spec.choices)
    if ancestry & {("skopt", "Real"), ("skopt", "Integer")}:
        kind = Real if ("skopt", "Real") in ancestry else Integer
        return kind(spec.low, spec.high, log=spec.prior == "log-uniform")
    if ("skopt", "Categorical") in ancestry:
        return Categorical(spec.categories)
    if hasattr(spec, "cdf") and (hasattr(spec, "ppf") or hasattr(spec, "icdf")):
        return _from_scipy(spec)
    if isinstance(spec, range):
        return Categorical(spec, ordered=True)
    if isinstance(spec, Collection) and not isinstance(spec, str | bytes | Mapping):
        check_choice_count(name, spec, ordered=True)
    if isinstance(spec, list | tuple) or np.ndim(spec) > 0:
        return _from_choices(name, spec)
    raise TypeError(
        f"{name!r} got {spec!r}, which describes no variable; give Real, Integer, Categorical, a "
        "list of choices, or a distribution with quantiles, such as scipy.stats.loguniform(1, 100)"
    )


def _from_scipy(frozen: Any) -> Variable:
    """Prefer a plain range, which has exact ends and is far quicker than quantiles."""
    family = getattr(getattr(frozen, "dist", None), "name", None)
    if family in ("uniform", "loguniform", "reciprocal", "randint"):
        low, high = frozen.support()
        if np.ndim(low) == 0 and low <= high:
            if family == "randint":
                return Integer(int(low), int(high))
            if family == "uniform":
                return Real(float(low), float(high))
            shifted = any(frozen.args[2:3]) or frozen.kwds.get("loc")
            if not shifted:
                return Real(float(low), float(high), log=True)
    return Distribution(frozen)


def _from_choices(name: str, spec: Any) -> Categorical:
    if isinstance(spec, tuple) and _looks_like_a_range(spec):
        low, high, *prior = spec
        whole = isinstance(low, int) and isinstance(high, int)
        log = ", log=True" if prior == ["log-uniform"] else ""
        ranges = [f"{kind}({low!r}, {high!r}{log})" for kind in ["Real", "Integer"][: 1 + whole]]
        raise ValueError(
            f"{name!r} got {spec!r}, which could be a range or a list of choices; write "
            f"{', '.join(ranges)} or Categorical({list(spec)!r})"
        )
    choices = _listed(spec)
    if all(is_number(choice) and choice == choice for choice in choices):
        return Categorical(sorted(choices), ordered=True)
    return Categorical(choices)


def _listed(spec: Any) -> list[Any]:
    """List the items of a sequence or an array, as its own library shows them."""
    if isinstance(spec, list | tuple):
        return list(spec)
    if np.ndim(spec) > 1:
        return list(np.asarray(spec))
    if hasattr(spec, "tolist") and not isinstance(spec, np.ndarray):
        return list(spec.tolist())
    return list(python_values(np.asarray(spec)))


def _looks_like_a_range(spec: tuple[Any, ...]) -> bool:
    match spec:
        case (low, high) | (low, high, "uniform" | "log-uniform"):
            return is_number(low) and is_number(high)
    return False
