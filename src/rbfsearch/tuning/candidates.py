"""Candidates, and the translation between an estimator's parameters and the optimizer's points."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.related import read_results
from rbfsearch.space import Categorical, Params, Space, Variable

_BRANCH = "branch"
# A search may well try every point of a space of this size.
_SMALL_SPACE = 100
# How many random candidates `SearchSpace.examples` gives, for all branches together.
_RANDOM_EXAMPLES = 32


class Candidate(NamedTuple):
    """One setting of the estimator.

    Attributes
    ----------
    params : dict
        As ``set_params`` takes them.
    point : dict or None
        Where the optimizer is told the score, as its params: the same setting, or the nearest one
        if the estimator's own values lie outside the space. None if the score is not told.
    """

    params: Params
    point: Params | None


class SearchSpace:
    """One or more branches, which are alternative spaces, joined into one space for the optimizer.

    A single branch is passed on as it is. Among several, the variable ``"branch"`` chooses, and
    parameter ``C`` of the second becomes the variable ``"1:C"``.

    Attributes
    ----------
    branches : list of dict
    variables : dict
        The optimizer's space.
    """

    def __init__(self, branches: list[dict[str, Variable]]) -> None:
        self.branches = branches
        # Each branch is checked alone, so that an error uses the names that the user gave.
        self._spaces = [Space(branch) if branch else None for branch in branches]
        self._is_joined = len(branches) > 1 or not branches[0]
        self.variables = self._join() if self._is_joined else branches[0]
        self._space = Space(self.variables)

    def _join(self) -> dict[str, Variable]:
        variables: dict[str, Variable] = {_BRANCH: Categorical(range(len(self.branches)))}
        for index, branch in enumerate(self.branches):
            for name, variable in branch.items():
                when = {_BRANCH: [index], **_prefixed(index, variable.when or {})}
                variables[f"{index}:{name}"] = replace(variable, when=when)
        return variables

    def without(self, names: Sequence[Collection[str]]) -> "SearchSpace":
        """Return the space less some parameters, which `names` gives for each branch."""
        pairs = zip(self.branches, names, strict=True)
        return SearchSpace([{n: v for n, v in b.items() if n not in gone} for b, gone in pairs])

    def candidate_at(self, point: Params) -> Candidate:
        """Return the candidate at a point of the optimizer's space."""
        if not self._is_joined:
            return Candidate(dict(point), point)
        params = {name.partition(":")[2]: point[name] for name in point if name != _BRANCH}
        return Candidate(params, point)

    def branch_of(self, candidate: Candidate) -> int | None:
        """Return the index of a candidate's branch, or None if it lies outside all of several."""
        if len(self.branches) == 1:
            return 0
        return None if candidate.point is None else int(candidate.point[_BRANCH])

    def translate(self, source: Any) -> Any:
        """Return an earlier run with each result in the branch that agrees with it most."""
        if not self._is_joined:
            return source
        union = {n: replace(v, when=None) for branch in self.branches for n, v in branch.items()}
        run = read_results(source, Space(union | {_BRANCH: self.variables[_BRANCH]}), -np.ones(1))
        return run | {"params": list(map(self._in_best_branch, run["params"]))}

    def _in_best_branch(self, params: Params) -> Params:
        counts = [_agreement(params, space) for space in self._spaces]
        if not any(counts):
            return params
        index = counts.index(max(counts))
        return {_BRANCH: index, **_prefixed(index, params)}

    def features(self, candidate: Candidate) -> Floats:
        """Return a candidate's coordinates in [0, 1], or the middle if it has no point."""
        if candidate.point is None:
            return np.full(self._space.features.count, 0.5)
        return np.asarray(self._space.embed(self._space.encode(candidate.point)[None])[0])

    def middle(self) -> Candidate:
        """Return the candidate in the middle of every range."""
        return self.candidate_at(_middle(self._space))

    def extremes(self, branch: int) -> Iterator[Params]:
        """Yield parameters that have, among them, every choice and both ends of every range."""
        if (space := self._spaces[branch]) is None:
            return
        middle = _middle(space)
        for axis in space.axes:
            variable = space.variables[axis.name]
            ends = (axis.decode(axis.snap(np.array([end]))[0]) for end in (0.0, 1.0))
            values = variable.choices if isinstance(variable, Categorical) else ends
            yield from (middle | {axis.name: value} for value in values)

    def examples(self, branch: int) -> list[Params]:
        """Return parameters that show what a branch can make of the estimator, for checks.

        They are some random candidates, the same ones each time, and then the `extremes`.
        """
        if (space := self._spaces[branch]) is None:
            return [{}]
        count = math.ceil(_RANDOM_EXAMPLES / len(self.branches))
        quantiles = np.random.default_rng(0).random((count, space.dimension))
        return [*map(space.decode, space.snap(space.spread(quantiles))), *self.extremes(branch)]

    def complete(self, given: Params, current: Params, equivalents: Params) -> Candidate:
        """Fill in a partly given candidate, and place it in the first branch that holds it.

        If no branch does, the numbers that the estimator supplied are placed at the nearest
        values in range. The candidate's parameters keep the estimator's values either way.

        Parameters
        ----------
        given : dict
            The parameters that the user named.
        current : dict
            The estimator's parameters, which supply the rest.
        equivalents : dict
            Values in the space that mean what current ones do, such as a number for "sqrt".
        """
        known = {**current, **equivalents, **given}
        for is_exact, index in product([True, False], range(len(self.branches))):
            branch, space = self.branches[index], self._spaces[index]
            if not given.keys() <= branch.keys():
                continue
            values = {name: known[name] for name in branch if name in known}
            if space and not is_exact:
                values = _moved_inside(space, values) | given
            try:
                active = space.accept(values)[0] if space else {}
            except (TypeError, ValueError):
                continue
            point = {_BRANCH: index, **_prefixed(index, active)} if self._is_joined else active
            kept = {name: current[name] for name in active if name in current}
            return Candidate(kept | given, point)
        return Candidate(dict(given), None)


def _agreement(params: Params, space: Space | None) -> int:
    """Return 1 for each of some params that a space has, or 2 if it also allows the value."""
    count = 0
    for axis in space.axes if space else ():
        if axis.name in params:
            count += 1
            with suppress(TypeError, ValueError):
                axis.accept(params[axis.name])
                count += 1
    return count


def _middle(space: Space) -> Params:
    return space.decode(space.snap(np.full((1, space.dimension), 0.5))[0])


def _moved_inside(space: Space, values: Params) -> Params:
    """Replace each number by the nearest that its variable allows.

    A small space is left alone: a told point is never asked, and there every point may be wanted.
    """
    if math.prod(axis.size for axis in space.axes) <= _SMALL_SPACE:
        return values
    moved = dict(values)
    for axis in space.axes:
        value, variable = values.get(axis.name), space.variables[axis.name]
        if not isinstance(value, Real):
            continue
        if not isinstance(variable, Categorical):
            moved[axis.name] = axis.nearest(value)
        elif numbers := [each for each in variable.choices if isinstance(each, Real)]:
            moved[axis.name] = numbers[np.abs(np.array(numbers, float) - float(value)).argmin()]
    return moved


def _prefixed(index: int, mapping: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{index}:{name}": value for name, value in mapping.items()}
