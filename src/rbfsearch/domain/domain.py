"""The points that one suggestion may be chosen from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy, deepcopy
from itertools import islice
from typing import Any, Self

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.domain.small_regions import probes, random_walk
from rbfsearch.domain.sparsity import find_sparsity, sparse_probes
from rbfsearch.history import History, Proposal
from rbfsearch.space import Params
from rbfsearch.space.space import is_among

Rule = Callable[[Params], bool]

# The sizes of the batches of random points that are tried before the space is enumerated.
RANDOM_BATCHES = (8, 64, 512, 4096, 16384)
# The most points that are then enumerated, beyond the number of those already taken.
MAX_ENUMERATED = 100_000
# Under linear limits, points are dearer: the largest random batch, the number of integer programs
# that are tried after it, and the most points that are enumerated.
LIMITED_BATCH, LIMITED_PROGRAMS, LIMITED_ENUMERATED = 4096, 3, 20_000
# A rule that refuses a whole batch of this size allows only a small region.
SMALL_REGION_BATCH = 512
# The number of points at which such a region is looked for.
PROBES = 4096
# If a random walk in the region ends on a taken point, points at these distances are tried.
NEARBY_SCALES = np.repeat([1e-1, 1e-2, 1e-3, 1e-5], 64)[:, None]
# Two projections onto one corner of the linear limits may differ by this much in a coordinate.
SAME_CORNER = 1e-8
# A point is compared, to that tolerance, with this many of the latest told and pending points.
MAX_COMPARED = 2_000
# If most of this many latest results disagree with `fixed`, the fixed values are a new context.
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
        Whether only listed candidates may be proposed, so that a step cannot land where it aims.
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
        # For the fixed variables and their ancestors, by column, the only coordinates allowed.
        self._levels: dict[int, list[float]] = {}
        if fixed is not None:
            self.space.check_names(fixed)
            for name, value in fixed.items():
                column = self.space.columns[name]
                axis = self.space.axes[column]
                self._fixed[name] = axis.accept(value)
                self._restrict(column, [axis.encode(self._fixed[name])])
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
        """The coordinate of each variable that has only one left, by column."""
        return {column: levels[0] for column, levels in self._levels.items() if len(levels) == 1}

    def _restrict(self, column: int, levels: list[float]) -> None:
        """Allow a variable only some coordinates, and its parents only those that activate it."""
        self._levels[column] = [x for x in levels if x in self._levels.get(column, levels)]
        if not self._levels[column]:
            raise ValueError(
                f"fixed={self._fixed!r} leaves no value of {self.space.axes[column].name!r} for "
                "which all of them are active; fix only variables that occur together"
            )
        for parent, allowed in self.space.conditions.get(column, {}).items():
            self._restrict(parent, allowed)

    def confined(self, column: int, level: float) -> Self | None:
        """Return the part where a variable has one coordinate, or None if `fixed` rules it out."""
        part = copy(self)
        part._levels, part.free = dict(self._levels), self.free.copy()
        part.free[column] = False
        try:
            part._restrict(column, [level])
        except ValueError:
            return None
        return part

    def with_values(self, values: Params) -> Self:
        """Return the part where some variables have canonical values, as far as `fixed` allows."""
        part = self
        for name, value in values.items():
            axis = self.space.axes[column := self.space.columns[name]]
            if narrower := part.confined(column, axis.encode(value)):
                part, narrower._fixed = narrower, {name: axis.accept(value)} | narrower._fixed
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
        """Return the nearest points that agree with ``fixed`` and meet the linear limits.

        A variable that becomes active without a coordinate gets a random one. Limits on discrete
        variables may be missed now and then, and such points are never proposed.
        """
        missing = np.isnan(coordinates)
        if missing.any():
            drawn = self.space.spread(rng.random(coordinates.shape))
            coordinates = np.where(missing, drawn, coordinates)
        if self.sparsity:
            coordinates = self.sparsity.impose(coordinates, rng)
        if self._levels:
            coordinates = coordinates.copy()
            for column, levels in self._levels.items():
                disallowed = ~is_among(coordinates[:, column], levels)
                coordinates[disallowed, column] = rng.choice(levels, size=int(disallowed.sum()))
        if self.space.polytope:
            movable = self.free.copy()
            movable[list(self._levels)] = False
            coordinates = self.space.polytope.repair(coordinates, movable, rng)
        return self.space.snap(coordinates)

    def matches(self, points: Floats) -> Mask:
        """Mark the points that agree with ``fixed``."""
        matching = np.ones(len(points), dtype=bool)
        for column, levels in self._levels.items():
            matching &= is_among(points[:, column], levels)
        return matching

    def contains(self, rows: Indices) -> Mask:
        """Mark the rows of the history that agree with ``fixed``, the bounds and the limits."""
        return np.asarray(
            self.matches(self.history.points[rows]) & ~self.history.is_out_of_bounds(rows)
        )

    def is_unexplored(self, rows: Indices) -> bool:
        """Whether some rows of the history say little about how good the domain's best point is.

        That is so if the domain contains none of the rows, or if ``fixed`` is a new context.
        """
        if self._fixed:
            recent = np.arange(max(len(self.history) - RECENT, 0), len(self.history))
            if 2 * self.contains(recent).sum() < len(recent):
                return True
        # The last few rows nearly always give the answer, so that an ask need not read all rows.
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
        return not self.repeats and (
            self.history.is_taken(point) or self._has_near_duplicate(point)
        )

    def _has_near_duplicate(self, point: Floats) -> bool:
        """Whether a taken point differs only as two projections onto one corner do."""
        if self.space.polytope is None or np.isfinite(self.space.sizes).all():
            return False
        history, reach = self.history, np.where(np.isinf(self.space.sizes), SAME_CORNER, 0)
        told, pending = history.points[-MAX_COMPARED:], history.latest_pending(MAX_COMPARED)
        known = np.vstack([told, pending, point])
        known[np.isnan(known)] = -1
        return bool((np.abs(known[:-1] - known[-1]) <= reach).all(axis=1).any())

    def _permits(self, point: Floats) -> bool:
        """Apply `_allows` to a point, without decoding the point if there is nothing to test."""
        return (self.rule is None and not self._resolution) or self._allows(self._params(point))

    def _allows(self, params: Params) -> bool:
        """Whether the rule holds, and the instrument would not round the params to taken ones."""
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
        # The keys of all points are made at once, since a population search spends most time here.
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
        return self._by_enumeration(rng, step)

    def _by_enumeration(self, rng: np.random.Generator, step: str) -> Proposal | None:
        """Go through the points in order, with random values for the continuous variables.

        Even a space with continuous variables can be used up, if those are inactive at all the
        points that the rule allows.
        """
        space, history = self.space, self.history
        used_up = bool(np.isfinite(space.sizes[self.free]).all()) and history.n_taken > 0
        points = space.all_points(self._levels)
        limit = history.n_taken + (LIMITED_ENUMERATED if space.polytope else MAX_ENUMERATED)
        for point in islice(points, limit):
            drawn = np.where(np.isinf(point), rng.random(len(point)), point)
            if space.polytope and np.isinf(point[space.polytope.columns]).any():
                drawn = space.polytope.repair(drawn[None], np.isinf(point))[0]
            if proposal := self.admit(drawn, step):
                return proposal
            used_up |= self._is_taken(drawn)
        has_seen_all = next(points, None) is None
        if (self.rule is None and not space.polytope) or (used_up and has_seen_all):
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
            is_small = self.rule is not None and count >= SMALL_REGION_BATCH
            if is_small and (proposal := self._in_small_region(rng, step)):
                return proposal
            if count > size or (polytope and count >= LIMITED_BATCH):
                break
        if polytope is None:
            return None
        solved = (polytope.solve(point, self._held) for point in self.sample(LIMITED_PROGRAMS, rng))
        return self.first((self.repair(point[None], rng)[0] for point in solved), step)

    def _in_small_region(self, rng: np.random.Generator, step: str) -> Proposal | None:
        """Take a random walk from a known point that the rule allows, or else from a probe."""

        def first_inside(coordinates: Floats) -> Floats | None:
            points = self.repair(coordinates, rng)
            return next((x for x in points if self.rule and self.rule(self._params(x))), None)

        history = self.history
        known = np.vstack(
            [history.points[history.complete], history.latest_pending(SMALL_REGION_BATCH)]
        )
        start = first_inside(rng.choice(known, size=SMALL_REGION_BATCH)) if len(known) else None
        if start is None:
            start = first_inside(probes(PROBES, self.space.dimension, rng))
        if start is None:  # A copy of the generator keeps a failed try from changing the run.
            start = first_inside(sparse_probes(PROBES, self.space, deepcopy(rng)))
        if start is None:
            return None
        end = random_walk(start, first_inside, rng)
        nearby = end + NEARBY_SCALES * rng.standard_normal((len(NEARBY_SCALES), len(end)))
        return self.first([end, *self.repair(nearby, rng)], step)

    def is_exhausted(self) -> bool:
        """Whether no point is left. The run's random generator is not used."""
        if self.repeats:
            return False
        # The variables that always take all their values give a lower bound on the domain's size.
        always = self.free.copy()
        always[[*self.space.conditions, *self._levels]] = False
        if self.space.polytope:
            always[self.space.polytope.columns] = False
        at_least = math.prod(self.space.sizes[always].tolist())
        if at_least == math.inf or (self.rule is None and self.history.n_taken < at_least):
            return False
        is_unlimited = self.rule is None and not self._levels and not self.space.polytope
        if is_unlimited and np.isinf(self.space.sizes + self.history.points[-1:]).any():
            return False  # A continuous variable is active at the latest result.
        try:
            return self.anywhere(np.random.default_rng(0)) is None
        except ValueError:
            return False  # The next ask will explain.
