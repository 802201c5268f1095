"""SciPy's conventions: bounds in place of a space, and arrays in place of params."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from rbfsearch.arrays import Floats
from rbfsearch.space import Params, Real


def box_space(bounds: Any) -> dict[str, Real]:
    """Turn SciPy's bounds into real variables named x0, x1 and so on."""
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    try:
        return {f"x{index}": Real(low, high) for index, (low, high) in enumerate(bounds)}
    except (TypeError, ValueError):
        raise TypeError(
            f"space is {bounds!r}; give a dict of variables, a list of (low, high) pairs or a "
            "scipy.optimize.Bounds"
        ) from None


def as_vector(params: Mapping[str, Any]) -> Floats:
    """Turn a point of `box_space` into the array that SciPy's users expect."""
    return np.array([params[f"x{index}"] for index in range(len(params))], dtype=float)


def holds_for_vector(rule: Callable[[Floats], bool], params: Params) -> bool:
    """Apply a known rule that expects an array."""
    return rule(as_vector(params))
