"""The initial step: a maximin Latin hypercube, handed out one point at a time."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.history import Proposal
from rbfsearch.search.domain import Domain
from rbfsearch.space.hypercube import affine_rank, maximin_design

STEP = "initial"
# The most points drawn at once; a larger design is several hypercubes.
MAX_HYPERCUBE = 1024


@dataclass
class Design:
    """The points of a design that have not been handed out yet."""

    queue: list[Floats] = field(default_factory=list)

    def propose(
        self, domain: Domain, rng: np.random.Generator, missing: int, *, centre: bool
    ) -> Proposal | None:
        """Return the next point, first drawing `missing` new ones if none is left."""
        if not self.queue:
            count = min(missing, MAX_HYPERCUBE)
            self.queue = list(maximin_design(domain.space, count, rng, centre=centre))
        point = domain.repair(self.queue.pop(0)[None], rng)[0]
        return domain.admit(point, STEP) or domain.anywhere(rng, STEP)


def shortfall(features: Floats, size: int, directions: int | None = None) -> int:
    """Return how many points known ones lack to serve as a design of `size` points.

    Points count only while they add a direction, until they span as much as a design would, so
    a thin or collinear history is topped up. One of twice the size is always enough.
    `directions` is how many there are to span, if not one a feature.
    """
    if len(features) >= 2 * size + features.shape[1]:
        return 0
    spanned = min(size, 1 + (int(features.shape[1]) if directions is None else directions))
    return max(size - len(features), spanned - affine_rank(features), 0)
