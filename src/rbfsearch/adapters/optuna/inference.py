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

# Two extra categorical variables let a trial inform the model, without being taken for a point of
# today's space. ERA numbers the periods between edits that added parameters to the objective or
# removed some. CLIPPED is 1 for a trial whose values had to be clipped to today's ranges. Stored
# studies have these two names, so they cannot change.
ERA, CLIPPED = MARKERS = ("(era)", "(moved)")


class InferredSpace:
    """The parameters that trials have used, and a guess at the space that explains them.

    Checking a trial against the guess costs time in proportion to its parameters. Only a trial
    that contradicts the guess makes `revise` go through the history.

    Attributes
    ----------
    used : dict
        By trial number, the parameters asked for with their values, which are NaN until set.
    latest : dict
        The value that each parameter had most recently.
    guess : tuple or None
        The arguments of `adopt`.
    """

    def __init__(self) -> None:
        self.parameters: dict[str, Parameter] = {}
        self.used: dict[int, Params] = {}
        self.latest: Params = {}
        self.guess: tuple[dict[str, Variable], list[float], set[str]] | None = None
        self._complete: set[int] = set()

    def observe(self, trial: FrozenTrial) -> None:
        """Learn from the parameters that a trial has so far."""
        used = self.used.setdefault(trial.number, {})
        for name, value in used_values(trial).items():
            self.request(trial.number, name, trial.distributions[name])
            used[name] = self.latest[name] = value
        if trial.state == TrialState.COMPLETE:
            self._complete.add(trial.number)

    def request(self, number: int, name: str, distribution: BaseDistribution) -> Parameter:
        """Learn that a trial asks for a parameter, and return it."""
        if name not in self.parameters:
            self.parameters[name] = Parameter(name, distribution)
        if name not in self.used[number]:
            self.used[number][name] = math.nan
            self.parameters[name].observe(distribution)
        return self.parameters[name]

    @property
    def has_seen_every_choice(self) -> bool:
        """Whether complete trials have had all choices, so that few parameters can be unknown."""
        seen = {item for number in self._complete for item in self.used[number].items()}
        return bool(self._complete) and all(
            (name, choice) in seen
            for name, parameter in self.parameters.items()
            for choice in getattr(parameter.variable, "choices", ())
        )

    def revise(self, trials: Iterable[FrozenTrial]) -> bool:
        """Guess again if a trial contradicts the guess, and return whether the space changed."""
        if self.guess and all(map(self._explains, trials)):
            return False
        before, guess = self.guess, self._infer()
        self.adopt(*guess)
        return before is None or before[:2] != guess[:2]

    def adopt(self, variables: dict[str, Variable], eras: list[float], optional: set[str]) -> None:
        """Set the guess: the variables, the trials that begin eras, and the optional variables."""
        self.guess = variables, eras, optional
        self.space, self._eras, self._optional = Space(variables), eras, optional
        self._unconditional = {key: replace(each, when=None) for key, each in variables.items()}

    def _explains(self, trial: FrozenTrial) -> bool:
        known = self.known(trial)
        parameters = (self.parameters[name] for name in self.used[trial.number])
        used = {parameter.key: parameter.variable for parameter in parameters}
        active = {axis.name for axis in self.space.active_axes(self.fill(known))}
        return (
            used.items() <= self._unconditional.items()
            and used.keys() <= active
            and (CLIPPED in active or not known[CLIPPED])
            and (trial.state != TrialState.COMPLETE or active <= used.keys() | self._optional)
        )

    def _infer(self) -> tuple[dict[str, Variable], list[float], set[str]]:
        conditions = infer_conditions(self.parameters.values(), self.used, self._complete)
        edges = {edge for each in conditions.values() for edge in (each.first, each.last + 1)}
        starts = sorted(filter(math.isfinite, edges))
        variables: dict[str, Variable] = {}
        if starts:
            variables[ERA] = Categorical(range(len(starts) + 1))
        if any(map(self._is_outside, self.used.values())):
            variables[CLIPPED] = Categorical([0, 1])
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
        """Return the values that a trial has used or was enqueued with, even if out of range."""
        values = {}
        for name, param in private_api.read_enqueued(trial).items():
            if name in self.parameters and not self.parameters[name].dependent:
                # Optuna reports a bad value itself, to the trial that asks for it.
                with suppress(ValueError, OverflowError):
                    values[name] = to_number(self.parameters[name].distribution, param)
        values |= {name: v for name, v in self.used[trial.number].items() if not math.isnan(v)}
        era, is_clipped = bisect(self._eras, trial.number), self._is_outside(values)
        point: Params = {ERA: era, CLIPPED: int(is_clipped)}
        proposal, ranges = private_api.read_proposal(trial), trial.distributions
        for name, value in values.items():
            p = self.parameters[name]
            point[p.key] = p.fraction(value, proposal, ranges[name]) if p.dependent else value
        return point

    def locate(self, trial: FrozenTrial) -> Params:
        """Return a trial's point: each value as `known`, or else as proposed, or the middle."""
        return self.fill({**private_api.read_proposal(trial), **self.known(trial)}, lambda: 0.5)

    def fill(self, values: Params, fraction: Callable[[], float] | None = None) -> Params:
        """Return the active variables, with `values` clipped to their ranges.

        A variable without a value is set at a `fraction` of its range. If no `fraction` is given,
        it is left out, and so are the variables that depend on it.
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
