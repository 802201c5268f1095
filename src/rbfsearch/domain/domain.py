"""The points that one suggestion may be chosen from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy, deepcopy
from itertools import islice
from typing import Any, Self

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.domain.small_regions import probes, wander
from rbfsearch.domain.sparsity import find_sparsity, sparse_probes
from rbfsearch.history import History, Proposal
from rbfsearch.space import Params
from rbfsearch.space.space import is_among

Rule = Callable[[Params], bool]

# Random points tried before the space is walked, and points walked beyond those already taken.
RANDOM_BATCHES = (8, 64, 512, 4096, 16384)
WALK_LIMIT = 100_000
# A rule that refuses a batch of this size leaves little room, and is probed at so many points.
SCARCE, PROBES = 512, 4096
# Scales at which the surroundings of a point are then tried, if a walk from it ends on a taken one.
NEARBY_SCALES = np.repeat([1e-1, 1e-2, 1e-3, 1e-5], 64)[:, None]
# Under linear limits: the largest random batch, the integer programs after it, and the walk.
LIMITED_BATCH, PROGRAMS, LIMITED_WALK = 4096, 3, 20_000
# Continuous coordinates this close are then the same, to one of the latest so many points.
SAME_CORNER, MAX_TWINS = 1e-8, 2_000
# Values of `fixed` are a context if most of the latest so many results had others.
RECENT = 10


class Domain:
    """A space, less what is taken, what the rule or the limits forbid and what ``fixed`` rules out.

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
    is_listed : bool
        Whether only listed candidates may be proposed, so that no step can be aimed.
    """

    is_listed = False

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
        self.free[list(self._held)] = False
        self._resolution = None if repeats else history.resolution
        if (polytope := self.space.polytope) and np.isin(polytope.columns, list(self._held)).any():
            polytope.check(self._held, f"with fixed={self._fixed!r}")
        self.sparsity = None
        if rule and not self.is_listed:
            self.sparsity = find_sparsity(history, rule)

    @property
    def _held(self) -> dict[int, float]:
        return {column: levels[0] for column, levels in self._pins.items() if len(levels) == 1}

    def _pin(self, column: int, levels: list[float]) -> None:
        self._pins[column] = [x for x in levels if x in self._pins.get(column, levels)]
        if not self._pins[column]:
            raise ValueError(
                f"fixed={self._fixed!r} leaves no value of {self.space.axes[column].name!r} for "
                "which all of them are active; fix only variables that occur together"
            )
        for parent, allowed in self.space.conditions.get(column, {}).items():
            self._pin(parent, allowed)

    def confined(self, column: int, level: float) -> Self | None:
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
        one_hot = self.space.features.one_hot[self.free[self.space.features.one_hot]]
        return int(self.free[self.space.features.owners].sum()) - len(one_hot) - self._n_tied

    @property
    def freedom(self) -> int:
        """The number of variables that can change, less those that equalities tie to the rest."""
        return int(self.free.sum()) - self._n_tied

    @property
    def _n_tied(self) -> int:
        return self.space.polytope.lost_directions(self.free) if self.space.polytope else 0

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return uniformly random points."""
        return self.repair(self.space.fill(rng.random((count, self.space.dimension)), rng), rng)

    def repair(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        """Return the nearest points that respect the pins and the linear limits.

        A variable that becomes active without a coordinate gets a random one. Limits on discrete
        variables may be missed now and then, and such points are never proposed.
        """
        missing = np.isnan(coordinates)
        if missing.any():
            drawn = self.space.spread(rng.random(coordinates.shape))
            coordinates = np.where(missing, drawn, coordinates)
        if self.sparsity:
            coordinates = self.sparsity.impose(coordinates, rng)
        if self._pins:
            coordinates = coordinates.copy()
            for column, levels in self._pins.items():
                astray = ~is_among(coordinates[:, column], levels)
                coordinates[astray, column] = rng.choice(levels, size=int(astray.sum()))
        if self.space.polytope:
            movable = self.free.copy()
            movable[list(self._pins)] = False
            coordinates = self.space.polytope.repair(coordinates, movable, rng)
        return self.space.snap(coordinates)

    def matches(self, points: Floats) -> Mask:
        """Mark the points that respect the pins."""
        matching = np.ones(len(points), dtype=bool)
        for column, levels in self._pins.items():
            matching &= is_among(points[:, column], levels)
        return matching

    def contains(self, rows: Indices) -> Mask:
        """Mark the rows of the history that respect the pins, the bounds and the limits."""
        return np.asarray(self.matches(self.history.points[rows]) & ~self.history.is_astray(rows))

    def is_unexplored(self, rows: Indices) -> bool:
        """Whether the best result that it contains, among some rows, is no measure of its best."""
        if self._fixed:
            recent = np.arange(max(len(self.history) - RECENT, 0), len(self.history))
            if 2 * self.contains(recent).sum() < len(recent):
                return True
        # A few rows nearly always settle it, so that an ask need not read them all.
        return not (self.contains(rows[-RECENT:]).any() or self.contains(rows).any())

    def admit(self, point: Floats, step: str) -> Proposal | None:
        """Return a repaired point as a proposal, unless it is taken or forbidden."""
        if self._is_taken(point) or not self._meets_limits(point[None])[0]:
            return None
        params = self._params(point)
        if self._is_taken(point := self.space.encode(params)) or not self._allows(params):
            return None
        return Proposal(params, point, step)

    def _meets_limits(self, points: Floats) -> Mask:
        polytope = self.space.polytope
        return polytope.holds(points) if polytope else np.ones(len(points), dtype=bool)

    def _params(self, point: Floats) -> Params:
        return self.space.decode(point) | self._fixed

    def _is_taken(self, point: Floats) -> bool:
        return not self.repeats and (self.history.is_taken(point) or self._has_twin(point))

    def _has_twin(self, point: Floats) -> bool:
        """Whether a taken point differs only as two projections onto one corner do."""
        if self.space.polytope is None or np.isfinite(self.space.sizes).all():
            return False
        history, reach = self.history, np.where(np.isinf(self.space.sizes), SAME_CORNER, 0)
        known = np.vstack([history.points[-MAX_TWINS:], history.latest_pending(MAX_TWINS), point])
        known[np.isnan(known)] = -1
        return bool((np.abs(known[:-1] - known[-1]) <= reach).all(axis=1).any())

    def _permits(self, point: Floats) -> bool:
        return (self.rule is None and not self._resolution) or self._allows(self._params(point))

    def _allows(self, params: Params) -> bool:
        """Whether the rule holds, and the rig would not round the params to a taken experiment."""
        if resolution := self._resolution:
            experiment = resolution.experiment(params)
            under_way = (resolution.experiment(each.params) for each in self.history.pending)
            if resolution.was_run(experiment) or experiment in under_way:
                return False
        return self.rule is None or bool(self.rule(dict(params)))

    def best(self, points: Floats, scores: Floats, count: int) -> Indices:
        """Return the rows of up to `count` different allowed points, least finite score first."""
        scores = np.where(self._meets_limits(points), scores, np.inf)
        order = np.argsort(scores, kind="stable")[: np.count_nonzero(scores < np.inf)]
        # The bytes of all points at once: this loop is the hottest of a population search.
        keys = points[order].view(f"V{points.itemsize * self.space.dimension}").ravel().tolist()
        rows: dict[bytes, int] = {}
        for row, key in zip(order.tolist(), keys, strict=True):
            if key in rows or (not self.repeats and self.history.has_key(key)):
                continue
            if self.space.polytope and self._is_taken(points[row]):
                continue
            if self._permits(points[row]):
                rows[key] = row
                if len(rows) == count:
                    break
        return np.array(list(rows.values()), dtype=np.intp)

    def first(self, points: Iterable[Floats], step: str) -> Proposal | None:
        """Return the first of some repaired points that may be proposed."""
        return next(filter(None, (self.admit(point, step) for point in points)), None)

    def anywhere(self, rng: np.random.Generator, step: str = "random") -> Proposal | None:
        """Return a random point that may be proposed, or None if none is left.

        Raises
        ------
        ValueError
            If the known rule or the limits refuse every point that was tried.
        """
        if proposal := self._at_random(rng, step):
            return proposal
        if self._resolution:  # With every experiment run, a repeat is better than no point.
            self._resolution = None
            return self.anywhere(rng, step)
        # Continuous variables may be inactive or forbidden, and the points that remain used up.
        space, history = self.space, self.history
        used_up = bool(np.isfinite(space.sizes[self.free]).all()) and history.n_taken > 0
        walk = space.walk(self._pins)
        for point in islice(
            walk, history.n_taken + (LIMITED_WALK if space.polytope else WALK_LIMIT)
        ):
            drawn = np.where(np.isinf(point), rng.random(len(point)), point)
            if space.polytope and np.isinf(point[space.polytope.columns]).any():
                drawn = space.polytope.repair(drawn[None], np.isinf(point))[0]
            if proposal := self.admit(drawn, step):
                return proposal
            used_up |= self._is_taken(drawn)
        is_walked = next(walk, None) is None
        if (self.rule is None and not space.polytope) or (used_up and is_walked):
            return None
        if self.rule is None:
            raise ValueError(
                f"no new point was found that meets {space.limits}; loosen the limits, or make "
                "the steps of their variables finer"
            )
        raise ValueError(
            "feasible() refused every point that was tried; state it as linear= if it limits a "
            "sum, narrow the space to where it holds, or tell one point that satisfies it"
        )

    def _at_random(self, rng: np.random.Generator, step: str) -> Proposal | None:
        size, polytope = math.prod(self.space.sizes[self.free].tolist()), self.space.polytope
        for count in RANDOM_BATCHES:
            if proposal := self.first(self.sample(count, rng), step):
                return proposal
            if self.rule and count >= SCARCE and (proposal := self._in_small_region(rng, step)):
                return proposal
            if count > size or (polytope and count >= LIMITED_BATCH):
                break
        if polytope is None:
            return None
        solved = (polytope.solve(point, self._held) for point in self.sample(PROGRAMS, rng))
        return self.first((self.repair(point[None], rng)[0] for point in solved), step)

    def _in_small_region(self, rng: np.random.Generator, step: str) -> Proposal | None:
        """Walk from a point that the rule is known to allow, or else from a probe that it does."""

        def first_inside(coordinates: Floats) -> Floats | None:
            points = self.repair(coordinates, rng)
            return next((x for x in points if self.rule and self.rule(self._params(x))), None)

        history = self.history
        known = np.vstack([history.points[history.complete], history.latest_pending(SCARCE)])
        start = first_inside(rng.choice(known, size=SCARCE)) if len(known) else None
        if start is None:
            start = first_inside(probes(PROBES, self.space.dimension, rng))
        if start is None:  # With a copy of the generator, a miss has no effect on the run.
            start = first_inside(sparse_probes(PROBES, self.space, deepcopy(rng)))
        if start is None:
            return None
        end = wander(start, first_inside, rng)
        nearby = end + NEARBY_SCALES * rng.standard_normal((len(NEARBY_SCALES), len(end)))
        return self.first([end, *self.repair(nearby, rng)], step)

    def is_exhausted(self) -> bool:
        """Whether no point is left. It draws from no generator that the run depends on."""
        if self.repeats:
            return False
        always = self.free.copy()
        always[[*self.space.conditions, *self._pins]] = False
        if self.space.polytope:
            always[self.space.polytope.columns] = False
        at_least = math.prod(self.space.sizes[always].tolist())
        if at_least == math.inf or (self.rule is None and self.history.n_taken < at_least):
            return False
        try:
            return self.anywhere(np.random.default_rng(0)) is None
        except ValueError:
            return False  # The next ask will explain.
