"""The points that one suggestion may be chosen from."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from copy import copy
from itertools import islice
from typing import Any

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.history import History, Proposal
from rbfsearch.space import Params
from rbfsearch.space.space import is_among

Rule = Callable[[Params], bool]

# Random points tried before the space is walked, and points walked beyond those already taken.
RANDOM_BATCHES = (8, 64, 512, 4096, 16384)
WALK_LIMIT = 100_000
# Scales at which the surroundings of told points are tried, for a rule that leaves little room.
NEARBY_SCALES = (1e-1, 1e-2, 1e-3, 1e-5)
NEARBY_BATCH = 256


class Domain:
    """A space, less what is taken, what the known rule forbids and what ``fixed`` rules out.

    Parameters
    ----------
    history : History
    rule : callable, optional
        The user's ``feasible``.
    fixed : mapping, optional
        Values of some variables. Their parents are confined so that they are active.
    repeats : bool
        Whether told and pending points may be proposed again.

    Attributes
    ----------
    free : ndarray of bool, shape (dimension,)
        The variables that can change.
    """

    def __init__(
        self,
        history: History,
        *,
        rule: Rule | None = None,
        fixed: Mapping[str, Any] | None = None,
        repeats: bool = False,
    ) -> None:
        self.history, self.space = history, history.space
        self.rule, self.repeats = rule, repeats
        self._fixed: Params = {}
        self._pins: dict[int, list[float]] = {}
        if fixed is not None:
            self.space.check_names(fixed)
            for name, value in fixed.items():
                column = self.space.columns[name]
                axis = self.space.axes[column]
                self._fixed[name] = axis.accept(value)
                self._pin(column, [axis.encode(self._fixed[name])])
        self.free = self.space.sizes > 1
        self.free[[column for column, levels in self._pins.items() if len(levels) == 1]] = False

    def _pin(self, column: int, levels: list[float]) -> None:
        self._pins[column] = [x for x in levels if x in self._pins.get(column, levels)]
        if not self._pins[column]:
            raise ValueError(
                f"fixed={self._fixed!r} leaves no value of {self.space.axes[column].name!r} for "
                "which all of them are active; fix only variables that occur together"
            )
        for parent, allowed in self.space.conditions.get(column, {}).items():
            self._pin(parent, allowed)

    def confined(self, column: int, level: float) -> Domain | None:
        """Return the part where a variable has one coordinate, or None if `fixed` rules it out."""
        part = copy(self)
        part._pins, part.free = dict(self._pins), self.free.copy()
        part.free[column] = False
        try:
            part._pin(column, [level])
        except ValueError:
            return None
        return part

    @property
    def directions(self) -> int:
        """The affine dimension of the points' features, not counting any that inactivity adds."""
        one_hot = self.space.one_hot[self.free[self.space.one_hot]]
        return int(self.free[self.space.owners].sum()) - len(one_hot)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return uniformly random points."""
        return self.repair(self.space.spread(rng.random((count, self.space.dimension))), rng)

    def repair(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        """Return the nearest points that respect the pins.

        A variable that becomes active without a coordinate gets a random one.
        """
        missing = np.isnan(coordinates)
        if missing.any():
            drawn = self.space.spread(rng.random(coordinates.shape))
            coordinates = np.where(missing, drawn, coordinates)
        if self._pins:
            coordinates = coordinates.copy()
            for column, levels in self._pins.items():
                astray = ~is_among(coordinates[:, column], levels)
                coordinates[astray, column] = rng.choice(levels, size=int(astray.sum()))
        return self.space.snap(coordinates)

    def matches(self, points: Floats) -> Mask:
        """Mark the points that respect the pins."""
        matching = np.ones(len(points), dtype=bool)
        for column, levels in self._pins.items():
            matching &= is_among(points[:, column], levels)
        return matching

    def admit(self, point: Floats, step: str) -> Proposal | None:
        """Return a repaired point as a proposal, unless it is taken or forbidden."""
        if not self.repeats and self.history.is_taken(point):
            return None
        params = self.space.decode(point) | self._fixed
        point = self.space.encode(params)
        if not self.repeats and self.history.is_taken(point):
            return None
        if self.rule is not None and not self.rule(dict(params)):
            return None
        return Proposal(params, point, step)

    def best(self, points: Floats, scores: Floats, count: int) -> Indices:
        """Return the rows of up to `count` different allowed points, least finite score first."""
        order = np.argsort(scores, kind="stable")[: np.count_nonzero(scores < np.inf)]
        # The bytes of all points at once: this loop is the hottest of a population search.
        keys = points[order].view(f"V{points.itemsize * self.space.dimension}").ravel().tolist()
        rows: dict[bytes, int] = {}
        for row, key in zip(order.tolist(), keys, strict=True):
            if key in rows or (not self.repeats and self.history.has_key(key)):
                continue
            if self.rule is None or self.rule(self.space.decode(points[row]) | self._fixed):
                rows[key] = row
                if len(rows) == count:
                    break
        return np.array(list(rows.values()), dtype=np.intp)

    def first(self, points: Floats, step: str) -> Proposal | None:
        """Return the first of some repaired points that may be proposed."""
        return next(filter(None, (self.admit(point, step) for point in points)), None)

    def anywhere(self, rng: np.random.Generator, step: str = "random") -> Proposal | None:
        """Return a random point that may be proposed, or None if none is left.

        Raises
        ------
        ValueError
            If the known rule refuses every point that was tried.
        """
        size = math.prod(self.space.sizes[self.free].tolist())
        for count in RANDOM_BATCHES:
            if proposal := self.first(self.sample(count, rng), step):
                return proposal
            if proposal := self._nearby(rng, step) if self.rule and count > NEARBY_BATCH else None:
                return proposal
            if count > size:
                break
        # Continuous variables may be inactive or forbidden, and the points that remain used up.
        walk, used_up = self.space.walk(self._pins), size < math.inf and self.history.n_taken > 0
        for point in islice(walk, self.history.n_taken + WALK_LIMIT):
            drawn = np.where(np.isinf(point), rng.random(len(point)), point)
            if proposal := self.admit(drawn, step):
                return proposal
            used_up |= self.history.is_taken(point)
        if self.rule is None or (used_up and next(walk, None) is None):
            return None
        raise ValueError(
            "feasible() refused every point that was tried; loosen the rule, narrow the space "
            "to where it holds, or tell one point that satisfies it"
        )

    def _nearby(self, rng: np.random.Generator, step: str) -> Proposal | None:
        known = self.history.points[self.history.complete]
        if not len(known):
            return None
        centers = rng.choice(known, size=NEARBY_BATCH)
        scales = np.repeat(NEARBY_SCALES, NEARBY_BATCH // len(NEARBY_SCALES))[:, None]
        moved = centers + scales * rng.standard_normal(centers.shape)
        return self.first(self.repair(moved, rng), step)

    def is_exhausted(self) -> bool:
        """Whether no point is left. It draws from no generator that the run depends on."""
        if self.repeats:
            return False
        always = self.free.copy()
        always[[*self.space.conditions, *self._pins]] = False
        at_least = math.prod(self.space.sizes[always].tolist())
        if at_least == math.inf or (self.rule is None and self.history.n_taken < at_least):
            return False
        try:
            return self.anywhere(np.random.default_rng(0)) is None
        except ValueError:
            return False  # The next ask will explain.
