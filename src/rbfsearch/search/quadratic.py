"""The trust-region subproblem: minimize g·d + d'H d / 2 where d'A d ≤ 1 and lower ≤ d ≤ upper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.space.polytope import Facets
from rbfsearch.surrogate.kernels import TINY

# Limits on the work. The step may be inexact, and 1% too long, since the model is inexact too.
ACTIVE_SET_ROUNDS, NEWTON_STEPS, LENGTH_TOLERANCE = 6, 8, 1.01
# The least curvature, as a share of the largest, that counts as positive.
POSITIVE = 1e-12


@dataclass(frozen=True)
class Subproblem:
    """The gradient g, the Hessian H, the positive definite A, and bounds that allow d = 0.

    `solve` ignores `facets`, the linear limits. Use `constrained.solve_within_limits` for those.
    """

    gradient: Floats
    hessian: Floats
    ellipsoid: Floats
    lower: Floats
    upper: Floats
    facets: Facets | None = None

    def axes(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Return a matrix's eigenvalues and eigenvectors relative to A.

        The eigenvectors are columns with d'A d = 1, and span the steps that keep the equalities.
        """
        if self.facets is None:
            return _eigh(matrix, self.ellipsoid)
        t = self.facets.tangents
        values, axes = _eigh(t.T @ matrix @ t, t.T @ self.ellipsoid @ t)
        return values, t @ axes

    def length(self, step: Floats) -> float:
        """Return √(d'A d), which is 1 on the ellipsoid."""
        return float(abs(step @ self.ellipsoid @ step) ** 0.5)

    def value(self, step: Floats) -> float:
        """Return the quadratic at d."""
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def solve(self) -> tuple[Floats, float]:
        """Return d, and the ellipsoid's multiplier μ, for which (H + μ A) d = -g off the bounds.

        The active bounds are found by a primal-dual active-set method (Hintermüller et al. 2002).
        """
        step, residual = np.zeros(len(self.gradient)), self.gradient
        best, active = (step, 0.0), None
        for _ in range(ACTIVE_SET_ROUNDS):
            # `residual` is the Lagrangian's gradient, whose sign says if a bound stays active.
            below = (step < self.lower) | ((step == self.lower) & (residual > 0))
            above = (step > self.upper) | ((step == self.upper) & (residual < 0))
            if active is not None and np.array_equal(active, below | above):
                break
            active, step = below | above, below * self.lower + above * self.upper
            multiplier = self._solve_free(step, np.flatnonzero(~active))
            residual = self.gradient + (self.hessian + multiplier * self.ellipsoid) @ step
            inside = step.clip(self.lower, self.upper)
            inside /= max(self.length(inside) / LENGTH_TOLERANCE, 1)
            if self.value(inside) < self.value(best[0]):
                best = inside, multiplier
        return best

    def _solve_free(self, step: Floats, free: Indices) -> float:
        """Set the free entries of d, which are 0 on entry, to their best values, and return μ."""
        if not len(free):
            return 0.0
        block = free[:, None], free
        curvatures, axes = _eigh(self.hessian[block], self.ellipsoid[block])
        # With the other entries fixed, the ellipsoid is a ball in these axes. Go to its center.
        step[free] = -axes @ ((self.ellipsoid @ step)[free] @ axes)
        if (squared_radius := 1 - self.length(step) ** 2) <= 0:
            return 0.0
        slopes = (self.gradient + self.hessian @ step)[free] @ axes
        move, multiplier = _in_ball(slopes, curvatures, np.sqrt(squared_radius))
        step[free] += axes @ move
        return multiplier


def _eigh(matrix: Floats, ellipsoid: Floats) -> tuple[Floats, Floats]:
    """Do what `scipy.linalg.eigh` does, without its checks, which cost more than the solution."""
    values, axes, failed = lapack.dsygvd(matrix, ellipsoid)
    if failed:
        raise np.linalg.LinAlgError("the region has no principal axes")
    return values, axes


def _in_ball(slopes: Floats, curvatures: Floats, radius: float) -> tuple[Floats, float]:
    """Minimize a separable quadratic in a ball: Newton's method on μ (Moré and Sorensen 1983)."""
    convex = max(-curvatures[0], 0) + POSITIVE * np.abs(curvatures).max() + TINY
    multiplier = max(convex, (np.abs(slopes) / radius - curvatures).max())
    for _ in range(NEWTON_STEPS):
        move = -slopes / (curvatures + multiplier)
        if (length := np.sqrt(move @ move)) <= LENGTH_TOLERANCE * radius:
            break
        slope = move**2 @ (1 / (curvatures + multiplier))
        multiplier += (length / radius - 1) * length**2 / slope
    return move, float(multiplier)
