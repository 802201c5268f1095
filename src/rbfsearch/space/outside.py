"""Results whose settings the space does not allow: beyond its bounds, or off its steps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space.axes import OutsideSpace, finite_number, is_number
from rbfsearch.space.space import Params, Space, active_value

# A result more than this many ranges beyond the bounds says little of what lies within them.
MAX_OVERHANG = 3.0


def accept_measured(space: Space, params: Mapping[str, Any]) -> Params:
    """Like `Space.accept`, but keep as it is a finite number that the space does not allow."""
    allowed: Params = {}
    values: Params = {}
    for axis in space.active_axes(allowed):
        value = active_value(params, axis.name)
        try:
            values[axis.name] = allowed[axis.name] = axis.accept(value)
        except OutsideSpace:
            if (number := finite_number(value)) is None:
                raise
            values[axis.name] = number
    return {name: values[name] for name in space.columns if name in values}


def locate(space: Space, params: Params) -> Floats | None:
    """Return coordinates for params outside the space, or None if a model cannot use them."""
    allowed: Params = {}
    point = np.full(space.dimension, math.nan)
    for axis in space.active_axes(allowed):
        column, value = space.columns[axis.name], params.get(axis.name, math.nan)
        try:
            allowed[axis.name] = axis.accept(value)
            point[column] = axis.encode(allowed[axis.name])
        except (TypeError, ValueError):
            if is_number(value) and column != space.fidelity:
                with suppress(ArithmeticError, TypeError):
                    point[column] = axis.locate(value)
            if not -MAX_OVERHANG <= point[column] <= 1 + MAX_OVERHANG:
                return None
    return point


def locate_partly(space: Space, params: Params) -> Floats:
    """Return the coordinates of those variables that some params have, which all have a place."""
    point = np.full(space.dimension, math.nan)
    for name, value in params.items():
        axis = space.axes[column := space.columns[name]]
        try:
            point[column] = axis.encode(axis.accept(value))
        except (TypeError, ValueError):
            point[column] = axis.locate(value)
    return point
