"""Which column of a frame holds what, whoever wrote its headers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from rbfsearch.frames.cells import is_blank, plain_letters, show
from rbfsearch.frames.states import STATES, parse_state
from rbfsearch.history import History

# The header of a constraint, as `history` writes it or as Optuna does for `trial.set_constraint`.
_CONSTRAINT = re.compile(r"(?is)(?:constraint(?:_|\s+)|system_attrs_constraints:)(.*)")
# A unit in brackets at the end of a header. A number, as in "x[1]", is part of the name instead.
_UNIT = re.compile(r"[(\[](?!\d+[)\]])([^()\[\]]*)[)\]]\s*$")


class NoValueColumn(ValueError):
    """A table in which the columns of the objectives were not found, among its `headers`."""

    headers: list[str]


@dataclass(frozen=True)
class Layout:
    """The position of the column for each role, or None if no column has that role.

    `constraint_list` is Optuna's column in which each cell is a list of constraints.
    """

    headers: list[str]
    params: dict[str, int]
    values: list[int]
    state: int | None
    step: int | None
    cost: int | None
    constraints: dict[str, int]
    constraint_list: int | None

    @property
    def results(self) -> list[int]:
        """The columns of measured numbers."""
        costs = [] if self.cost is None else [self.cost]
        return [*self.values, *self.constraints.values(), *costs]

    @property
    def used(self) -> list[int]:
        """The columns that have a role."""
        others = [c for c in (self.state, self.step, self.constraint_list) if c is not None]
        return [*self.params.values(), *self.results, *others]

    @property
    def is_history(self) -> bool:
        """Whether the table has the columns that only `history` writes."""
        is_prefixed = all(self.headers[c].startswith("param_") for c in self.params.values())
        return is_prefixed and None not in (self.state, self.step)


def find_layout(
    labels: Iterable[Any],
    cells: Callable[[int], Iterable[Any]],
    history: History,
    value: str | Sequence[str],
    *,
    costs: bool,
) -> Layout:
    """Give each column at most one role. A variable's column may be missing, unlike a value's.

    A user's table may use the headers ``state``, ``step`` and ``cost`` for something else. So the
    first counts only if some of its `cells` are states, and the second only beside a state column
    or in exactly that spelling. The third counts only beside both of those, or if the run has
    `costs`, told costs or a fidelity.
    """
    headers = _Headers(labels)
    names = list(history.space.variables)
    params = headers.take_each({name: _prefixed(name) for name in names})
    values = _value_columns(headers, history, value)
    params |= _remaining_variables(headers, [name for name in names if name not in params])

    known = history.constraint_names or ()
    constraints = headers.take_each({name: [f"constraint_{name}"] for name in known}, units=True)
    for position, header in headers.free.items():
        if match := _CONSTRAINT.fullmatch(header):
            recased = not header[0].islower()  # so the name's own case is lost
            name = match[1].lower() if recased else match[1]
            if constraints.setdefault(name, position) != position:
                raise headers.clash([constraints[name], position], f"constraint_{name}")
    state = headers.take("state")
    if state is not None and not _holds_states(headers.all[state], cells(state)):
        state = None
    step = headers.take("step") if "step" in headers.all or state is not None else None
    costs |= history.has_costs or history.space.fidelity is not None or None not in (state, step)
    return Layout(
        headers.all,
        params,
        values,
        state=state,
        step=step,
        cost=headers.take("cost", units=True) if costs else None,
        constraints=constraints,
        constraint_list=headers.take("system_attrs_constraints"),
    )


def _holds_states(header: str, cells: Iterable[Any]) -> bool:
    """Whether any cell is a state. Under the exact header "state", a blank counts too."""
    return any(header == "state" if is_blank(c) else parse_state(c) in STATES for c in cells)


def find_variables(labels: Iterable[Any], names: list[str]) -> dict[str, int]:
    """Return the positions of those variables that have a column."""
    headers = _Headers(labels)
    found = headers.take_each({name: _prefixed(name) for name in names})
    return found | _remaining_variables(headers, [name for name in names if name not in found])


def _remaining_variables(headers: _Headers, names: list[str]) -> dict[str, int]:
    return headers.take_each({name: [name, *_prefixed(name)] for name in names}, units=True)


def count_known(cells: Iterable[Any], names: list[str], values: Sequence[str]) -> int:
    """Return how many of some variables and objectives a row would name, if it were the header."""
    texts = [_as_text(cell) for cell in cells if cell is not None]
    headers = {*map(_fold, texts), *map(_without_unit, texts)}
    spellings = [[name, *_prefixed(name)] for name in names] + [[v, f"{v}_0"] for v in values]
    return sum(not headers.isdisjoint(map(_fold, each)) for each in spellings)


def _prefixed(name: str) -> list[str]:
    return [f"param_{name}", f"params_{name}"]


def _value_columns(headers: _Headers, history: History, value: str | Sequence[str]) -> list[int]:
    count = len(history.signs)
    if isinstance(value, list | tuple):
        found = [headers.take(str(name), units=True) for name in value]
    elif count == 1 and (column := _single_value_column(headers, history, str(value))) is not None:
        found = [column]
    else:
        found = [
            headers.take(f"{value}_{k}", f"{value}s_{k}", units=True) for k in range(count + 1)
        ]
        found = found[:-1] if found[-1] is None else []  # the frame has more objectives
    columns = [column for column in found if column is not None]
    if len(columns) == len(found) == count:
        return columns
    remedy = "the objective's column" if count == 1 else f"a list of {count} columns"
    if count == 1 and "mean_test_score" in headers.all:
        remedy += " (scores such as 'mean_test_score' need direction='maximize')"
    error = NoValueColumn(
        f"value is {value!r}, but the frame's columns are {show(headers.all)}; give as value "
        f"{remedy}"
    )
    error.headers = headers.all
    raise error


def _single_value_column(headers: _Headers, history: History, value: str) -> int | None:
    if (column := headers.take(value, units=value != "value")) is not None or value != "value":
        return column
    # An Optuna study with a metric name, or a scikit-learn search.
    named = [header for header in headers.free.values() if header.startswith("value_")]
    if len(named) == 1 and "datetime_start" in headers.all:
        return headers.take(*named)
    column = headers.take("mean_test_score") if history.signs[0] < 0 else None
    return headers.take(value, units=True) if column is None else column


class _Headers:
    """A frame's headers as text, and those that have no role yet."""

    def __init__(self, labels: Iterable[Any]) -> None:
        self.all = [_as_text(label) for label in labels]
        self.free = dict(enumerate(self.all))

    def take(self, *spellings: str, units: bool = False) -> int | None:
        return self.take_each({"": spellings}, units=units).get("")

    def take_each(self, wanted: dict[str, Sequence[str]], *, units: bool = False) -> dict[str, int]:
        """Find a free column for each key, by any of the key's spellings, and mark it as taken.

        Exact headers are matched first, so that "C" and "c" can both be names. With `units`, the
        header "heat (K)" is the last resort for the name "heat", but never matches "heat (°C)".
        """
        taken: dict[str, int] = {}
        for normal in (str.strip, _fold, _without_unit)[: 2 + units]:
            positions: dict[str, list[int]] = {}
            for position, header in self.free.items():
                positions.setdefault(normal(header), []).append(position)
            for key in [key for key in wanted if key not in taken]:
                found = [
                    position
                    for text in wanted[key]
                    for position in positions.get(normal(text), [])
                    if position in self.free and _units_agree(text, self.free[position])
                ]
                if len(found) > 1:
                    raise self.clash(found, wanted[key][0])
                if found:
                    taken[key] = found[0]
                    del self.free[found[0]]
        return taken

    def clash(self, positions: list[int], role: str) -> ValueError:
        """Return the error for several columns that claim one role."""
        return ValueError(
            f"the columns {show([self.all[p] for p in positions])} could each be {role!r}; "
            "drop or rename all but one"
        )


def _as_text(label: Any) -> str:
    """Join the levels of Optuna's two-level headers, and drop a byte-order mark."""
    levels = label if isinstance(label, tuple) else (label,)
    return "_".join(str(level) for level in levels if level != "").lstrip("\ufeff").strip()


def _fold(header: str) -> str:
    """Ignore letter case, and the difference between spaces and underscores."""
    return re.sub(r"[\s_]+", "_", plain_letters(header).strip().casefold())


def _without_unit(header: str) -> str:
    return _fold(_UNIT.sub("", header))


def _units_agree(one: str, other: str) -> bool:
    return len({_fold(unit) for header in (one, other) for unit in _UNIT.findall(header)}) < 2
