"""Evaluations and pending points: the one record from which everything else is derived."""

from __future__ import annotations

import math
from array import array
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from operator import mul
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.history.evaluations import Evaluation, Evaluations
from rbfsearch.history.resolution import Resolution
from rbfsearch.space import Categorical, Params, Space
from rbfsearch.space.neighbors import Neighbors
from rbfsearch.space.outside import locate
from rbfsearch.space.space import SAME_LEVEL

# The step of a result or pending point that the optimizer did not propose.
EXTERNAL_STEP = "external"
# The status of a row. An incomplete row failed, is infeasible, or is at a low level of fidelity.
# The last two statuses are the ones that are out of bounds.
_COMPLETE, _INCOMPLETE, _BREAKS_LIMITS, _OUTSIDE = range(4)


@dataclass(frozen=True, slots=True)
class Proposal:
    """A point to evaluate, and the step that chose it."""

    params: Params
    point: Floats
    step: str


class _Rows:
    """An array that grows by one row in amortized constant time."""

    def __init__(self, width: int) -> None:
        self.width, self._buffer = width, np.empty((16, width))
        self._count = 0

    def append(self, row: Floats | tuple[float, ...] | float) -> None:
        if self._count == len(self._buffer):
            full, self._buffer = self._buffer, np.empty((2 * self._count, self.width))
            self._buffer[: self._count] = full
        self._buffer[self._count] = row
        self._count += 1

    @property
    def array(self) -> Floats:
        return self._buffer[: self._count]


class History:
    """Told and pending points.

    The arrays have one row for each evaluation that a model can use, in order of telling. That is
    every evaluation inside the space, and each one outside to which `locate` can give coordinates.
    So a row's index can differ from the evaluation's position among all that were told.

    Points are compared by their keys, which are their bytes. A point is canonical if it comes from
    `Space.encode` or `Space.snap`, so that equal params have equal keys.

    Attributes
    ----------
    evaluations : Evaluations
        Everything told.
    modeled : Evaluations
        The evaluations behind the rows of the arrays.
    pending : list of Proposal
    signs : ndarray of shape (n_objectives,)
        1 for an objective to minimize, -1 for one to maximize.
    constraint_names : tuple of str, or None
        None until a result has shown whether there are constraints.
    has_costs : bool
        Whether any row came with a cost.
    resolution : Resolution or None
        The instrument's steps, once it has rounded an asked point to one that was already told.
    n_edits : int
        How often evaluations were removed, which renumbers the rows.
    """

    def __init__(self, space: Space, signs: Floats) -> None:
        self.space = space
        self.signs, self._signs = signs, signs.tolist()
        self.n_edits = 0
        self._pending: dict[bytes, list[Proposal]] = {}
        # The keys of the pending points, and a tree of those points. Both are built on demand, and
        # may still hold points that are no longer pending.
        self._neighbors: tuple[list[bytes], Neighbors] | None = None
        self._clear()

    def _float_choices(self) -> set[str]:
        return {
            name
            for name, variable in self.space.variables.items()
            if isinstance(variable, Categorical)
            and not isinstance(variable.choices, range)
            and float in map(type, variable.choices)
        }

    def _clear(self) -> None:
        self.evaluations = Evaluations(self._float_choices())
        self.modeled = self.evaluations.selection()
        self.constraint_names: tuple[str, ...] | None = None
        self.resolution: Resolution | None = None
        self.has_costs = False
        self._points = _Rows(self.space.dimension)
        self._losses = _Rows(len(self.signs))
        self._constraints = _Rows(0)
        self._statuses = bytearray()
        # By row, the losses of the results that have some objectives and lack others.
        self._partial_losses: dict[int, Floats] = {}
        self._told_costs, self._full_costs = array("d"), array("d")
        # The keys of the told points. Only the first `_n_keyed` rows have been entered so far.
        self._keys: set[bytes] = set()
        self._n_keyed = 0
        # For resumable settings: the highest level of fidelity reached, and its full cost.
        self._progress: dict[bytes, tuple[float, float]] = {}

    def __len__(self) -> int:
        return len(self._statuses)

    @property
    def points(self) -> Floats:
        """Shape (count, dimension)."""
        return self._points.array

    @property
    def losses(self) -> Floats:
        """Shape (count, n_objectives): values signed so that less is better.

        The whole row is NaN for a result that failed, or that lacks an objective.
        """
        return self._losses.array

    def measured_losses(self, rows: Indices) -> Floats:
        """Return the `losses` of some rows, but NaN only for the objectives that a result lacks."""
        losses = self.losses[rows]
        for index in np.flatnonzero(np.isnan(losses[:, 0])):
            losses[index] = self._partial_losses.get(rows[index], np.nan)
        return losses

    @property
    def constraints(self) -> Floats:
        """Shape (count, n_constraints); NaN where none was measured."""
        return self._constraints.array if self._constraints.width else np.empty((len(self), 0))

    @property
    def complete(self) -> Mask:
        """Which rows can be the best: they succeeded, are feasible, and are at the top level."""
        return np.asarray(np.frombuffer(self._statuses, np.uint8) == _COMPLETE)

    def is_complete(self, row: int) -> bool:
        """Whether one row is `complete`."""
        return self._statuses[row] == _COMPLETE

    def is_out_of_bounds(self, rows: Any) -> Any:
        """Whether a row, or each of some, lies outside the space or its linear limits."""
        return np.frombuffer(self._statuses, np.uint8)[rows] >= _BREAKS_LIMITS

    def asked_key(self, row: int) -> bytes:
        """Return the key of a row's point as it was asked."""
        asked = self.modeled[row].asked
        return (self.points[row] if asked is None else self.space.encode(asked)).tobytes()

    @property
    def at_top(self) -> Mask:
        """Which rows are at the top level of the fidelity; all, if there is none."""
        column = self.space.fidelity
        return np.ones(len(self), dtype=bool) if column is None else self.points[:, column] == 1

    @property
    def full_costs(self) -> Floats:
        """What each row would have cost without resuming; NaN where no cost was told."""
        return np.array(self._full_costs)

    def charges(self) -> Floats:
        """Return what each row has cost: as told, or else in proportion to its fidelity."""
        told, shares = np.array(self._told_costs), self.space.level_shares(self.points)
        if not self.has_costs:
            return shares
        if (unknown := np.isnan(told)).any():
            return np.where(unknown, shares * np.nanmedian(self.full_costs / shares), told)
        return told

    def level_reached(self, point: Floats) -> float:
        """Return the coordinate of the highest level that a point's settings can resume from."""
        return self._progress.get(self._settings_key(point), (-1.0, 0.0))[0]

    def paid_toward(self, point: Floats) -> float:
        """Return what a point's settings have paid at lower levels, and need not pay again."""
        level, paid = self._progress.get(self._settings_key(point), (-1.0, 0.0))
        return paid if level < point[self.space.fidelity] else 0.0

    def _settings_key(self, point: Floats) -> bytes:
        """Return the key of a point without its coordinate of fidelity."""
        key, start = point.tobytes(), point.itemsize * (self.space.fidelity or 0)
        return key[:start] + key[start + point.itemsize :]

    @property
    def pending(self) -> list[Proposal]:
        """The points that are being evaluated."""
        return [proposal for replicates in self._pending.values() for proposal in replicates]

    @property
    def n_pending(self) -> int:
        """The number of different pending points."""
        return len(self._pending)

    def latest_pending(self, count: int, *, repeated: bool = False) -> Floats:
        """Return up to `count` pending points, newest first; each once, unless `repeated`."""
        groups = reversed(self._pending.values())
        latest = (each.point for group in groups for each in (group if repeated else group[:1]))
        return np.array(list(islice(latest, count))).reshape(-1, self.space.dimension)

    @property
    def _told(self) -> set[bytes]:
        """The keys of the told points.

        They are entered on demand, so that they are not in memory together with a large table.
        """
        while (row := self._n_keyed) < len(self._statuses):
            if self._statuses[row] != _OUTSIDE:
                self._keys.add(self.points[row].tobytes())
            self._n_keyed += 1
        return self._keys

    @property
    def n_taken(self) -> int:
        """An upper bound on the number of different told and pending points."""
        return len(self._told) + len(self._pending)

    def is_pending(self, point: Floats) -> bool:
        """Whether a canonical point is pending."""
        return point.tobytes() in self._pending

    def is_told(self, point: Floats) -> bool:
        """Whether a canonical point was told."""
        return point.tobytes() in self._told

    def is_taken(self, point: Floats) -> bool:
        """Whether a canonical point was told or is pending."""
        return self.has_key(point.tobytes())

    def has_key(self, key: bytes) -> bool:
        """Whether the point with this key was told or is pending."""
        return key in self._told or key in self._pending

    def add(self, evaluation: Evaluation, point: Floats | None = None) -> None:
        """Append an evaluation whose params are canonical, unless its state is ``outside``.

        A caller that has already encoded the params may give their `point`.
        """
        self.evaluations.append(evaluation)
        space, params, outside = self.space, evaluation.params, evaluation.state == "outside"
        if point is None:
            point = locate(space, params) if outside else space.encode(params)
        if point is not None and not outside and (self.resolution or evaluation.asked is not None):
            self._watch_rounding(evaluation, point)
        if evaluation.asked is not None:
            self._keys.add(space.encode(evaluation.asked).tobytes())
        if point is not None:
            self._add_row(evaluation, point)

    def _add_row(self, evaluation: Evaluation, point: Floats) -> None:
        if len(evaluation.constraints) > self._constraints.width:  # Earlier rows measured none.
            self._constraints = _Rows(len(evaluation.constraints))
            for _ in range(len(self)):
                self._constraints.append(np.nan)
        if self._constraints.width:
            self._constraints.append(evaluation.constraints or np.nan)
        self.modeled.positions.append(self.evaluations.positions[-1])
        self._points.append(point)
        failed = is_failure(evaluation.values, self.signs)
        self._losses.append(np.nan if failed else (*map(mul, self._signs, evaluation.values),))
        if failed and np.isfinite(evaluation.values).any():
            losses = self.signs * evaluation.values
            self._partial_losses[len(self)] = np.where(losses < np.inf, losses, np.nan)
        level = 1.0 if self.space.fidelity is None else float(point[self.space.fidelity])
        self._add_cost(point, level, evaluation.cost, failed=failed)
        if evaluation.state == "complete":
            status = _COMPLETE if level == 1 else _INCOMPLETE
        elif evaluation.state == "outside":
            status = _OUTSIDE
        else:
            status = _INCOMPLETE if self.space.meets_limits(evaluation.params) else _BREAKS_LIMITS
        self._statuses.append(status)

    def _add_cost(self, point: Floats, level: float, cost: float | None, *, failed: bool) -> None:
        """Record a row's cost as told, and its full cost, which adds what lower levels had paid."""
        self.has_costs |= cost is not None
        told = full = math.nan if cost is None else cost
        if self.space.resumable:
            full += self.paid_toward(point)
            if level > self.level_reached(point) and not failed:
                guess = 0.0 if self.has_costs else float(self.space.level_shares(point[None])[0])
                self._progress[self._settings_key(point)] = level, guess if cost is None else full
        self._told_costs.append(told)
        self._full_costs.append(full)

    def _watch_rounding(self, evaluation: Evaluation, point: Floats) -> None:
        """Update `resolution`, or start it from all results if rounding has caused a repeat."""
        unread: Sequence[Evaluation] = [evaluation]
        if self.resolution is None:
            if not self.is_told(point):
                return
            self.resolution, unread = Resolution(self.space), self.evaluations
        for told in unread:
            if told.state != "outside":
                self.resolution.add(told.params, rounded=told.asked is not None)

    def remove(self, positions: Collection[int]) -> None:
        """Go on as if the evaluations at some positions had never been told."""
        kept = (told for index, told in enumerate(self.evaluations) if index not in positions)
        names = self.constraint_names
        self._clear()
        self.n_edits += 1
        for told in kept:
            if told.constraints or not is_failure(told.values, self.signs):
                self.constraint_names = names
            self.add(told)

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """Take back the evaluations that a block has added, if it raises an error."""
        count, pending = len(self.evaluations), self.pending
        try:
            yield
        except BaseException:
            if len(self.evaluations) > count:
                self.remove(range(count, len(self.evaluations)))
            self._pending = {}
            for proposal in pending:
                self.add_pending(proposal)
            raise

    def positions(self, rows: Indices) -> list[int]:
        """Return the position of each of some rows among all evaluations."""
        return [self.modeled.positions[row] for row in rows]

    def add_pending(self, proposal: Proposal) -> None:
        """Note that a point is being evaluated."""
        self._pending.setdefault(proposal.point.tobytes(), []).append(proposal)
        self._neighbors = None

    def pop_pending(self, params: Params, point: Floats) -> Proposal | None:
        """Remove and return the pending point that `find_pending` finds."""
        if proposal := self.find_pending(params, point):
            replicates = self._pending[key := proposal.point.tobytes()]
            del replicates[0]
            if not replicates:
                del self._pending[key]
        return proposal

    def find_pending(self, params: Params, point: Floats) -> Proposal | None:
        """Return the pending point that these params are, or are a rounded copy of."""
        if replicates := self._pending.get(point.tobytes()):
            return replicates[0]
        if not self._pending:
            return None
        reach = [
            a.rounding_reach(params[a.name]) if a.name in params else 0 for a in self.space.axes
        ]
        near = self.pending_near(point, np.array(reach) + SAME_LEVEL)
        return next((p for p in near if self._is_rounded_copy(params, p.params)), None)

    def pending_near(self, point: Floats, reach: Floats) -> Iterator[Proposal]:
        """Yield the pending points within `reach` of a point in each coordinate, nearest first."""
        if self._neighbors is None:
            points = self.latest_pending(self.n_pending)[::-1]
            self._neighbors = list(self._pending), Neighbors(self.space, points)
        keys, tree = self._neighbors
        for row in tree.within(point, reach).tolist():
            yield from self._pending.get(keys[row], ())

    def _is_rounded_copy(self, told: Params, exact: Params) -> bool:
        return told.keys() == exact.keys() and all(
            axis.is_rounded_copy(told[axis.name], exact[axis.name])
            for axis in self.space.axes
            if axis.name in told
        )

    def best_row(self) -> int | None:
        """Return the first complete row with the least first loss, if there is one."""
        rows = np.flatnonzero(self.complete)
        return int(rows[np.argmin(self.losses[rows, 0])]) if len(rows) else None

    def why_no_best(self) -> str:
        """Say why no row is complete, and what to do."""
        told, column = f"yet, of {len(self.evaluations)} told", self.space.fidelity
        if column is not None and not self.at_top.any():
            name, top = self.space.axes[column].name, self.space.axes[column].decode(1.0)
            return (
                f"there is no evaluation at the top level of the fidelity, {name}={top!r}, {told}; "
                f"only those can be the best, so go on, or ask with fixed={{{name!r}: {top!r}}}"
            )
        if self.evaluations and all(e.state == "outside" for e in self.evaluations):
            return (
                f"there is no evaluation inside the space {told}; only those can be the best, so "
                "tell one, or widen the bounds and drop the steps that they miss"
            )
        kind = "feasible" if any(e.state != "failed" for e in self.evaluations) else "successful"
        where = "" if column is None else " at the top level of the fidelity"
        return f"there is no {kind} evaluation{where} {told}; tell one first"

    def pareto_rows(self) -> Indices:
        """Return the complete rows that no other complete row dominates, in order of telling."""
        rows = np.flatnonzero(self.complete)
        return rows[nondominated(self.losses[rows])]


def is_failure(values: tuple[float, ...], signs: Floats) -> bool:
    """Whether any objective is NaN, or infinite on its bad side."""
    if all(map(math.isfinite, values)):
        return False
    return not all(sign * value < np.inf for sign, value in zip(signs, values, strict=True))


def nondominated(losses: Floats) -> Mask:
    """Mark the rows that no other row beats in one column while matching it in the rest."""
    kept = np.ones(len(losses), dtype=bool)
    for row in np.lexsort(losses.T):
        if kept[row]:
            kept &= ~((losses >= losses[row]).all(axis=1) & (losses > losses[row]).any(axis=1))
    return kept
