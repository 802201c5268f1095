"""The rows of a DataFrame as results."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from rbfsearch.frames.cells import (
    ChoiceReader,
    check_size,
    is_blank,
    parse_float,
    parse_literal,
    parse_number,
    show,
)
from rbfsearch.frames.columns import Layout, find_layout
from rbfsearch.frames.notation import with_plain_numbers
from rbfsearch.frames.sources import as_table
from rbfsearch.frames.table_files import read_table
from rbfsearch.history import EXTERNAL_STEP, History, is_failure
from rbfsearch.reports import Report
from rbfsearch.space import Axis, Integer, OutsideSpace, Params
from rbfsearch.space.choices import ChoiceAxis, python_values
from rbfsearch.space.variables import ordinary
from rbfsearch.validation import read_cost

# Our states and Optuna's. A pruned trial's value, if any, is only an intermediate one.
_FINISHED = ("complete", "infeasible", "outside")
_FAILED = ("failed", "fail")
_UNFINISHED = ("running", "waiting", "pruned", "pending")


class _Missing(ValueError):
    """An active variable has no value."""


def read_frame(
    frame: Any, history: History, value: str | Sequence[str], *, costs: bool = False
) -> list[Report]:
    """Return the finished rows of a frame or a file, for the space and objectives of `history`."""
    if isinstance(frame, str | os.PathLike):
        reports, first_outside = _read_file(frame, history, value, costs=costs)
    elif len(table := as_table(frame, "frame")):
        layout = find_layout(table.columns, history, value, costs=costs)
        reports, first_outside = _read_rows(table, _RowReader(layout, history))
    else:
        return []
    if count := sum(report.outside for report in reports):
        warnings.warn(
            f"{count} of {len(reports)} rows are outside the space; they are kept in the history "
            f"and cannot become the best. The first is {first_outside}",
            stacklevel=3,
        )
    return reports


def _read_file(
    path: str | os.PathLike[str], history: History, value: str | Sequence[str], *, costs: bool
) -> tuple[list[Report], str]:
    values = [str(name) for name in value] if isinstance(value, list | tuple) else [str(value)]
    try:
        table, space = read_table(path, history.space, values), history.space
        layout = find_layout(table.columns, history, value, costs=costs)
        variables = {c: space.axes[space.columns[name]] for name, c in layout.params.items()}
        results = [*layout.values, *layout.constraints.values()]
        results += [] if layout.cost is None else [layout.cost]
        table = with_plain_numbers(table, variables | dict.fromkeys(results))
        return _read_rows(table, _RowReader(layout, history, skips_notes=True))
    except ValueError as error:
        raise ValueError(f"cannot read {os.fspath(path)!r}: {error}") from error.__cause__


def _read_rows(table: pd.DataFrame, reader: _RowReader) -> tuple[list[Report], str]:
    """Return the results, and where the first lies that is outside the space."""
    columns = [column.array for _, column in table.items()]
    labels = list(table.index)
    if not table.index.is_unique:  # as after `concat`
        labels = [f"{label} (position {position})" for position, label in enumerate(labels)]
    rows = (reader.read(label, cells) for label, *cells in zip(labels, *columns, strict=True))
    return [report for report in rows if report is not None], reader.first_outside


class _RowReader:
    """Reads one row after another, and says in which cell an error lies."""

    def __init__(self, layout: Layout, history: History, *, skips_notes: bool = False) -> None:
        self._skips_notes = skips_notes
        self._layout, self._space, self._signs = layout, history.space, history.signs
        self._choices = {
            axis.name: ChoiceReader(axis.choices)
            for axis in self._space.axes
            if isinstance(axis, ChoiceAxis)
        }
        self._constraint_names = history.constraint_names
        self._label: Any = None
        self._cells: list[Any] = []
        self.first_outside = ""

    def read(self, label: Any, cells: list[Any]) -> Report | None:
        """Return a row's result, or None if it is blank or unfinished."""
        self._label, self._cells = label, cells
        layout = self._layout
        telling = (*layout.params.values(), *layout.values, layout.state)
        if all(column is None or is_blank(cells[column]) for column in telling):
            return None
        if self._skips_notes and self._is_note():
            return None
        state = self._state()
        if state in _UNFINISHED:
            return None
        try:
            params, outside = self._params()
        except _Missing as error:
            if state == "fail":  # Optuna's trial ended before it had drawn every parameter.
                return None
            raise ValueError(*error.args) from None
        values = tuple(self._number(column) for column in layout.values)
        if state in _FAILED and not is_failure(values, self._signs):
            values = (math.nan,) * len(values)
        constraints = self._constraints(failed=is_failure(values, self._signs))
        step = None if layout.step is None else parse_literal(cells[layout.step])
        step = step if isinstance(step, str) else EXTERNAL_STEP
        return Report(params, values, constraints, step, outside, cost=self._cost())

    def _is_note(self) -> bool:
        """Whether a row holds no setting and no result, as one of units, remarks or headers."""
        layout = self._layout
        names = {column: name for name, column in layout.params.items()}
        for column in (*names, *layout.values):
            if is_blank(cell := self._cells[column]):
                continue
            choices = self._choices.get(names.get(column, ""))
            if isinstance(parse_literal(cell), int | float) or (choices and choices.matches(cell)):
                return False
            if not choices and re.match(r"\s*[=+-]?[.,]?\d|=", str(cell)):
                return False  # A mistyped number or a formula, which deserves an error.
        return True

    def _cost(self) -> float | None:
        if self._layout.cost is None:
            return None
        with self._cell(self._layout.cost) as cell:
            return None if is_blank(cell) else read_cost(parse_float(cell))

    def _where(self, column: int) -> str:
        return f"row {self._label}, column {self._layout.headers[column]!r}"

    @contextmanager
    def _cell(self, column: int) -> Iterator[Any]:
        try:
            check_size(self._cells[column])
            yield self._cells[column]
        except (TypeError, ValueError) as error:
            kind = _Missing if isinstance(error, _Missing) else ValueError
            raise kind(f"{self._where(column)}: {error}") from None

    def _number(self, column: int) -> float:
        with self._cell(column) as cell:
            return parse_float(cell)

    def _state(self) -> str:
        if self._layout.state is None:
            return "complete"
        with self._cell(self._layout.state) as cell:
            text = "complete" if is_blank(cell) else str(getattr(cell, "name", cell))
            state = text.strip().lower().removeprefix("trialstate.")
            if state not in (known := (*_FINISHED, *_FAILED, *_UNFINISHED)):
                raise ValueError(f"got {show(cell)}; give one of {list(known)}, or drop the column")
        return state

    def _params(self) -> tuple[Params, bool]:
        """Return the values of the active variables, and whether any is outside the space."""
        params: Params = {}
        allowed: Params = {}
        for axis in self._space.active_axes(allowed):
            column = self._column_of(axis.name)
            with self._cell(column) as cell:
                params[axis.name] = value = self._value(axis, cell)
                try:
                    params[axis.name] = allowed[axis.name] = axis.accept(value)
                except OutsideSpace as reason:
                    self.first_outside = self.first_outside or f"{self._where(column)}: {reason}"
        return params, len(allowed) < len(params)

    def _column_of(self, name: str) -> int:
        if name in self._layout.params:
            return self._layout.params[name]
        raise _Missing(
            f"row {self._label} needs a column 'param_{name}' or {name!r}, but the frame has "
            f"{show(self._layout.headers)}; add or rename one"
        )

    def _value(self, axis: Axis, cell: Any) -> Any:
        if axis.name in self._choices:
            matches = self._choices[axis.name].matches(cell)
            if len(matches) > 1:
                raise ValueError(
                    f"{show(cell)} could be any of {show(matches)}; put the choice itself there"
                )
            if matches:
                return matches[0]
            if not is_blank(cell):
                return parse_literal(python_values(cell) if isinstance(cell, np.generic) else cell)
        number = parse_number(cell)
        if is_blank(number):
            raise _Missing(f"it is blank, but {axis.name!r} is active; fill it in or drop the row")
        variable = ordinary(self._space.variables[axis.name])
        if isinstance(number, float) and isinstance(variable, Integer):
            if math.isinf(number) or not math.isclose(number, round(number), rel_tol=1e-12):
                raise ValueError(f"got {number!r}; give a whole number")
            return round(number)
        return number

    def _constraints(self, *, failed: bool) -> dict[str, float] | None:
        layout = self._layout
        levels = {name: self._number(column) for name, column in layout.constraints.items()}
        if layout.constraint_list is not None:
            with self._cell(layout.constraint_list) as cell:
                listed = () if is_blank(cell) else parse_literal(cell)
                if not isinstance(listed, list | tuple) and np.ndim(listed) != 1:
                    raise ValueError(f"got {show(cell)}; give a list of numbers, such as [0.3]")
                levels |= {str(k): parse_float(item) for k, item in enumerate(listed)}
        if failed and all(map(math.isnan, levels.values())):
            return None
        if self._constraint_names is None:
            self._constraint_names = tuple(levels)
        if levels.keys() != set(self._constraint_names):
            raise ValueError(
                f"row {self._label} has the constraints {list(levels) or 'none'}, but earlier "
                f"results had {list(self._constraint_names) or 'none'}; give one column "
                "'constraint_<name>' for each"
            )
        return levels
