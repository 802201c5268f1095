"""A told result, and a compact list of them."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence, Set
from copy import copy
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, overload

from rbfsearch.space import Params

State = Literal["complete", "infeasible", "incomplete", "failed", "outside"]


@dataclass(frozen=True, slots=True)
class Evaluation:
    """One told result, in the user's terms.

    Attributes
    ----------
    params : dict
    values : tuple of float
        One per objective, as told; NaN for None.
    constraints : tuple of float
        In the order of `History.constraint_names`; empty if none were told.
    state : str
        ``infeasible`` breaks a constraint, the known rule or a linear limit, ``incomplete``
        lacks an objective that was not measured, and ``outside`` is not in the space.
    step : str
        The step that proposed the point.
    asked : dict or None
        The point as it was asked, if `params` differ from it.
    cost : float or None
        As told.
    """

    params: Params
    values: tuple[float, ...]
    constraints: tuple[float, ...]
    state: State
    step: str
    asked: Params | None = None
    cost: float | None = None


class Evaluations(Sequence[Evaluation]):
    """A list of evaluations that takes a fraction of the memory of the objects.

    An evaluation is flattened into its params, values and constraints, followed by `asked` and
    `cost` if it has either. The floats among these items go into one array, and the other items
    into one list, after a layout that says how to put the evaluation together again. Evaluations
    with equal layouts share one.

    Parameters
    ----------
    float_choices : set of str
        The variables that have floats among their choices. Their values are kept as objects, so
        that the user gets the very choice back.

    Attributes
    ----------
    positions : array of int
        Which of the stored evaluations the list shows: all, unless it is a `selection`.
    """

    def __init__(self, float_choices: Set[str] = frozenset()) -> None:
        self._float_choices = float_choices
        self.positions = array("I")
        self._objects: list[Any] = []
        self._floats = array("d")
        self._object_starts, self._float_starts = array("I"), array("I")
        self._layouts: dict[Any, Any] = {}

    def selection(self) -> Evaluations:
        """Return an empty view of the same storage, which shows the `positions` added to it."""
        view = copy(self)
        view.positions = array("I")
        return view

    def append(self, evaluation: Evaluation) -> None:
        """Add an evaluation at the end."""
        params, values, constraints = evaluation.params, evaluation.values, evaluation.constraints
        items = [*params.values(), *values, *constraints]
        if evaluation.asked is not None or evaluation.cost is not None:
            items += evaluation.asked, evaluation.cost
        names, types = tuple(params), tuple(map(type, items))
        if self._float_choices:
            kept = {index for index, name in enumerate(names) if name in self._float_choices}
            types = tuple(object if index in kept else each for index, each in enumerate(types))
        layout = names, len(values), len(constraints), types, evaluation.state, evaluation.step
        objects, floats = self._objects, self._floats
        self._object_starts.append(len(objects))
        self._float_starts.append(len(floats))
        objects.append(self._layouts.setdefault(layout, layout))
        for item, kind in zip(items, types, strict=True):
            (floats if kind is float else objects).append(item)
        self.positions.append(len(self._float_starts) - 1)

    def __len__(self) -> int:
        return len(self.positions)

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...
    @overload
    def __getitem__(self, index: slice) -> list[Evaluation]: ...
    def __getitem__(self, index: int | slice) -> Evaluation | list[Evaluation]:
        if isinstance(index, slice):
            return list(map(self._unpack, self.positions[index]))
        return self._unpack(self.positions[index])

    def _unpack(self, position: int) -> Evaluation:
        start, float_start = self._object_starts[position], self._float_starts[position]
        names, n_values, n_constraints, types, state, step = self._objects[start]
        objects = iter(self._objects[start + 1 : start + 1 + len(types)])
        floats = iter(self._floats[float_start : float_start + len(types)])
        items: Iterator[Any] = iter([next(floats if each is float else objects) for each in types])
        params = dict(zip(names, items, strict=False))
        values, constraints = tuple(islice(items, n_values)), tuple(islice(items, n_constraints))
        return Evaluation(params, values, constraints, state, step, *items)
