"""The sampler's related runs, in the terms of the space that is inferred from a study."""

from __future__ import annotations

from typing import Any

from optuna.distributions import CategoricalDistribution

from rbfsearch.adapters.optuna.inference import InferredSpace
from rbfsearch.adapters.optuna.parameters import Parameter, searched_variable, to_number
from rbfsearch.common.validation import read_signs
from rbfsearch.related import NoSharedVariable, RelatedRun, best_first, naming, read_results
from rbfsearch.space import Params, Space, build_axis


class RelatedStudies:
    """Translates sources for one study, whose optimizer knows a category by its index.

    A study shows its parameters only as its trials go on. So a source that shares none of them is
    left out at first, and refused once no choice is left that could lead to further parameters.
    """

    def __init__(self, sources: list[Any], directions: list[str]) -> None:
        self._sources, self._signs = sources, read_signs(directions)
        self._unshared: dict[int, NoSharedVariable] = {}

    def first_value(self, parameter: Parameter) -> Any:
        """Return a parameter's value at the best result of the last source, or None if it has none.

        The first trial takes these values, since it must choose each before it knows of the next.
        """
        run = self._read(len(self._sources) - 1, [parameter]) if self._sources else None
        if run is None or not len(ranked := best_first(run)):
            return None
        axis = build_axis(parameter.name, searched_variable(parameter.name, parameter.distribution))
        try:
            return axis.nearest(run["params"][ranked[0]][parameter.name])
        except (LookupError, TypeError, ValueError):
            return None

    def in_space(self, inferred: InferredSpace) -> list[RelatedRun]:
        """Return the sources that share a parameter with the inferred space."""
        self._unshared = {}
        known = [p for p in inferred.parameters.values() if p.name in inferred.space.variables]
        runs = (self._read(index, known) for index in range(len(self._sources) * bool(known)))
        return [run for run in runs if run is not None]

    def check_shared(self, inferred: InferredSpace) -> None:
        """Refuse a source that shares no parameter, if the study seems to have shown them all."""
        if self._unshared and inferred.has_seen_every_choice:
            index, error = next(iter(self._unshared.items()))
            with naming(index):
                raise error

    def _read(self, index: int, parameters: list[Parameter]) -> RelatedRun | None:
        space = Space({parameter.name: parameter.distribution for parameter in parameters})
        with naming(index):
            try:
                run = read_results(self._sources[index], space, self._signs)
                NoSharedVariable.check(run, space.variables)
            except NoSharedVariable as error:
                self._unshared[index] = error
                return None
        return run | {"params": [_as_numbers(params, parameters) for params in run["params"]]}


def _as_numbers(params: Params, parameters: list[Parameter]) -> Params:
    """Keep the known parameters. A category becomes its index, or None if it is no choice now."""
    numbers = {each.name: params[each.name] for each in parameters if each.name in params}
    for each in parameters:
        if each.name in numbers and isinstance(each.distribution, CategoricalDistribution):
            try:
                numbers[each.name] = to_number(each.distribution, numbers[each.name])
            except ValueError:
                numbers[each.name] = None
    return numbers
