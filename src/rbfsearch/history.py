"""Evaluations and pending points: the one record from which everything else is derived."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.resolution import Resolution
from rbfsearch.space import Params, Space
from rbfsearch.space.outside import locate

State = Literal["complete", "infeasible", "failed", "outside"]

EXTERNAL_STEP = "external"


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
        ``infeasible`` breaks a constraint, the known rule or a linear limit, and ``outside`` is
        not in the space.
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


@dataclass(frozen=True, slots=True)
class Proposal:
    """A point to evaluate, and the step that chose it."""

    params: Params
    point: Floats
    step: str


class _Rows:
    """An array that grows by one row in amortized constant time."""

    def __init__(self, width: int) -> None:
        self._buffer = np.empty((16, width))
        self._count = 0

    def append(self, row: Floats | tuple[float, ...] | float) -> None:
        if self._count == len(self._buffer):
            self._buffer = np.vstack([self._buffer, self._buffer])
        self._buffer[self._count] = row
        self._count += 1

    @property
    def array(self) -> Floats:
        return self._buffer[: self._count]


class History:
    """Told and pending points.

    The arrays have one row for each evaluation that a model can use, in order of telling. Those are
    the ones inside the space, and any others whose numbers have a place on its axes.

    Attributes
    ----------
    evaluations : list of Evaluation
        Everything told.
    modeled : list of Evaluation
        The evaluations behind the rows of the arrays.
    pending : list of Proposal
    signs : ndarray of shape (n_objectives,)
        1 for an objective to minimize, -1 for one to maximize.
    constraint_names : tuple of str, or None
        None until a result has settled whether there are constraints.
    has_costs : bool
        Whether any row came with a cost.
    resolution : Resolution or None
        Known once an asked point has been rounded to one that was already told.
    n_edits : int
        How often evaluations were removed, which renumbers the rows.
    """

    def __init__(self, space: Space, signs: Floats) -> None:
        self.space = space
        self.signs = signs
        self.n_edits = 0
        self._pending: dict[bytes, list[Proposal]] = {}
        self._clear()

    def _clear(self) -> None:
        self.evaluations: list[Evaluation] = []
        self.modeled: list[Evaluation] = []
        self.constraint_names: tuple[str, ...] | None = None
        self.resolution: Resolution | None = None
        self._told: set[bytes] = set()
        self._positions: list[int] = []  # of the rows, among all evaluations
        self._points = _Rows(self.space.dimension)
        self._losses = _Rows(len(self.signs))
        self._constraints = _Rows(0)
        self._flags = _Rows(2)  # complete, and astray
        self.has_costs = False
        self._costs = _Rows(2)  # as told, and with what the lower levels had paid
        self._progress: dict[bytes, tuple[float, float]] = {}  # of resumable settings: level, cost

    def __len__(self) -> int:
        return len(self.modeled)

    @property
    def points(self) -> Floats:
        """Shape (count, dimension)."""
        return self._points.array

    @property
    def losses(self) -> Floats:
        """Shape (count, n_objectives): values signed so that less is better; NaN for a failure."""
        return self._losses.array

    @property
    def constraints(self) -> Floats:
        """Shape (count, n_constraints); NaN where none was measured."""
        return self._constraints.array

    @property
    def complete(self) -> Mask:
        """Which rows can be the best: they succeeded, are feasible, and are at the top level."""
        return self._flags.array[:, 0] > 0

    def is_complete(self, row: int) -> bool:
        """Whether one row is `complete`."""
        return bool(self._flags.array[row, 0])

    def is_astray(self, rows: Any) -> Any:
        """Whether a row, or each of some, lies outside the space or its linear limits."""
        return self._flags.array[rows, 1] > 0

    def asked_key(self, row: int) -> bytes:
        """Return the bytes of a row's point as it was asked."""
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
        return self._costs.array[:, 1]

    def charges(self) -> Floats:
        """Return what each row has cost: as told, or else in proportion to its level."""
        told, shares = self._costs.array[:, 0], self.space.level_shares(self.points)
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

    def latest_pending(self, count: int) -> Floats:
        """Return up to `count` different pending points, newest first."""
        latest = islice(reversed(self._pending.values()), count)
        return np.array([replicates[0].point for replicates in latest]).reshape(
            -1, self.space.dimension
        )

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
        """Whether the point with these bytes was told or is pending."""
        return key in self._told or key in self._pending

    def add(self, evaluation: Evaluation) -> None:
        """Append an evaluation whose params are canonical, unless its state is ``outside``."""
        self.evaluations.append(evaluation)
        space, params, outside = self.space, evaluation.params, evaluation.state == "outside"
        point = locate(space, params) if outside else space.encode(params)
        if point is not None and not outside:
            self._watch_rounding(evaluation, point)
            self._told.add(point.tobytes())
        if evaluation.asked is not None:
            self._told.add(space.encode(evaluation.asked).tobytes())
        if point is None:
            return
        if len(evaluation.constraints) > self.constraints.shape[1]:
            self._constraints = _Rows(len(evaluation.constraints))
            for _ in self.modeled:
                self._constraints.append(np.nan)
        self.modeled.append(evaluation)
        self._positions.append(len(self.evaluations) - 1)
        self._points.append(point)
        failed = is_failure(evaluation.values, self.signs)
        self._losses.append(np.nan if failed else self.signs * evaluation.values)
        self._constraints.append(evaluation.constraints or np.nan)
        level = 1.0 if space.fidelity is None else float(point[space.fidelity])
        complete = evaluation.state == "complete"
        astray = outside or not (complete or space.meets_limits(params))
        self._flags.append((complete and level == 1, astray))
        self._add_cost(point, level, evaluation.cost, failed=failed)

    def _watch_rounding(self, evaluation: Evaluation, point: Floats) -> None:
        unread = [evaluation]
        if self.resolution is None:
            if evaluation.asked is None or not self.is_told(point):
                return
            self.resolution, unread = Resolution(self.space), self.evaluations
        for told in unread:
            if told.state != "outside":
                self.resolution.add(told.params, rounded=told.asked is not None)

    def remove(self, positions: Collection[int]) -> None:
        """Go on as if the evaluations at some positions had never been told."""
        kept = [told for index, told in enumerate(self.evaluations) if index not in positions]
        names = self.constraint_names
        self._clear()
        self.n_edits += 1
        for told in kept:
            if told.constraints or not is_failure(told.values, self.signs):
                self.constraint_names = names
            self.add(told)

    def positions(self, rows: Indices) -> list[int]:
        """Return where some rows stand among all evaluations."""
        return [self._positions[row] for row in rows]

    def _add_cost(self, point: Floats, level: float, cost: float | None, *, failed: bool) -> None:
        self.has_costs |= cost is not None
        told = full = np.nan if cost is None else cost
        if self.space.resumable:
            full += self.paid_toward(point)
            if level > self.level_reached(point) and not failed:
                guess = 0.0 if self.has_costs else float(self.space.level_shares(point[None])[0])
                self._progress[self._settings_key(point)] = level, guess if cost is None else full
        self._costs.append((told, full))

    def add_pending(self, proposal: Proposal) -> None:
        """Note that a point is being evaluated."""
        self._pending.setdefault(proposal.point.tobytes(), []).append(proposal)

    def pop_pending(self, params: Params, point: Floats) -> Proposal | None:
        """Remove and return the pending point that these params are, or are a rounded copy of."""
        if proposal := self.find_pending(params, point):
            replicates = self._pending[key := proposal.point.tobytes()]
            del replicates[0]
            if not replicates:
                del self._pending[key]
        return proposal

    def find_pending(self, params: Params, point: Floats) -> Proposal | None:
        """Return what `pop_pending` would remove."""
        if replicates := self._pending.get(point.tobytes()):
            return replicates[0]
        copies = (p for p in self.pending if self._is_rounded_copy(params, p.params))
        return min(copies, key=lambda p: np.nansum(np.abs(p.point - point)), default=None)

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
    return not all(sign * value < np.inf for sign, value in zip(signs, values, strict=True))


def nondominated(losses: Floats) -> Mask:
    """Mark the rows that no other row beats in one column while matching it in the rest."""
    kept = np.ones(len(losses), dtype=bool)
    for row in np.lexsort(losses.T):
        if kept[row]:
            kept &= ~((losses >= losses[row]).all(axis=1) & (losses > losses[row]).any(axis=1))
    return kept
