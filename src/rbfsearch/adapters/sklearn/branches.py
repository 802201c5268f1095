"""Read `param_distributions`, and join a list of spaces into one conditional space."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import product
from numbers import Integral
from numbers import Real as RealNumber
from typing import Any, NamedTuple

import numpy as np

from rbfsearch.adapters.sklearn.notices import warn
from rbfsearch.arrays import Floats
from rbfsearch.space import (
    Categorical,
    Fidelity,
    Integer,
    Params,
    Real,
    Space,
    Variable,
    as_variable,
)

_BRANCH = "branch"
# A search may well try all of this many points.
_SMALL_SPACE = 100


class Candidate(NamedTuple):
    """Parameters for the estimator, and their point in the optimizer's space if they have one."""

    params: Params
    point: Params | None


class Branches:
    """One space or several alternatives, as the estimator and as the optimizer see them.

    A single space is passed on as it is. Among several, the variable ``"branch"`` chooses, and
    parameter ``C`` of the second becomes the variable ``"1:C"``.

    Attributes
    ----------
    variables : dict
        The optimizer's space.
    names : set of str
        The estimator's parameters in it.
    """

    def __init__(self, param_distributions: Any) -> None:
        self._branches = [
            {name: _read_variable(name, spec) for name, spec in space.items()}
            for space in _read_spaces(param_distributions)
        ]
        # Built apart so that errors use the names that the user gave.
        self._spaces = [Space(branch) if branch else None for branch in self._branches]
        self._joined = len(self._branches) > 1 or not self._branches[0]
        self.variables = self._join() if self._joined else self._branches[0]
        self.names = {name for branch in self._branches for name in branch}
        self._space = Space(self.variables)

    @property
    def only(self) -> dict[str, Variable]:
        """The variables of a single space; none if there are several."""
        return self._branches[0] if len(self._branches) == 1 else {}

    def without(self, names: Collection[str]) -> "Branches":
        """Return the same spaces less some parameters."""
        return Branches([{n: v for n, v in b.items() if n not in names} for b in self._branches])

    def features(self, candidate: Candidate) -> Floats:
        """Return a candidate's features, or those of the middle if it has no point."""
        if candidate.point is None:
            return np.full(self._space.features.count, 0.5)
        return np.asarray(self._space.embed(self._space.encode(candidate.point)[None])[0])

    def _join(self) -> dict[str, Variable]:
        variables: dict[str, Variable] = {_BRANCH: Categorical(range(len(self._branches)))}
        for index, branch in enumerate(self._branches):
            for name, variable in branch.items():
                when = {_BRANCH: [index], **_prefixed(index, variable.when or {})}
                variables[f"{index}:{name}"] = replace(variable, when=when)
        return variables

    def at(self, point: Params) -> Candidate:
        """The candidate at a point of the optimizer's space."""
        if not self._joined:
            return Candidate(dict(point), point)
        params = {name.partition(":")[2]: point[name] for name in point if name != _BRANCH}
        return Candidate(params, point)

    def middle(self) -> Candidate:
        """The candidate in the middle of every range."""
        center = self._space.snap(np.full((1, self._space.dimension), 0.5))[0]
        return self.at(self._space.decode(center))

    def draw(self, count: int) -> Iterator[Params]:
        """Yield the parameters of candidates from all over the space, the same ones each time."""
        space = self._space
        quantiles = np.random.default_rng(0).random((count, space.dimension))
        for point in space.snap(space.spread(quantiles)):
            yield self.at(space.decode(point)).params

    def extremes(self) -> Iterator[Params]:
        """Yield candidates that have, among them, every choice and both ends of every range."""
        for branch, space in zip(self._branches, self._spaces, strict=True):
            if space is None:
                continue
            middle = space.decode(space.snap(np.full((1, space.dimension), 0.5))[0])
            for axis in space.axes:
                variable = branch[axis.name]
                ends = (axis.decode(axis.snap(np.array([end]))[0]) for end in (0.0, 1.0))
                values = variable.choices if isinstance(variable, Categorical) else ends
                yield from (middle | {axis.name: value} for value in values)

    def complete(self, given: Mapping[str, Any], current: Params, stand_ins: Params) -> Candidate:
        """Fill in a starting candidate, and place it in the first branch that holds it.

        If none does, the numbers that the estimator supplied are placed at the nearest in range.

        Parameters
        ----------
        given : dict
            The parameters that the user named.
        current : dict
            The estimator's parameters, which supply the rest.
        stand_ins : dict
            Values in the space that mean what current ones do, such as a number for "sqrt".
        """
        known = {**current, **stand_ins, **given}
        pairs = list(enumerate(zip(self._branches, self._spaces, strict=True)))
        for is_exact, (index, (branch, space)) in product([True, False], pairs):
            if not given.keys() <= branch.keys():
                continue
            values = {name: known[name] for name in branch if name in known}
            if space and not is_exact:
                values = _moved_inside(space, values) | dict(given)
            try:
                active = space.accept(values)[0] if space else {}
            except (TypeError, ValueError):
                continue
            point = {_BRANCH: index, **_prefixed(index, active)} if self._joined else active
            kept = {name: current[name] for name in active if name in current}
            return Candidate(kept | dict(given), point)
        return Candidate(dict(given), None)


def _moved_inside(space: Space, values: Params) -> Params:
    """Replace each number by the nearest that its variable allows.

    A small space is left alone: a told point is never asked, and there every point may be wanted.
    """
    if math.prod(axis.size for axis in space.axes) <= _SMALL_SPACE:
        return values
    moved = dict(values)
    for axis in space.axes:
        value, variable = values.get(axis.name), space.variables[axis.name]
        if not isinstance(value, RealNumber):
            continue
        if not isinstance(variable, Categorical):
            moved[axis.name] = axis.nearest(value)
        elif numbers := [each for each in variable.choices if isinstance(each, RealNumber)]:
            moved[axis.name] = numbers[np.abs(np.array(numbers, float) - float(value)).argmin()]
    return moved


def _prefixed(index: int, mapping: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{index}:{name}": value for name, value in mapping.items()}


def _read_spaces(param_distributions: Any) -> list[Mapping[str, Any]]:
    if isinstance(param_distributions, Mapping):
        return [param_distributions]
    if not param_distributions:
        raise ValueError("param_distributions is []; give one dict or more, or None for a default")
    spaces = []
    for item in param_distributions:
        match item:
            case Mapping():
                spaces.append(item)
            case (Mapping() as space, Integral() as count):  # as BayesSearchCV takes them
                warn(
                    f"The count {count} in param_distributions is ignored: all the spaces share "
                    "n_iter candidates. Pass the dicts alone, and set n_iter to the total."
                )
                spaces.append(space)
            case _:
                raise TypeError(f"param_distributions holds {item!r}; give a list of dicts")
    return spaces


def _read_variable(name: str, spec: Any) -> Variable:
    """Read a tuple as choices, as scikit-learn does, unless it names a scikit-optimize prior."""
    if isinstance(spec, Fidelity):
        raise ValueError(f"{name!r} is {spec!r}, which RBFSearchCV does not take; use race=True")
    if not isinstance(spec, tuple):
        return as_variable(name, spec)
    match spec:
        case (int() as low, int() as high, "uniform" | "log-uniform" as prior):
            return Integer(low, high, log=prior == "log-uniform")
        case (int() | float() as low, int() | float() as high, "uniform" | "log-uniform" as prior):
            return Real(low, high, log=prior == "log-uniform")
    return as_variable(name, list(spec))
