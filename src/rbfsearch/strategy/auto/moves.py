"""Convert between points and steps from a center, and round a step's discrete variables."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.search.quadratic import Subproblem
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.local_kernel import Metric
from rbfsearch.surrogate.kernels import TINY, squared_norms

# This share of the largest curvature is added to all, so that every axis has a finite width.
CURVATURE_FLOOR = 1e-6
# Rounding needs a factor of full rank, so directions that an equality forbids get this share of the
# valley's largest width.
EQUALITY_WIDTH = 1e-9


class Moves:
    """The steps that are possible from a center. A step has one entry per movable variable.

    Only ordered variables can move. Steps are measured in features, and along the circle for a
    periodic variable.

    Parameters
    ----------
    domain : Domain
    center : ndarray of shape (dimension,)
    metric : Metric
        The metric in which the region is the unit ball.
    rng : numpy.random.Generator
    within_reach : bool
        Whether to leave out discrete variables whose next level lies far outside of the region.

    Attributes
    ----------
    indices : ndarray of int
        The movable variables' positions among all ordered ones, the most widely spaced first.
    spacings : ndarray
        The distance to the next level, for each of the discrete variables, which come first.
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
        columns = domain.space.features.ordinal[metric.ordered]
        below, above = domain.space.adjacent(center)
        stretches = domain.space.features.stretches
        spacings = (np.maximum(center - below, above - center) * stretches)[columns]
        movable = domain.free[columns] & ~np.isnan(spacings)
        if within_reach and (spacings > 0).any():
            movable &= np.linalg.norm(np.linalg.inv(metric.matrix), axis=0) >= spacings / 2
        indices = np.flatnonzero(movable)
        self.indices = indices[np.argsort(-spacings[indices], kind="stable")]
        self.spacings = spacings[self.indices][spacings[self.indices] > 0]
        self.to_ball, self._columns = metric.matrix[self.indices], columns[self.indices]
        self._stretches, polytope = stretches[self._columns], domain.space.polytope
        self._facets = polytope.facets(center, self._columns, self._stretches) if polytope else None
        self._freedom = self._facets.tangents.shape[1] if self._facets else len(self.indices)
        x, periodic = center[self._columns], domain.space.periodic[self._columns]
        self._ends = np.where(periodic, x - 0.5, 0), np.where(periodic, x + 0.5, 1)

    def __len__(self) -> int:
        """Return the number of entries of a step, or 0 if equalities allow no step."""
        return len(self.indices) if self._freedom else 0

    def restrict(self, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        """Restrict a gradient and a Hessian by all ordered variables to the movable ones."""
        return gradient[self.indices], hessian[self.indices[:, None], self.indices]

    def subproblem(self, gradient: Floats, hessian: Floats) -> Subproblem:
        """Return the problem of minimizing a quadratic in the region."""
        x, ellipsoid = self.center[self._columns], self.to_ball @ self.to_ball.T
        lower, upper = ((end - x) * self._stretches for end in self._ends)
        return Subproblem(*self.restrict(gradient, hessian), ellipsoid, lower, upper, self._facets)

    def points(self, steps: Floats) -> Floats:
        """Return the points of the domain nearest to where rows of steps lead."""
        points = np.repeat(self.center[None], len(steps), axis=0)
        points[:, self._columns] += steps / self._stretches
        return self.domain.repair(points, self.rng)

    def steps(self, points: Floats) -> Floats:
        """Return the steps that lead to points."""
        differences = self.domain.space.differences(points, self.center)[:, self._columns]
        return np.where(np.isnan(differences), 0, differences * self._stretches)

    def lengths(self, points: Floats) -> Floats:
        """Return the distances of points from the center, where 1 is the edge of the region."""
        return np.sqrt(squared_norms(self.steps(points) @ self.to_ball))

    def directions(self, count: int) -> Floats:
        """Return rows of random unit vectors, with an entry for each of the `principal_axes`."""
        draws = self.rng.standard_normal((count, self._freedom))
        return np.asarray(draws / np.sqrt(squared_norms(draws))[:, None])

    def rounded(self, steps: Floats, axes: Floats, curvatures: Floats) -> Floats:
        """Return the points near rows of steps, by randomized rounding of the discrete variables.

        The first row is rounded without noise, and later rows with more and more. Discrete
        variables are rounded one at a time. After each, the later variables move to where the
        quadratic with these `principal_axes` is least again. In a narrow valley this finds levels
        that plain rounding misses (Babai 1986; Klein 2000).
        """
        shape = (axes / np.sqrt(curvatures)).T
        width = np.abs(shape).max()
        if self._freedom < len(self):
            shape = np.vstack([shape, EQUALITY_WIDTH * width * np.eye(len(self))])
        factor = np.linalg.qr(shape)[1]
        noise, steps = np.linspace(0, 2 / 3, len(steps)), steps.copy()
        # A variable gets more noise the wider the valley is in it, counted in levels. A variable
        # that the equalities determine from earlier ones is not rounded here.
        widths = np.abs(factor.diagonal()[: len(self.spacings)])
        is_free = (widths > 100 * EQUALITY_WIDTH * width) | (self._freedom == len(self))
        logs = np.log(widths / self.spacings)
        mean_log = logs[is_free].sum() / max(is_free.sum(), 1)
        spreads = np.exp(logs - mean_log).clip(*const.ROUNDING_SPREAD)
        for j in np.flatnonzero(is_free):
            column, stretch = self._columns[j], self._stretches[j]
            wanted = self.center[column] + steps[:, j] / stretch
            spread = self.spacings[j] * spreads[j] / stretch
            jittered = wanted + spread * noise * self.rng.standard_normal(len(steps))
            levels = self.domain.space.axes[column].snap(jittered.clip(*(e[j] for e in self._ends)))
            steps += np.outer((levels - wanted) * stretch, factor[j] / factor[j, j])
        return self.points(steps)


def principal_axes(problem: Subproblem, multiplier: float) -> tuple[Floats, Floats]:
    """Return the Hessian's eigenvectors, as columns that reach the region's edge, and curvatures.

    A curvature is an eigenvalue's magnitude plus the Lagrange multiplier of the region's boundary.
    """
    curvatures, axes = problem.axes(problem.hessian)
    curvatures = np.abs(curvatures) + multiplier
    return axes, curvatures + CURVATURE_FLOOR * curvatures.max() + TINY
