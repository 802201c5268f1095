"""The initial step: a maximin Latin hypercube, handed out one point at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.space.hypercube import affine_rank, maximin_design

# The most points drawn at once; a larger design is several hypercubes.
MAX_HYPERCUBE = 1024
# Choices are balanced for variables with up to this many, and for up to this many points.
MAX_BALANCED = 400
# The most pending points that a surrogate takes as fantasy points, which bounds its cost.
MAX_FANTASIES = 128


@dataclass
class Design:
    """The points of a design that have not been handed out yet."""

    queue: Annotated[list[Floats], "points left"] = field(default_factory=list)

    def propose(
        self,
        domain: Domain,
        rng: np.random.Generator,
        missing: int,
        *,
        center: bool,
        balance: bool = False,
    ) -> Proposal | None:
        """Return the next point, first drawing `missing` new ones if none is left.

        With `center`, the first of the new points is the center of the box. With `balance`, each
        unordered variable takes one of its least used choices.
        """
        if not self.queue:
            count = min(missing, MAX_HYPERCUBE)
            self.queue = list(maximin_design(domain.space, count, rng, center=center))
        point = domain.repair(self.queue.pop(0)[None], rng)[0]
        points = [_balanced(domain, point, rng), point] if balance else [point]
        return domain.first(points, "initial") or domain.anywhere(rng, "initial")


def _balanced(domain: Domain, point: Floats, rng: np.random.Generator) -> Floats:
    """Give each unordered variable a choice that the fewest told and pending points have.

    A hypercube covers the choices evenly by itself, but a batch may span several hypercubes.
    """
    space, history = domain.space, domain.history
    is_balanced = space.unordered & domain.free & (space.sizes <= MAX_BALANCED)
    if not is_balanced.any() or history.n_taken > MAX_BALANCED:
        return point
    taken = np.vstack([history.points, history.latest_pending(MAX_BALANCED, repeated=True)])
    for column in filter(is_balanced.__getitem__, space.order):
        if not np.isnan(point[column]):
            levels = np.fromiter(space.axes[column].levels(), float)
            counts = (taken[:, column, None] == levels).sum(axis=0)
            if point[column] not in (least_used := levels[counts == counts.min()]):
                changed = np.where(np.arange(len(point)) == column, rng.choice(least_used), point)
                point = domain.repair(changed[None], rng)[0]
    return point


def shortfall(domain: Domain, rows: Indices, size: int) -> int:
    """Return how many points must be added to some rows and the pending points to make a design.

    A design has `size` points, and the affine rank that so many points in general position would
    have. So collinear results are topped up. With 2 `size` + n points for n variables, the rank is
    not checked.
    """
    history, enough = domain.history, 2 * size + domain.space.dimension
    if len(rows) + history.n_pending >= enough:
        return 0
    known = domain.space.embed(np.vstack([history.points[rows], history.latest_pending(enough)]))
    return max(size - len(known), min(size, 1 + domain.directions) - affine_rank(known), 0)


def has_too_many_pending(history: History) -> bool:
    """Whether so many points are pending that a model would be no better than a design."""
    return history.n_pending > max(MAX_FANTASIES, 4 * len(history))
