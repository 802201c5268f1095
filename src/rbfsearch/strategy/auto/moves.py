"""Steps from one point in its ordered variables, and the points that they lead to."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from rbfsearch.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.search.quadratic import Subproblem
from rbfsearch.strategy.auto.local_kernel import Metric
from rbfsearch.surrogate.kernels import TINY, squared_norms

# The least curvature, as a share of the largest, that shapes a scatter of steps.
FLATTEST = 1e-6
# The least and the most levels by which the loosest rounding strays, to a factor near 1.
STRAYING = (0.5, 4.0)


class Moves:
    """The ordered variables that can move from a point, of which a step has one entry each.

    Parameters
    ----------
    domain : Domain
    center : ndarray of shape (dimension,)
    metric : Metric
        In which the region is the unit ball.
    rng : numpy.random.Generator
    within_reach : bool
        Whether to leave out discrete variables whose next level lies far outside of the region.

    Attributes
    ----------
    indices : ndarray of int
        Their positions among all ordered variables, the most widely spaced first.
    spacings : ndarray
        The distance to the next level, for the discrete ones.
    to_ball : ndarray
        The map from a step to z.
    """

    def __init__(
        self,
        domain: Domain,
        center: Floats,
        metric: Metric,
        rng: np.random.Generator,
        *,
        within_reach: bool = False,
    ) -> None:
        self.domain, self.center, self.metric, self.rng = domain, center, metric, rng
        columns = domain.space.ordinal[metric.ordered]
        below, above = domain.space.adjacent(center)
        spacings = np.maximum(center - below, above - center)[columns]
        movable = domain.free[columns] & ~np.isnan(spacings)
        if within_reach and (spacings > 0).any():
            movable &= np.linalg.norm(np.linalg.inv(metric.matrix), axis=0) >= spacings / 2
        indices = np.flatnonzero(movable)
        self.indices = indices[np.argsort(-spacings[indices], kind="stable")]
        self.spacings = spacings[self.indices][spacings[self.indices] > 0]
        self.to_ball, self._columns = metric.matrix[self.indices], columns[self.indices]

    def __len__(self) -> int:
        return len(self.indices)

    def restrict(self, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        """Return the part of the derivatives by all ordered variables that belongs to these."""
        return gradient[self.indices], hessian[self.indices[:, None], self.indices]

    def subproblem(self, gradient: Floats, hessian: Floats) -> Subproblem:
        """Return the problem of minimizing a quadratic in the region."""
        x, ellipsoid = self.center[self._columns], self.to_ball @ self.to_ball.T
        return Subproblem(*self.restrict(gradient, hessian), ellipsoid, -x, 1 - x)

    def points(self, steps: Floats) -> Floats:
        """Return the points of the domain nearest to where rows of steps lead."""
        points = np.repeat(self.center[None], len(steps), axis=0)
        points[:, self._columns] += steps
        return self.domain.repair(points, self.rng)

    def steps(self, points: Floats) -> Floats:
        """Return the steps that lead to points."""
        return np.nan_to_num((points - self.center)[:, self._columns])

    def lengths(self, points: Floats) -> Floats:
        """Return how far away points are, 1 being the edge of the region."""
        return np.sqrt(squared_norms(self.steps(points) @ self.to_ball))

    def directions(self, count: int) -> Floats:
        """Return rows of random unit vectors."""
        draws = self.rng.standard_normal((count, len(self)))
        return np.asarray(draws / np.sqrt(squared_norms(draws))[:, None])

    def rounded(self, steps: Floats, axes: Floats, curvatures: Floats) -> Floats:
        """Return the points near rows of steps, rounded ever more loosely from first to last.

        Discrete variables are rounded one at a time, and each time the later variables move to
        where the quadratic of these `principal_axes` is least again. In a narrow valley this finds
        the levels that plain rounding misses (Babai 1986; Klein 2000).
        """
        factor = np.linalg.qr((axes / np.sqrt(curvatures)).T)[1]
        looseness, steps = np.linspace(0, 2 / 3, len(steps)), steps.copy()
        # The flatter the valley is in a variable, per level, the further that one strays.
        logs = np.log(np.abs(factor.diagonal()[: len(self.spacings)]) / self.spacings)
        spreads = self.spacings * np.exp(logs - logs.sum() / max(len(logs), 1)).clip(*STRAYING)
        for j, spread in enumerate(spreads):
            column = self._columns[j]
            wanted = self.center[column] + steps[:, j]
            jittered = wanted + spread * looseness * self.rng.standard_normal(len(steps))
            levels = self.domain.space.axes[column].snap(jittered.clip(0, 1))
            steps += np.outer(levels - wanted, factor[j] / factor[j, j])
        return self.points(steps)


def principal_axes(problem: Subproblem, multiplier: float) -> tuple[Floats, Floats]:
    """Return the Hessian's axes, as columns that reach the region's edge, and its curvatures.

    Those are made positive, and include the multiplier with which the edge held the step back.
    """
    curvatures, axes = eigh(problem.hessian, problem.ellipsoid, check_finite=False)
    curvatures = np.abs(curvatures) + multiplier
    return axes, curvatures + FLATTEST * curvatures.max() + TINY
