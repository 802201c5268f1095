"""A domain of listed candidates, for ``ask(among=...)``."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, Self

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.common.validation import InvalidArgument
from rbfsearch.domain.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.space import Params, Space

MAX_CANDIDATES = 1_000_000
# Up to this many rows are all scored by the acquisition function.
SCORED_IN_FULL = 2_000
# Of more rows, an evenly spaced sample of about `SAMPLE` is scored, along with the `NEIGHBORS` rows
# nearest to each of the `BEST_POINTS` best points that a search of the whole space has found.
SAMPLE, NEIGHBORS, BEST_POINTS = 400, 100, 2

# Stands in a column for a variable that has no value in that row.
ABSENT: Any = object()


def columns_of(among: Any, space: Space) -> dict[str, list[Any]]:
    """Turn a list of dicts into a column for each variable, with `ABSENT` where a row has none."""
    remedy = "give a list of dicts, or a frame with a column for each variable"
    if not isinstance(among, Iterable) or isinstance(among, str | bytes):
        raise InvalidArgument(f"among is {reprlib.repr(among)}; {remedy}")
    rows = list(islice(among, MAX_CANDIDATES + 1))
    check_count(len(rows))
    for kind in set(map(type, rows)):
        if not issubclass(kind, Mapping):
            raise InvalidArgument(f"among holds a {kind.__name__}; {remedy}")
    return {name: [row.get(name, ABSENT) for row in rows] for name in space.variables}


def check_count(count: int) -> None:
    """Refuse more candidates than can be searched."""
    if count > MAX_CANDIDATES:
        raise ValueError(f"among has more than {MAX_CANDIDATES:,} rows; give a sample of them")


class CandidateSet(Domain):
    """A domain in which searches move through the whole space as usual, but end on a listed row.

    A row is eligible if it agrees with ``fixed`` and roughly meets the linear limits. The exact
    limits and the rule are slow to test, so a row is tested only when it is about to be proposed.
    It is open until it turns out to be taken or forbidden.

    Parameters
    ----------
    history : History
    columns : dict
        For each variable a list, with its value in each row, or `ABSENT`.
    **options
        As for `Domain`. A `fixed` value also stands in where a row has none.
    """

    is_listed = True

    def __init__(self, history: History, columns: Mapping[str, list[Any]], **options: Any) -> None:
        super().__init__(history, **options)
        self._columns = dict(columns)
        for name, value in self._fixed.items():
            self._columns[name] = [value if cell is ABSENT else cell for cell in columns[name]]
        self._rows = rows = self._encode()
        # Each suggestion reads all the features a few times, so they are kept in single precision,
        # with the shape (n_features, n_rows).
        self._ordinal = np.ascontiguousarray(self.space.features.ordinal_part(rows).T, np.float32)
        self._squares = np.einsum("ij,ij->j", self._ordinal, self._ordinal)
        self._choices = np.nan_to_num(rows.T[self.space.features.one_hot], nan=-1)
        self._shortlisted: dict[bytes, int] = {}  # The row of each point's key.
        self._eligible = self.matches(rows) & self._meets_limits(rows)
        eligible = (self._row(int(row))[0] for row in np.flatnonzero(self._eligible))
        if len(rows) and not any(map(self.space.meets_limits, eligible)):
            raise ValueError(
                f"no row of among agrees with fixed={self._fixed!r} and linear="
                f"{self.space.limits!r}; add some that do, or loosen those"
            )
        self._open = np.ones(len(rows), dtype=bool)
        self._taken = np.zeros(len(rows), dtype=bool)

    def _encode(self) -> Floats:
        space = self.space
        points = np.full((len(next(iter(self._columns.values()))), space.dimension), math.nan)
        for column in space.order:
            axis, rows = space.axes[column], np.arange(len(points))
            cells = self._columns[axis.name]
            if column in space.conditions:
                rows = rows[space.is_active(column, points)]
                cells = [cells[row] for row in rows.tolist()]
            try:
                points[rows, column] = axis.encode_all(cells)
            except (TypeError, ValueError):  # Find the first bad cell, to name its row.
                for row, cell in zip(rows.tolist(), cells, strict=True):
                    self._check_cell(row, column, cell)
                raise
        return points

    def _check_cell(self, row: int, column: int, cell: Any) -> None:
        axis = self.space.axes[column]
        if cell is ABSENT:
            raise ValueError(
                f"row {row} of among lacks {axis.name!r}; give every active variable, in the rows "
                "or through fixed="
            ) from None
        try:
            axis.accept(cell)
        except (TypeError, ValueError) as error:
            raise ValueError(f"in row {row} of among, {error}") from None

    def _row(self, row: int) -> tuple[Params, Floats]:
        return self.space.accept({name: column[row] for name, column in self._columns.items()})

    def _meets_limits(self, points: Floats) -> Mask:
        polytope = self.space.polytope
        return polytope.nearly_holds(points) if polytope else np.ones(len(points), dtype=bool)

    def _permits(self, point: Floats) -> bool:
        """Test a row's own values, since decoding its point may change their last digits."""
        if (row := self._shortlisted.get(point.tobytes())) is None:
            return super()._permits(point)
        params = self._row(row)[0]
        return self.space.meets_limits(params) and self._allows(params)

    def confined(self, column: int, level: float) -> Self | None:
        part = super().confined(column, level)
        if part is not None:
            part._eligible = self._eligible & part.matches(self._rows)
        return part

    def _distances(self, point: Floats) -> Floats:
        """Return each row's squared distance from a point, or infinity if the row is ruled out.

        For features x of a row and y of the point, the result is |x|² − 2 x·y, which leaves out the
        constant |y|². Each unordered variable with another choice adds 2.
        """
        features = self.space.features
        doubled = 2 * features.ordinal_part(point[None])[0].astype(np.float32)
        squared: Floats = self._squares - doubled @ self._ordinal
        chosen = np.nan_to_num(point[features.one_hot], nan=-1)
        for choices, choice in zip(self._choices, chosen, strict=True):
            squared += np.float32(2) * (choices != choice)
        squared[~(self._eligible & self._open)] = np.inf
        return squared

    @property
    def is_short(self) -> bool:
        """Whether the shortlist holds every row that may be proposed."""
        return bool(np.count_nonzero(self._eligible & self._open) <= SCORED_IN_FULL)

    def shortlist(self, best_points: Floats) -> Floats:
        """Return the points of the rows worth scoring, given the best points of the whole space."""
        rows = np.flatnonzero(self._eligible & self._open)
        if not self.is_short:
            stride = len(rows) // SAMPLE
            near = (
                np.argpartition(self._distances(x), NEIGHBORS)[:NEIGHBORS]
                for x in best_points[:BEST_POINTS]
            )
            rows = np.concatenate([rows[self.history.n_taken % stride :: stride], *near])
        self._shortlisted = {self._rows[row].tobytes(): row for row in rows[::-1].tolist()}
        return np.asarray(self._rows[rows])

    def admit(self, point: Floats, step: str) -> Proposal | None:
        """Return the nearest row that is neither taken nor forbidden."""
        rows = np.array([self._shortlisted.get(point.tobytes(), -1)])
        if rows[0] >= 0 and self._eligible[rows[0]] and (proposal := self._first_open(rows, step)):
            return proposal
        distances = self._distances(point)
        if not (count := np.count_nonzero(distances < np.inf)):
            return None
        nearest = self._first_open(np.array([distances.argmin()]), step)
        return nearest or self._first_open(np.argsort(distances, kind="stable")[:count], step)

    def _first_open(self, rows: Indices, step: str) -> Proposal | None:
        """Return the first of some rows that may be proposed, and close the rows before it."""
        for row in rows.tolist():
            params, point = self._row(row)
            if not self.space.meets_limits(params):
                self._open[row] = False
                continue
            self._taken[row] = self._is_taken(point)
            if not self._taken[row] and (self.rule is None or self.rule(dict(params))):
                self._open[row], self._taken[row] = self.repeats, True
                return Proposal(params, point, step)
            self._open[row] = False
        return None

    def anywhere(self, rng: np.random.Generator, step: str = "random") -> Proposal | None:
        """Return a random row that may be proposed, or None if none is left."""
        rows = rng.permutation(np.flatnonzero(self._eligible & self._open))
        if proposal := self._first_open(rows, step):
            return proposal
        if self._eligible.any() and not self._taken.any():
            raise ValueError("feasible() refused every row of among; loosen the rule, or add rows")
        return None
