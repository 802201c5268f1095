"""Candidates inside the trust region of a local model."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rbfsearch.arrays import Floats
from rbfsearch.refinement.quadratic import Bowl
from rbfsearch.search.domain import Domain
from rbfsearch.search.shrinking import ROUND_SIZE
from rbfsearch.surrogate.model import Model

FIRST_ROUND = 80
# A boundary step aims this many standard deviations inside each constraint.
MARGIN = 1.0
BOUNDARY_STEPS = 15
DIFFERENCE = 1e-5


class TrustRegion:
    """The unit ball of a `Bowl`, in which only free, ordered variables move."""

    def __init__(self, bowl: Bowl, domain: Domain, rng: np.random.Generator) -> None:
        self.bowl, self.domain, self.rng = bowl, domain, rng
        self.count = len(bowl.metric)
        self.moving = domain.free & ~domain.space.unordered & ~np.isnan(bowl.centre)

    def points(self, steps: Floats) -> Floats:
        """Return the points that rows of z lead to, shortened to fit the ball."""
        steps = steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
        reached = np.where(self.moving, self.bowl.reach(steps), self.bowl.centre)
        return self.domain.repair(reached, self.rng)

    def sample(self) -> Floats:
        """Return points at many distances from the centre."""
        return self.points(self._noise(FIRST_ROUND, 1.35, octaves=4.3))

    def __call__(self, elites: Floats, reach: float) -> Floats:
        """Scatter the elites, in proportion to the length of the best one's step."""
        steps = self.bowl.place(elites)[:, : self.count]
        origins = steps[self.rng.integers(len(steps), size=ROUND_SIZE)]
        length = 0.7 * reach * float(np.linalg.norm(steps[0]))
        return self.points(origins + self._noise(ROUND_SIZE, length, octaves=1.5))

    def _noise(self, count: int, length: float, octaves: float) -> Floats:
        lengths = length * 2 ** (-octaves * self.rng.random((count, 1)))
        return np.asarray(self.rng.standard_normal((count, self.count)) * lengths / self.count**0.5)

    def boundary_step(self, objective: Model, constraints: Model) -> Floats:
        """Return the point, as one row, that minimises the objective under the constraints.

        Where several constraints meet, the improving points form a wedge too thin to hit by chance.
        """
        centre = self.bowl.centre[self.moving]
        stencil = np.vstack([np.zeros(len(centre)), DIFFERENCE * np.eye(len(centre))])
        units = self._half_widths()

        def place(offsets: Floats) -> Floats:
            points = np.tile(self.bowl.centre, (len(offsets), 1))
            points[:, self.moving] += offsets * units
            return points

        @lru_cache(maxsize=1)
        def measure(offset: tuple[float, ...]) -> tuple[Floats, Floats]:
            """Return the objective, then all slacks, and their gradients by differences."""
            points = place(offset + stencil)
            mean, spread = constraints.forecast(points)
            room = 1 - np.square(self.bowl.place(points)).sum(axis=1)
            # The box is given as slacks, because SLSQP warns when it oversteps its own bounds.
            moved = points[:, self.moving]
            walls = np.hstack([moved / units, (1 - moved) / units])
            rows = np.column_stack([objective.mean(points), -mean - MARGIN * spread, room, walls])
            return rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T / DIFFERENCE)

        slacks: Any = {
            "type": "ineq",
            "fun": lambda x: measure(tuple(x))[0][1:],
            "jac": lambda x: measure(tuple(x))[1][1:],
        }

        def goal(offset: Floats) -> tuple[float, Floats]:
            values, gradients = measure(tuple(offset))
            return float(values[0]), gradients[0].copy()

        offset = minimize(
            goal,
            np.zeros(len(centre)),
            jac=True,
            method="SLSQP",
            constraints=slacks,
            tol=1e-5,
            options={"maxiter": BOUNDARY_STEPS},
        ).x
        return self.points(self.bowl.place(place(np.nan_to_num(offset)[None]))[:, : self.count])

    def _half_widths(self) -> Floats:
        """Return how far each moving variable can go inside the ball."""
        offsets = self.bowl.reach(np.eye(self.count)) - self.bowl.centre
        return np.asarray(np.linalg.norm(offsets[:, self.moving], axis=0))
