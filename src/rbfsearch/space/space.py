"""A search space, and the three forms that one setting of its variables takes.

params
    The user's dict of active variables.
point
    One coordinate in [0, 1] per variable, NaN where it is inactive: the paper's original space.
    Searches move points. Arrays of them have shape (count, dimension).
features
    What models measure distances between; see `features`.
"""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from itertools import chain, islice
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats, Mask
from rbfsearch.space.axes import Axis, DiscreteAxis, NumericAxis
from rbfsearch.space.choices import ChoiceAxis
from rbfsearch.space.conversion import as_variable
from rbfsearch.space.descriptors import reduced
from rbfsearch.space.factory import build_axes
from rbfsearch.space.features import Features
from rbfsearch.space.linear import is_met, read_limits
from rbfsearch.space.narrow import narrowed
from rbfsearch.space.periodic import PeriodicAxis
from rbfsearch.space.polytope import Polytope
from rbfsearch.space.variables import Fidelity

Params = dict[str, Any]
# For some columns of a point, the only coordinates that each may take.
AllowedLevels = Mapping[int, Collection[float]]

MAX_VARIABLES = 2_000
MAX_CONDITION_VALUES = 10_000
# A coordinate that was computed, and not snapped, is at a level if it is this close.
SAME_LEVEL = 1e-13


class Space:
    """Validated variables with their conditions.

    Attributes
    ----------
    variables : dict of str to variable
    axes : list of Axis
        One per column of a point, in the user's order.
    sizes : ndarray of shape (dimension,)
        The number of values of each variable; infinite for a continuous one.
    unordered : ndarray of bool, shape (dimension,)
        Categorical variables whose choices have no order.
    is_parent : ndarray of bool, shape (dimension,)
        Variables that others depend on.
    periodic : ndarray of bool, shape (dimension,)
    limits : list of Linear
    polytope : Polytope or None
        The part of the unit cube that the limits leave, if there are any limits.
    features : Features
    order : list of int
        The columns, parents first.
    conditions : dict
        For each conditional variable, parents first, the coordinates its parents must have.
    fidelity : int or None
        The column of the `Fidelity`, if it has several levels. Its top level has the coordinate 1.
    lowest_share : float
        The fidelity's lowest level, as a share of the top one.
    resumable : bool
        Whether an evaluation can go on from a lower level of the fidelity.
    """

    def __init__(self, description: Mapping[str, Any], linear: Any = ()) -> None:
        _check_description(description)
        self.variables = {name: as_variable(name, spec) for name, spec in description.items()}
        self.axes = build_axes(self.variables)
        self.columns = {name: column for column, name in enumerate(self.variables)}
        self.dimension = len(self.axes)
        self.limits = read_limits(linear, self.variables)
        self.polytope = self._build_polytope() if self.limits else None
        self.sizes = np.array([float(min(axis.size, 1e300)) for axis in self.axes])
        self.sizes[[axis.size == math.inf for axis in self.axes]] = math.inf
        self.unordered = np.array([isinstance(a, ChoiceAxis) and not a.ordered for a in self.axes])

        conditions = {column: self._read_condition(name) for name, column in self.columns.items()}
        self.order = self._parents_first(conditions)
        self.conditions = {c: conditions[c] for c in self.order if conditions[c]}
        self._sorted_conditions = {
            column: [(parent, np.sort(levels)) for parent, levels in condition.items()]
            for column, condition in self.conditions.items()
        }
        by_condition: dict[str, list[int]] = {}
        for column, condition in self.conditions.items():
            by_condition.setdefault(repr(condition), []).append(column)
        # Variables with the same condition are tested together, parents first.
        self._siblings = [np.array(columns) for columns in by_condition.values()]
        self.is_parent = np.isin(range(self.dimension), [*chain(*conditions.values())])

        self._read_fidelity()

        self.periodic = np.array([isinstance(axis, PeriodicAxis) for axis in self.axes])
        self._periodic_columns = np.flatnonzero(self.periodic)
        self.features = Features(self.sizes, self.unordered, self.periodic, self.polytope)
        for column in self.features.one_hot.tolist():
            axis, variable = self.axes[column], self.variables[self.axes[column].name]
            if isinstance(axis, ChoiceAxis) and getattr(variable, "descriptors", None):
                self.features.describe(column, reduced(axis, variable))

        self._intervals = np.array([float(min(axis.intervals, 1e300)) for axis in self.axes])
        self._even = np.flatnonzero(self._intervals)
        self._fixed = np.flatnonzero(self.sizes == 1)
        # The columns that rounding to even intervals does not snap.
        self._uneven = [
            column
            for column, axis in enumerate(self.axes)
            if isinstance(axis, DiscreteAxis)
            and axis.size > 1
            and (axis.exceeds_precision or not axis.intervals)
        ]

    def _build_polytope(self) -> Polytope:
        """Return the polytope, after narrowing each axis of which it leaves only a tiny part."""
        limited = sorted({self.columns[name] for limit in self.limits for name in limit.weights})
        axes = {c: axis for c in limited if isinstance(axis := self.axes[c], NumericAxis)}
        polytope = Polytope(self.limits, axes)
        for column, ends in (narrow_ranges := polytope.narrow_ranges()).items():
            self.axes[column] = axes[column] = narrowed(axes[column], *ends)
        self._limited = {axis.name: axis for axis in axes.values()}
        return Polytope(self.limits, axes) if narrow_ranges else polytope

    def _read_fidelity(self) -> None:
        self.fidelity: int | None = None
        self.lowest_share, self.resumable = 1.0, False
        found = {name: v for name, v in self.variables.items() if isinstance(v, Fidelity)}
        if len(found) > 1:
            raise ValueError(f"{list(found)} are each a Fidelity; keep one, and fix the others")
        for name, variable in found.items():
            if self.is_parent[column := self.columns[name]]:
                raise ValueError(f"a variable depends on the Fidelity {name!r}; use another parent")
            if self.sizes[column] > 1:
                self.fidelity, self.resumable = column, bool(variable.resumable)
                self.lowest_share = max(float(variable.low) / float(variable.high), 1e-300)

    def level_shares(self, points: Floats) -> Floats:
        """Return each point's level of fidelity as a share of the top one."""
        if self.fidelity is None:
            return np.ones(len(points))
        return np.asarray(self.lowest_share ** (1 - points[:, self.fidelity]))

    def _read_condition(self, name: str) -> dict[int, list[float]]:
        when = self.variables[name].when or {}
        if not isinstance(when, Mapping):
            raise TypeError(f"{name!r} has when={when!r}; write when={{parent: [values]}}")
        condition = {}
        for parent, values in when.items():
            if parent not in self.columns:
                raise ValueError(f"{name!r} depends on {self._unknown(parent)}")
            axis = self.axes[self.columns[parent]]
            if axis.size == math.inf:
                raise ValueError(
                    f"{name!r} depends on {parent!r}, which is continuous; use a discrete parent"
                )
            is_list = isinstance(values, Collection) and not isinstance(values, str | Mapping)
            listed = list(islice(values, MAX_CONDITION_VALUES + 1)) if is_list else []
            if not 0 < len(listed) <= MAX_CONDITION_VALUES:
                raise ValueError(
                    f"{name!r} has when={{{parent!r}: {reprlib.repr(values)}}}; give a non-empty "
                    f"list of at most {MAX_CONDITION_VALUES:,} values"
                )
            try:
                condition[self.columns[parent]] = [axis.encode(axis.accept(v)) for v in listed]
            except (TypeError, ValueError) as error:
                raise ValueError(f"in the condition of {name!r}, {error}") from None
        return condition

    def _parents_first(self, conditions: Mapping[int, AllowedLevels]) -> list[int]:
        try:
            return list(TopologicalSorter(conditions).static_order())
        except CycleError as error:
            circle = " -> ".join(repr(self.axes[column].name) for column in error.args[1])
            raise ValueError(f"the conditions form a circle, {circle}; remove one") from None

    def _unknown(self, name: Any) -> str:
        similar = get_close_matches(str(name), self.columns, n=1)
        remedy = f"did you mean {similar[0]!r}?" if similar else f"use {list(self.columns)[:20]}"
        return f"{name!r}, which is not in the space; {remedy}"

    def is_active(self, column: int, points: Floats) -> Any:
        """Test a variable's condition on one point or on rows, whose parents must be snapped."""
        active: Any = True
        for parent, levels in self._sorted_conditions.get(column, ()):
            coordinates = points[..., parent]
            active &= levels.take(levels.searchsorted(coordinates), mode="clip") == coordinates
        return active

    def active_axes(self, params: Mapping[str, Any]) -> Iterator[Axis]:
        """Yield the axes of the variables that allowed values make active, parents first.

        A parent that `params` lacks makes nothing active. A parent is looked up only after its
        axis has been yielded, so the caller may fill in `params` along the way.
        """
        levels: dict[int, float] = {}
        for column in self.order:
            condition = self.conditions.get(column)
            if not condition or all(levels.get(p) in allowed for p, allowed in condition.items()):
                yield (axis := self.axes[column])
                if self.conditions and self.is_parent[column] and axis.name in params:
                    levels[column] = axis.encode(params[axis.name])

    def check_names(self, params: Any) -> None:
        """Refuse anything but a mapping whose keys are variables."""
        if not isinstance(params, Mapping):
            raise TypeError(f"got {params!r} for params; give a dict of variable names to values")
        for name in params:
            if name not in self.columns:
                raise ValueError(f"params has {self._unknown(name)}")

    def accept(self, params: Mapping[str, Any]) -> tuple[Params, Floats]:
        """Check told params, and return them in canonical form with their point.

        Values of inactive variables are dropped. A value that the space does not allow raises
        `OutsideSpace`.
        """
        self.check_names(params)
        values: Params = {}
        for axis in self.active_axes(values):
            values[axis.name] = axis.accept(active_value(params, axis.name))
        accepted = {name: values[name] for name in self.columns if name in values}
        return accepted, self.encode(accepted)

    def meets_limits(self, params: Params) -> bool:
        """Whether canonical params that a user gave meet the linear limits."""
        return not self.limits or all(is_met(limit, params, self._limited) for limit in self.limits)

    def encode(self, params: Params) -> Floats:
        """Return the point of canonical params."""
        # Adding 0.0 turns -0.0 into 0.0, since points are compared by their bytes.
        return np.array(
            [a.encode(params[a.name]) + 0.0 if a.name in params else math.nan for a in self.axes]
        )

    def decode(self, point: Floats) -> Params:
        """Return the params of a snapped point."""
        pairs = zip(self.axes, point.tolist(), strict=True)
        return {axis.name: axis.decode(x) for axis, x in pairs if not math.isnan(x)}

    def spread(self, quantiles: Floats) -> Floats:
        """Map uniform numbers to coordinates so that a grid's ends get a whole share too."""
        coordinates = quantiles.copy()
        if len(self._even):
            intervals = self._intervals[self._even]
            coordinates[:, self._even] += (quantiles[:, self._even] - 0.5) / intervals
            coordinates[:, self._periodic_columns] = quantiles[:, self._periodic_columns]
        return coordinates

    def fill(self, quantiles: Floats, rng: np.random.Generator) -> Floats:
        """Like `spread`, but draw the variables under linear limits from their polytope."""
        coordinates = self.spread(quantiles)
        if self.polytope:
            coordinates[:, self.polytope.columns] = self.polytope.sampler.draw(len(quantiles), rng)
        return coordinates

    def snap(self, coordinates: Floats) -> Floats:
        """Return the nearest points of the box to rows of finite coordinates."""
        points = coordinates.clip(0.0, 1.0)
        if len(self._periodic_columns):
            points[:, self._periodic_columns] = coordinates[:, self._periodic_columns] % 1
        if len(self._even):
            intervals = self._intervals[self._even]
            points[:, self._even] = np.rint(points[:, self._even] * intervals) / intervals
        if len(self._fixed):
            points[:, self._fixed] = [next(self.axes[c].levels()) for c in self._fixed]
        for column in self._uneven:
            points[:, column] = self.axes[column].snap(points[:, column])
        if len(self._periodic_columns):  # A periodic coordinate may have been rounded up to 1.
            points[:, self._periodic_columns] %= 1
        for columns in self._siblings:
            is_active = self.is_active(columns[0], points)[:, None]
            points[:, columns] = np.where(is_active, points[:, columns], np.nan)
        return points

    def adjacent(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the levels below and above a snapped point's, for each active discrete variable.

        Other variables keep their coordinate, and so does one that has no level on that side.
        """
        below, above = point.copy(), point.copy()
        for column in np.flatnonzero(np.isfinite(self.sizes + point) & (self.sizes > 1)).tolist():
            below[column], above[column] = self.axes[column].adjacent(float(point[column]))
        return below, above

    def embed(self, points: Floats) -> Floats:
        """Return the features of points."""
        return self.features(points)

    def differences(self, points: Floats, center: Floats) -> Floats:
        """Return the coordinates of points less a center's, the shorter way round a period."""
        differences = points - center
        differences[..., self._periodic_columns] -= np.rint(
            differences[..., self._periodic_columns]
        )
        return differences

    def all_points(self, allowed: AllowedLevels) -> Iterator[Floats]:
        """Yield each point whose coordinates are `allowed`, lazily and depth first.

        A continuous variable gets infinity. Most points that break the linear limits are skipped.
        """
        point = np.full(self.dimension, math.nan)
        stack: list[Iterator[float]] = []
        while True:
            if len(stack) == self.dimension:
                yield point.copy()
            else:
                column = self.order[len(stack)]
                if not self.is_active(column, point):
                    stack.append(iter([math.nan]))
                elif column in allowed:
                    stack.append(iter(allowed[column]))
                elif self.polytope and column in self.polytope.columns and self._intervals[column]:
                    known = np.isin(range(self.dimension), self.order[: len(stack)])
                    span = self.polytope.span(column, point, known & np.isfinite(point))
                    stack.append(_levels_between(self.axes[column], *span))
                else:
                    stack.append(self.axes[column].levels())
            while stack and (level := next(stack[-1], None)) is None:
                stack.pop()
            if not stack:
                return
            point[self.order[len(stack) - 1]] = level


def active_value(params: Mapping[str, Any], name: str) -> Any:
    """Return the told value of a variable that must have one."""
    if name not in params:
        raise ValueError(f"params lacks {name!r}; give every active variable")
    return params[name]


def _levels_between(axis: Axis, low: float, high: float) -> Iterator[float]:
    """Yield the levels of an evenly spaced axis between two coordinates.

    At least one level is yielded, so that a limit on the number of points also limits the work.
    """
    last = int(axis.size) - 1
    first = min(max(math.ceil(low * axis.intervals - 1e-6), 0), last)
    last = min(max(math.floor(high * axis.intervals + 1e-6), first), last)
    return (index / float(axis.intervals) for index in range(first, last + 1))


def is_among(coordinates: Floats, levels: Collection[float]) -> Mask:
    """Mark the coordinates that equal one of `levels`."""
    gaps = np.abs(coordinates[:, None] - np.array(levels))
    return np.asarray((gaps < SAME_LEVEL).any(axis=1))


def _check_description(description: Any) -> None:
    example = "such as {'x': Real(0, 1)}"
    if not isinstance(description, Mapping):
        raise TypeError(f"space is {description!r}; give a dict of names to variables, {example}")
    if not description:
        raise ValueError(f"space is empty; give at least one variable, {example}")
    if len(description) > MAX_VARIABLES:
        raise ValueError(
            f"space has {len(description):,} variables; give at most {MAX_VARIABLES:,}"
        )
    for name in description:
        if not isinstance(name, str):
            raise TypeError(f"space has a variable named {name!r}; use strings as names")
