"""SciPy's conventions: bounds in place of a space, and arrays in place of params."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import coo_array

from rbfsearch.common.arrays import Floats
from rbfsearch.space import Linear, Params, Real
from rbfsearch.space.space import MAX_VARIABLES


def box_space(bounds: Any) -> dict[str, Real]:
    """Turn SciPy's bounds into real variables named x0, x1 and so on."""
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        bounds = bounds[: MAX_VARIABLES + 1].tolist()
    try:
        pairs = enumerate(islice(bounds, MAX_VARIABLES + 1))
        space = {f"x{index}": Real(low, high) for index, (low, high) in pairs}
    except (TypeError, ValueError):
        raise TypeError(
            f"space is {reprlib.repr(bounds)}; give a dict of variables, a list of (low, high) "
            "pairs or a scipy.optimize.Bounds"
        ) from None
    if len(space) > MAX_VARIABLES:
        raise ValueError(f"space has too many bounds; give at most {MAX_VARIABLES:,} variables")
    return space


def box_limits(linear: Any, names: list[str]) -> Any:
    """Turn each row of SciPy's linear constraints into a limit, and leave all else as it is."""
    if not isinstance(linear, LinearConstraint | list | tuple):
        return linear
    limits = []
    for item in [linear] if isinstance(linear, LinearConstraint) else linear:
        if not isinstance(item, LinearConstraint):
            limits.append(item)
            continue
        given: Any = item.A
        matrix = coo_array(given).toarray()
        if matrix.shape[1] != len(names):
            raise ValueError(
                f"a LinearConstraint has {matrix.shape[1]} columns; give it one for each of the "
                f"{len(names)} bounds"
            )
        limits += [
            Linear(dict(zip(names, row.tolist(), strict=True)), low=low, high=high)
            for row, low, high in zip(matrix, item.lb.tolist(), item.ub.tolist(), strict=True)
            if row.any() or not low <= 0 <= high
        ]
    return limits


def box_starts(x0: Any, names: list[str]) -> Any:
    """Turn an array, or the rows of one, into params. Dicts are left as they are."""
    listed = x0 if isinstance(x0, list | tuple) else [x0]
    if all(isinstance(item, Mapping) for item in listed):
        return x0
    with suppress(TypeError, ValueError):
        if (rows := np.array(x0, dtype=float, ndmin=2)).shape[1:] == (len(names),):
            return [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    raise ValueError(
        f"x0 is {reprlib.repr(x0)}; give one number for each of the {len(names)} bounds"
    )


def as_vector(params: Mapping[str, Any]) -> Floats:
    """Turn a point of `box_space` into the array that SciPy's users expect."""
    return np.array([params[f"x{index}"] for index in range(len(params))], dtype=float)


def holds_for_vector(rule: Callable[[Floats], bool], params: Params) -> bool:
    """Apply a known rule that expects an array."""
    return rule(as_vector(params))
