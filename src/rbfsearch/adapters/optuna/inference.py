"""The search space of a define-by-run study, inferred from its trials."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.conditional_parameters import infer_conditions
from rbfsearch.adapters.optuna.parameters import Parameter, to_number
from rbfsearch.space import Categorical, Params, Space, Variable

# Two extra variables let a trial inform the model without passing for a point it is not. One
# counts the times that parameters were added to or removed from the objective. The other marks
# a trial that had to be moved to get it into today's ranges.
ERA, MOVED = MARKERS = ("(era)", "(moved)")


class InferredSpace:
    """The parameters that trials have used, and a guess at the space that explains them.

    Checking a trial against the guess costs time in proportion to its parameters. Only one that
    contradicts it makes `revise` go through the history.

    Attributes
    ----------
    rows : dict
        By trial number, the parameters asked for with their values, which are NaN until set.
    guess : tuple or None
        The arguments of `adopt`.
    """

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.rows: dict[int, Params] = {}
        self.latest: Params = {}
        self.guess: tuple[dict[str, Variable], list[float], set[str]] | None = None
        self._complete: set[int] = set()

    def observe(self, trial: FrozenTrial) -> None:
        """Learn from the parameters that a trial has so far."""
        row = self.rows.setdefault(trial.number, {})
        for name, value in used_values(trial).items():
            self.request(trial.number, name, trial.distributions[name])
            row[name] = self.latest[name] = value
        if trial.state == TrialState.COMPLETE:
            self._complete.add(trial.number)

    def request(self, number: int, name: str, distribution: BaseDistribution) -> Parameter:
        """Learn that a trial asks for a parameter, and return it."""
        if name not in self.parameters:
            self.parameters[name] = Parameter(name, distribution)
        if name not in self.rows[number]:
            self.rows[number][name] = math.nan
            self.parameters[name].observe(distribution)
        return self.parameters[name]

    def revise(self, trials: Iterable[FrozenTrial]) -> bool:
        """Guess again unless these trials are explained; return whether points have moved."""
        if self.guess and all(map(self._explains, trials)):
            return False
        before, guess = self.guess, self._infer()
        self.adopt(*guess)
        return before is None or before[:2] != guess[:2]

    def adopt(self, variables: dict[str, Variable], eras: list[float], optional: set[str]) -> None:
        """Take a guess: variables, the trials that begin eras, and variables that may go unused."""
        self.guess = variables, eras, optional
        self.space, self._eras, self._optional = Space(variables), eras, optional
        self._unconditional = {key: replace(each, when=None) for key, each in variables.items()}

    def _explains(self, trial: FrozenTrial) -> bool:
        known = self.known(trial)
        used = {
            p.key: p.variable for p in map(self.parameters.__getitem__, self.rows[trial.number])
        }
        active = {axis.name for axis in self.space.active_axes(self.fill(known))}
        return (
            used.items() <= self._unconditional.items()
            and used.keys() <= active
            and (MOVED in active or not known[MOVED])
            and (trial.state != TrialState.COMPLETE or active <= used.keys() | self._optional)
        )

    def _infer(self) -> tuple[dict[str, Variable], list[float], set[str]]:
        conditions = infer_conditions(self.parameters.values(), self.rows, self._complete)
        edges = {edge for each in conditions.values() for edge in (each.first, each.last + 1)}
        starts = sorted(filter(math.isfinite, edges))
        variables: dict[str, Variable] = {}
        if starts:
            variables[ERA] = Categorical(range(len(starts) + 1))
        if any(map(self._is_outside, self.rows.values())):
            variables[MOVED] = Categorical([0, 1])
        for name, condition in conditions.items():
            when = {
                parent: sorted(value for value in values if value in self.parameters[parent].axis)
                for parent, values in condition.parents.items()
            }
            eras = range(bisect(starts, condition.first), bisect(starts, condition.last) + 1)
            if len(eras) <= len(starts):
                when[ERA] = list(eras)
            # Narrowing a parent's range can put a parameter out of reach.
            if when.keys() <= variables.keys() and all(when.values()):
                parameter = self.parameters[name]
                variables[parameter.key] = replace(parameter.variable, when=when or None)
        optional = {self.parameters[n].key for n, each in conditions.items() if not each.exact}
        return variables, starts, optional.union(MARKERS)

    def _is_outside(self, values: Params) -> bool:
        pairs = ((self.parameters[name], value) for name, value in values.items())
        return not all(p.dependent or math.isnan(value) or value in p.axis for p, value in pairs)

    def known(self, trial: FrozenTrial) -> Params:
        """Return the variables that a trial has settled, whether in range or not."""
        values = {}
        for name, param in private_api.read_enqueued(trial).items():
            if name in self.parameters and not self.parameters[name].dependent:
                # Optuna reports a bad value itself, to the trial that asks for it.
                with suppress(ValueError, OverflowError):
                    values[name] = to_number(self.parameters[name].distribution, param)
        values |= {name: v for name, v in self.rows[trial.number].items() if not math.isnan(v)}
        point: Params = {
            ERA: bisect(self._eras, trial.number),
            MOVED: int(self._is_outside(values)),
        }
        plan, ranges = private_api.read_plan(trial), trial.distributions
        for name, value in values.items():
            each = self.parameters[name]
            point[each.key] = each.fraction(value, plan, ranges[name]) if each.dependent else value
        return point

    def locate(self, trial: FrozenTrial) -> Params:
        """Return a trial's point: what it settled, else what was planned, else the middle."""
        return self.fill({**private_api.read_plan(trial), **self.known(trial)}, lambda: 0.5)

    def fill(self, values: Params, fraction: Callable[[], float] | None = None) -> Params:
        """Return the active variables, with `values` moved into their ranges.

        One without a value gets a `fraction` of its range, or else is left out with its children.
        """
        point: Params = {}
        for axis in self.space.active_axes(point):
            if axis.name in values:
                point[axis.name] = axis.nearest(values[axis.name])
            elif fraction:
                point[axis.name] = axis.from_fraction(fraction())
        return point


def used_values(trial: FrozenTrial) -> Params:
    """Return a trial's parameters as numbers, without those that had only one value to take."""
    return {
        name: to_number(trial.distributions[name], param)
        for name, param in trial.params.copy().items()  # Another thread may be adding to it.
        if not trial.distributions[name].single()
    }
