"""The search space of a define-by-run study, inferred from its trials."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import ranges, storage
from rbfsearch.adapters.optuna.conditions import Condition, infer_condition
from rbfsearch.space import Categorical, Variable, as_variable

Point = dict[str, float]

# Two extra variables let a trial inform the model without passing for a point it is not. One
# counts the times that parameters were added to or removed from the objective. The other marks
# a trial that had to be moved to get it into today's ranges.
ERA = "(era)"
MOVED = "(moved)"
# An integer with more values than this can explain the absence of anything by coincidence.
_MOST_PARENT_LEVELS = 64


def fraction_key(name: str) -> str:
    """Name the variable that holds a dependent parameter's position within its range."""
    return f"{name} (fraction)"


class InferredSpace:
    """The parameters seen so far, their ranges and their conditions, as optimizer variables.

    A trial that fits what is known costs time in proportion to its parameters. Only one that
    contradicts it makes `update` go through the history.
    """

    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self.latest: dict[str, float] = {}
        self._domains: dict[str, BaseDistribution] = {}
        self._ranges: dict[str, ranges.Range] = {}
        self._conditions: dict[str, Condition] = {}
        self._era_starts: list[float] = []
        self._rows: dict[int, dict[str, float]] = {}
        self._complete: set[int] = set()
        self._stale = False

    @property
    def steady(self) -> dict[str, BaseDistribution]:
        """The parameters whose range is known before a trial asks for them."""
        return {name: r.distribution for name, r in self._ranges.items() if not r.dependent}

    def observe(self, trial: FrozenTrial) -> None:
        """Learn from the parameters that a trial has so far."""
        row = self._rows.setdefault(trial.number, {})
        for name, value in used_values(trial).items():
            self.observe_request(trial.number, name, trial.distributions[name])
            row[name] = self.latest[name] = value
            self._stale |= MOVED not in self.variables and self._is_outside(name, value)
        # Any other trial may have stopped before it reached a parameter.
        if trial.state == TrialState.COMPLETE:
            self._complete.add(trial.number)
            self._stale |= any(
                name not in row and condition.exact and condition.holds(trial.number, row)
                for name, condition in self._conditions.items()
            )

    def observe_request(self, number: int, name: str, distribution: BaseDistribution) -> None:
        """Learn that a trial asks for a parameter."""
        row = self._rows.setdefault(number, {})
        if name in row:
            return
        row[name] = math.nan
        if name not in self._ranges:
            self._ranges[name] = ranges.Range(distribution)
        self._stale |= self._ranges[name].observe(distribution)
        self._stale |= name not in self._conditions or not self._conditions[name].holds(number, row)

    def update(self) -> bool:
        """Revise `variables` to fit what has been observed; return whether points have moved."""
        if not self._stale:
            return False
        self._stale = False
        before = self.variables, self._era_starts
        self._conditions = self._infer_conditions()
        periods = [condition.trials for condition in self._conditions.values()]
        edges = {edge for period in periods for edge in (period.low, period.high + 1)}
        self._era_starts = sorted(filter(math.isfinite, edges))
        self._build_variables()
        return (self.variables, self._era_starts) != before

    def known(self, trial: FrozenTrial) -> Point:
        """Return the variables that a trial has settled, whether in range or not."""
        point: Point = {ERA: bisect(self._era_starts, trial.number)}
        steady = self.steady
        for name, param in storage.read_enqueued(trial).items():
            if name in steady:
                # Optuna reports a bad value itself, to the trial that asks for it.
                with suppress(ValueError, OverflowError):
                    point[name] = ranges.to_number(steady[name], param)
        plan = storage.read_plan(trial)
        for name, value in used_values(trial).items():
            if name in steady:
                point[name] = value
                continue
            # Many fractions give one value; the optimizer must hear about the one it chose.
            key, distribution = fraction_key(name), trial.distributions[name]
            as_planned = key in plan and ranges.from_fraction(distribution, plan[key]) == value
            point[key] = plan[key] if as_planned else ranges.to_fraction(distribution, value)
        return point

    def locate(self, trial: FrozenTrial) -> Point:
        """Return a trial's point: what it settled, else what was planned, else the middle."""
        values = self.clip(storage.read_plan(trial)) | self.clip(self.known(trial))
        return self._fill(values, lambda: 0.5)

    def draw(self, rng: np.random.Generator, fixed: Point) -> Point:
        """Return a random point that has the `fixed` values."""
        return self._fill(fixed, rng.random)

    def clip(self, values: Mapping[str, float]) -> Point:
        """Move values into their ranges, and drop those that belong to no variable."""
        domains = {key: self._domains[key] for key in values if key in self._domains}
        point = {key: ranges.nearest(domain, values[key]) for key, domain in domains.items()}
        if MOVED in self.variables:
            inside = all(ranges.contains(domain, values[key]) for key, domain in domains.items())
            point[MOVED] = int(not inside)
        return point

    def consistent(self, values: Mapping[str, float]) -> Point:
        """Keep the values whose conditions the other values are sure to meet."""
        point: Point = {}
        for key, variable in self.variables.items():
            if key in values and _is_active(variable, point):
                point[key] = values[key]
        return point

    def distance(self, first: Point, second: Point) -> float:
        """Return the largest gap in any variable, as a share of its range, or 1 if discrete."""
        if first.keys() != second.keys():
            return 1.0
        gaps = (ranges.gap(self._domains[key], first[key], second[key]) for key in first)
        return max(gaps, default=0.0)

    def _is_outside(self, name: str, value: float) -> bool:
        range_ = self._ranges[name]
        return not (
            range_.dependent or math.isnan(value) or ranges.contains(range_.distribution, value)
        )

    def _fill(self, values: Point, fraction: Callable[[], float]) -> Point:
        point: Point = {}
        for key, variable in self.variables.items():
            if not _is_active(variable, point):
                continue
            if key in values:
                point[key] = values[key]
            else:
                point[key] = ranges.from_fraction(self._domains[key], fraction())
        return point

    def _infer_conditions(self) -> dict[str, Condition]:
        used = {
            name: {number: row for number, row in self._rows.items() if name in row}
            for name in self._ranges
        }
        conditions = {}
        candidates: dict[str, BaseDistribution] = {}
        # A parent is used at least as often as its child, so it comes first in this order.
        for name in sorted(used, key=lambda name: -len(used[name])):
            unused = {number: self._rows[number] for number in self._complete - used[name].keys()}
            conditions[name] = infer_condition(used[name], unused, candidates)
            if _can_be_parent(self._ranges[name]):
                candidates[name] = self._ranges[name].distribution
        return conditions

    def _build_variables(self) -> None:
        self.variables, self._domains = {}, {}
        first_trials = [0, *self._era_starts]
        if self._era_starts:
            self._add(ERA, CategoricalDistribution(range(len(first_trials))), {})
        if any(self._is_outside(*item) for row in self._rows.values() for item in row.items()):
            self._add(MOVED, CategoricalDistribution([0, 1]), {})
        for name, condition in self._conditions.items():
            # Narrowing a parent's range can put a parameter out of reach.
            if not condition.parents.keys() <= self.variables.keys():
                continue
            when = {
                parent: [v for v in ranges.levels(self._domains[parent]) if v in allowed]
                for parent, allowed in condition.parents.items()
            }
            eras = [era for era, first in enumerate(first_trials) if first in condition.trials]
            if len(eras) < len(first_trials):
                when[ERA] = eras
            if not all(when.values()):
                continue
            if self._ranges[name].dependent:
                self._add(fraction_key(name), FloatDistribution(0.0, 1.0), when)
            else:
                self._add(name, self._ranges[name].distribution, when)

    def _add(self, key: str, domain: BaseDistribution, when: dict[str, list[int]]) -> None:
        categorical = isinstance(domain, CategoricalDistribution)
        variable = Categorical(ranges.levels(domain)) if categorical else as_variable(key, domain)
        self.variables[key], self._domains[key] = replace(variable, when=when or None), domain


def used_values(trial: FrozenTrial) -> Point:
    """Return a trial's parameters as numbers, without those that had only one value to take."""
    return {
        name: ranges.to_number(trial.distributions[name], param)
        for name, param in trial.params.copy().items()  # Another thread may be adding to it.
        if not trial.distributions[name].single()
    }


def _can_be_parent(range_: ranges.Range) -> bool:
    distribution = range_.distribution
    if isinstance(distribution, IntDistribution) and not range_.dependent:
        return (distribution.high - distribution.low) // distribution.step < _MOST_PARENT_LEVELS
    return isinstance(distribution, CategoricalDistribution)


def _is_active(variable: Variable, point: Point) -> bool:
    return all(point.get(parent) in values for parent, values in (variable.when or {}).items())
