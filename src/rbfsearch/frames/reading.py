"""The rows of a table as results."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rbfsearch.common.arrays import Indices, Mask
from rbfsearch.common.validation import read_cost
from rbfsearch.domain.candidates import ABSENT
from rbfsearch.frames.cells import (
    Ambiguous,
    ChoiceReader,
    check_size,
    is_blank,
    not_a_number,
    parse_float,
    parse_literal,
    parse_number,
    show,
)
from rbfsearch.frames.files import table_of_file
from rbfsearch.frames.finished_rows import about_skipped, select_rows
from rbfsearch.frames.repeats import about_repeats, is_pending
from rbfsearch.frames.sources import as_table
from rbfsearch.frames.states import FAILED, STATES, UNFINISHED, parse_state
from rbfsearch.frames.table import BLOCK_ROWS, Table, table_of_frame
from rbfsearch.history import EXTERNAL_STEP, History, is_failure
from rbfsearch.history.reports import Report
from rbfsearch.space import Axis, Integer, OutsideSpace
from rbfsearch.space.axes import ContinuousAxis
from rbfsearch.space.choices import ChoiceAxis, python_values
from rbfsearch.space.variables import ordinary


class _Disallowed(NamedTuple):
    """A value that lies outside the space, and the reason."""

    value: Any
    reason: str


def read_frame(
    frame: Any, history: History, value: str | Sequence[str], *, costs: bool = False
) -> Iterable[Report]:
    """Return the finished rows of a frame or a file, for the space and objectives of `history`.

    Every error and warning comes before the first report, and the reports are made one at a time.
    """
    if isinstance(frame, str | os.PathLike):
        try:
            reader = Reader(table_of_file(frame, history, value, costs=costs), history)
        except ValueError as error:
            raise ValueError(f"cannot read {os.fspath(frame)!r}: {error}") from error.__cause__
    elif len(frame := as_table(frame, "frame")):
        reader = Reader(table_of_frame(frame, history, value, costs=costs), history)
    else:
        return []
    for warning in [*reader.warnings, *about_repeats(history, reader)]:
        warnings.warn(warning, stacklevel=3)
    return reader.drain()


class Reader:
    """Replaces a table's cells by their values, a column at a time, and yields rows as reports.

    All checks are made on construction, which raises an error that names the row and the column.

    Attributes
    ----------
    warnings : list of str
        About rows that are skipped, or that lie outside the space.
    """

    def __init__(self, table: Table, history: History) -> None:
        self._table, self._layout, self._history = table, table.layout, history
        self._choices = {
            self._layout.params[axis.name]: ChoiceReader(axis.choices, table.stored)
            for axis in history.space.axes
            if isinstance(axis, ChoiceAxis) and axis.name in self._layout.params
        }
        self._selected, self.warnings = select_rows(table, self._choices)
        self._outside = np.zeros_like(self._selected)
        self._first_outside = (len(self._selected), "")  # The row, and what to say of it.
        self._read(self._layout.state, self._selected, _read_state)
        self._selected &= ~self._has_state(*UNFINISHED)
        self._read_params()
        self._read_results()
        self._skip_pending()
        self._check()

    def _check(self) -> None:
        """Check the constraints, and warn of rows outside the space or of having no rows."""
        self._check_constraints()
        if n_outside := np.count_nonzero(self._outside & self._selected):
            self.warnings.append(
                f"{n_outside} of {len(self)} rows are outside the space; they are kept in the "
                f"history and cannot become the best. The first is {self._first_outside[1]}"
            )
        if not len(self) and not self.warnings:
            self.warnings.append(
                f"no row is told, since none of the {len(self._selected)} rows holds a finished "
                "result; fill in the results, and tell the table again"
            )

    def __len__(self) -> int:
        return int(np.count_nonzero(self._selected))

    def __iter__(self) -> Iterator[Report]:
        return chain.from_iterable(map(self._reports, self._blocks()))

    def drain(self) -> Iterator[Report]:
        """Yield the reports for the last time, and free the cells as the history takes them in."""
        for rows in self._blocks():
            yield from self._reports(rows)
            for column in self._table.columns.values():
                column[rows] = None

    def _blocks(self) -> Iterator[Indices]:
        rows = np.flatnonzero(self._selected)
        return (rows[start : start + BLOCK_ROWS] for start in range(0, len(rows), BLOCK_ROWS))

    def _reports(self, rows: Indices) -> Iterator[Report]:
        """Yield a report for each of some rows, whose cells must have been read."""
        layout, signs = self._layout, self._history.signs

        def cells(column: int | None, default: Any = None) -> Any:
            return [default] * len(rows) if column is None else self._table.columns[column][rows]

        def dicts(columns: dict[str, Any]) -> list[dict[str, Any]]:
            found: list[dict[str, Any]] = [{} for _ in range(len(rows))]
            for name, column in columns.items():
                for each, cell in zip(found, cells(column, ABSENT), strict=True):
                    if cell is not ABSENT:
                        each[name] = cell
            return found

        for params, told, named, listed, state, step, outside, cost in zip(
            dicts({name: layout.params.get(name) for name in self._history.space.variables}),
            zip(*map(cells, layout.values), strict=True),
            dicts(layout.constraints),
            cells(layout.constraint_list, {}),
            cells(layout.state),
            cells(layout.step, EXTERNAL_STEP),
            self._outside[rows].tolist(),
            cells(layout.cost),
            strict=True,
        ):
            values, constraints = told, named | listed
            if state in FAILED and not is_failure(told, signs):
                values = (math.nan,) * len(told)
            all_blank = bool(constraints) and all(map(math.isnan, constraints.values()))
            if not constraints or (all_blank and is_failure(values, signs)):
                constraints = None
            report = Report(params, values, constraints, step, outside, cost=cost, canonical=True)
            report.unmeasured = state not in FAILED
            yield report

    def _read(self, column: int | None, rows: Mask, read: Callable[[Any], Any]) -> None:
        """Replace some cells of a column by `read(cell)`, with one call for all equal cells."""
        if column is None:
            return
        cells, known = self._table.columns[column], {}
        # `originals` keeps the cells alive, so that no other object can come to have their ids.
        originals, positions = cells[rows], np.flatnonzero(rows)
        for row, cell in zip(positions, originals, strict=True):
            kind = type(cell)
            key = (kind, cell) if kind in (str, int, float, np.int64, np.float64) else id(cell)
            if key not in known:
                try:
                    check_size(cell)
                    known[key] = read(cell)
                except (TypeError, ValueError) as error:
                    raise ValueError(f"{self._table.where(row, column)}: {error}") from None
            cells[row] = known[key]

    def _has_state(self, *states: str) -> Mask:
        found = np.zeros_like(self._selected)
        if self._layout.state is not None:
            cells = self._table.columns[self._layout.state][self._selected]
            found[self._selected] = [state in states for state in cells]
        return found

    def _read_params(self) -> None:
        """Make the cells of the variables canonical, parents first, or `ABSENT` where inactive."""
        space = self._history.space
        # The coordinates of the parents, which say in which rows other variables are active.
        points = np.full((len(self._selected), space.dimension if space.conditions else 0), np.nan)
        measured = self._has_state("outside")
        for index in space.order:
            axis, active = space.axes[index], self._selected & space.is_active(index, points)
            if (column := self._layout.params.get(axis.name)) is None:
                for row in np.flatnonzero(active):
                    self._skip_incomplete(row, axis.name)
                continue
            cells, unread = self._table.columns[column], active.copy()
            cells[~active] = ABSENT
            if type(axis) is ContinuousAxis:  # which accepts a float within its bounds as it is
                floats = self._table.floats(column)
                unread &= ~((axis.low <= floats) & (floats <= axis.high))
            self._read(column, unread & measured, partial(self._value, axis, measured=True))
            self._read(column, unread & ~measured, partial(self._value, axis, measured=False))
            rows, is_parent = np.flatnonzero(unread), bool(space.is_parent[index])
            for row, cell in zip(rows, cells[rows], strict=True):
                if cell is ABSENT:
                    self._skip_incomplete(row, axis.name)
                elif isinstance(cell, _Disallowed):
                    cells[row], self._outside[row] = cell.value, True
                    if row < self._first_outside[0]:
                        where = self._table.where(row, column)
                        self._first_outside = int(row), f"{where}: {cell.reason}"
                elif is_parent:
                    points[row, index] = axis.encode(cell)

    def _skip_incomplete(self, row: Any, name: str) -> None:
        """Skip a row that lacks an active variable if it is Optuna's failure, or else refuse it."""
        layout = self._layout
        if layout.state is not None and self._table.columns[layout.state][row] == "fail":
            self._selected[row] = False
        elif name in layout.params:
            raise ValueError(
                f"{self._table.where(row, layout.params[name])}: it is blank, but {name!r} is "
                "active; fill it in or drop the row"
            )
        else:
            raise ValueError(
                f"row {self._table.labels[row]} needs a column 'param_{name}' or {name!r}, but "
                f"the frame has {show(layout.headers)}; add or rename one"
            )

    def _value(self, axis: Axis, cell: Any, *, measured: bool) -> Any:
        """Return a variable's value, `ABSENT` or `_Disallowed`.

        A row was `measured` if its state is ``outside``. An integer variable may then have a
        fractional value.
        """
        variables = self._history.space.variables
        if reader := self._choices.get(self._layout.params[axis.name]):
            value = _choice(reader, cell)
        elif is_blank(value := parse_number(cell)):
            value = ABSENT
        elif isinstance(value, float) and isinstance(ordinary(variables[axis.name]), Integer):
            value = _whole(value, measured=measured)
        try:
            return value if value is ABSENT else axis.accept(value)
        except OutsideSpace as reason:
            return _Disallowed(value, str(reason))

    def _read_results(self) -> None:
        layout = self._layout
        for column in [*layout.values, *layout.constraints.values()]:
            is_float = ~np.isnan(self._table.floats(column))
            self._read(column, self._selected & ~is_float, _read_output)
        self._read(layout.constraint_list, self._selected, _read_constraint_list)
        self._read(layout.cost, self._selected, _read_cost)
        self._read(layout.step, self._selected, _read_step)

    def _skip_pending(self) -> None:
        """Leave a point pending if its row has no result yet, and does not say that it failed."""
        if not self._history.n_pending:
            return
        is_open = np.isnan([self._table.floats(c) for c in self._layout.values]).any(axis=0)
        rows = np.flatnonzero(is_open & self._selected & ~self._has_state(*FAILED, "incomplete"))
        reports = zip(rows.tolist(), self._reports(rows), strict=True)
        pending = {row: r.params for row, r in reports if is_pending(self._history, r)}
        self._selected[list(pending)] = False
        remedy = "they stay pending, so tell None or give the state 'failed' for any that failed"
        self.warnings += about_skipped(self._table, pending, "have a blank result", remedy)

    def _check_constraints(self) -> None:
        """Refuse a row with other constraints than earlier results, unless it failed with none."""
        names = self._history.constraint_names
        if not (names or self._layout.constraints or self._layout.constraint_list is not None):
            return
        for row, report in zip(np.flatnonzero(self._selected), self, strict=True):
            given = tuple(report.constraints or ())
            if not given and is_failure(report.values, self._history.signs):
                continue
            names = given if names is None else names
            if set(given) != set(names):
                raise ValueError(
                    f"row {self._table.labels[int(row)]} has the constraints "
                    f"{list(given) or 'none'}, but earlier results had {list(names) or 'none'}; "
                    "give one column 'constraint_<name>' for each"
                )


def _choice(reader: ChoiceReader, cell: Any) -> Any:
    """Return the choice that a cell stands for, or else what it spells."""
    if isinstance(cell, Ambiguous):
        raise not_a_number(cell)
    if len(matches := reader.matches(cell)) > 1:
        raise ValueError(
            f"{show(cell)} could be any of {show(matches)}; put the choice itself there"
        )
    if matches:
        return matches[0]
    if isinstance(cell, str) and cell.startswith("="):
        raise not_a_number(cell)
    if is_blank(cell):
        return ABSENT
    return parse_literal(python_values(cell) if isinstance(cell, np.generic) else cell)


def _whole(number: float, *, measured: bool) -> float:
    if math.isfinite(number) and math.isclose(number, round(number), rel_tol=1e-12):
        return round(number)
    if not measured:
        raise ValueError(f"got {number!r}; give a whole number")
    return number


def _read_state(cell: Any) -> str:
    if (state := "complete" if is_blank(cell) else parse_state(cell)) not in STATES:
        raise ValueError(
            f"got {show(cell)}; give 'complete', 'failed' or 'pending', or rename the column if it "
            "means something else"
        )
    return state


def _read_output(cell: Any) -> float:
    is_word = isinstance(cell, str) and not re.search(r"[\d=]|inf|nan", cell.lower())
    if is_word and not is_blank(cell):
        raise ValueError(
            f"expected a number, got {show(cell)}; leave the cell blank if the evaluation failed, "
            "or write 'pending' if it is not done"
        )
    return parse_float(cell)


def _read_step(cell: Any) -> str:
    step = parse_literal(cell)
    return step if isinstance(step, str) and step.isprintable() else EXTERNAL_STEP


def _read_cost(cell: Any) -> float | None:
    return None if is_blank(cell) else read_cost(parse_float(cell))


def _read_constraint_list(cell: Any) -> dict[str, float]:
    listed = () if is_blank(cell) else parse_literal(cell)
    if not isinstance(listed, list | tuple) and np.ndim(listed) != 1:
        raise ValueError(f"got {show(cell)}; give a list of numbers, such as [0.3]")
    return {str(index): parse_float(item) for index, item in enumerate(listed)}
