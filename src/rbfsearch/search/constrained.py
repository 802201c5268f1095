"""The trust-region subproblem under quadratic constraints c_i + g_i·d + d'H_i d / 2 ≤ 0."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from rbfsearch.common.arrays import Floats
from rbfsearch.search.quadratic import Subproblem
from rbfsearch.surrogate.kernels import squared_norms

# The price of the largest violation, and so the largest multiplier. Every function has been scaled
# to change by about 1 across the region, as these three numbers assume.
ELASTIC_PRICE = 1e3
TOLERANCE = 1e-8
ACTIVE = 1e-4
SLSQP_STEPS = 30
# A step runs along a wall that it nears by less than this share of its length.
PARALLEL = 1e-9


class ConstrainedSubproblem:
    """A `Subproblem` with m constraints, whose largest violation is minimized if none can be 0.

    It works on u, for which d = B u keeps any equalities and the ellipsoid is the unit ball.

    Parameters
    ----------
    problem : Subproblem
    levels : ndarray of shape (m,)
    gradients : ndarray of shape (m, n)
    hessians : ndarray of shape (m, n, n)

    Attributes
    ----------
    scales : ndarray of shape (1 + m,)
        About how much the objective and each constraint change across the region. Values, shifts
        and multipliers are those of the functions divided by these.
    """

    def __init__(
        self, problem: Subproblem, levels: Floats, gradients: Floats, hessians: Floats
    ) -> None:
        self._problem, size = problem, len(problem.gradient)
        tangents, walls, room = problem.facets or (np.eye(size), np.zeros((0, size)), np.zeros(0))
        root = np.linalg.cholesky(tangents.T @ problem.ellipsoid @ tangents)
        self._root, basis = tangents @ root, tangents @ np.linalg.inv(root).T
        self._basis = basis
        gradients = np.vstack([problem.gradient, gradients]) @ basis
        hessians = basis.T @ np.concatenate([problem.hessian[None], hessians]) @ basis
        bends = np.sqrt(squared_norms(hessians.reshape(len(hessians), -1)))
        self.scales = np.sqrt(squared_norms(gradients)) + bends / 10 + 1e-15
        self._levels = np.append(0, levels) / self.scales
        self._gradients = gradients / self.scales[:, None]
        self._hessians = hessians / self.scales[:, None, None]
        # The bounds within reach, as constraints: SLSQP warns when it oversteps its own.
        walls = np.vstack([-basis, basis, walls @ basis])
        room = np.concatenate([-problem.lower, problem.upper, room])
        extents = np.sqrt(squared_norms(walls))
        near = (room < extents) & (extents > PARALLEL * extents.max())
        self._walls, self._room = walls[near] / extents[near, None], room[near] / extents[near]

    def values(self, step: Floats) -> Floats:
        """Return the objective and then the constraints at d."""
        return self._values(step @ self._root)

    def _values(self, u: Floats) -> Floats:
        return np.asarray(self._levels + (self._gradients + self._hessians @ u / 2) @ u)

    def _limits(self, u: Floats) -> Floats:
        """Return all that must be at most 0: the constraints, the bounds and the ball."""
        return np.concatenate([self._values(u)[1:], self._walls @ u - self._room, [u @ u - 1]])

    def _slopes(self, u: Floats) -> Floats:
        """Return the gradients of the objective and of the `_limits`."""
        return np.vstack([self._gradients + self._hessians @ u, self._walls, 2 * u])

    def solve(self, start: Floats, shifts: Floats) -> Floats:
        """Return the best d from `start`, for the constraints raised by `shifts`."""
        count = len(shifts)
        shifts = np.append(shifts, np.zeros(len(self._room) + 1))
        # The last variable is what is paid for the violation that the constraints are allowed.
        relief = (np.arange(len(shifts)) < count) / ELASTIC_PRICE
        last = np.append(np.zeros(self._root.shape[1]), 1)
        slacks: Any = {
            "type": "ineq",
            "fun": lambda x: np.append(x[-1] * relief - self._limits(x[:-1]) - shifts, x[-1]),
            "jac": lambda x: np.vstack([np.c_[-self._slopes(x[:-1])[1:], relief], last]),
        }

        def goal(x: Floats) -> tuple[float, Floats]:
            value = float(self._values(x[:-1])[0] + x[-1])
            return value, np.append(self._gradients[0] + self._hessians[0] @ x[:-1], 1)

        u = start @ self._root
        found = minimize(
            goal,
            np.append(u, ELASTIC_PRICE * (self._limits(u) + shifts).max(initial=0)),
            jac=True,
            method="SLSQP",
            constraints=slacks,
            tol=TOLERANCE,
            options={"maxiter": SLSQP_STEPS},
        ).x
        u = np.nan_to_num(found[:-1], posinf=0, neginf=0)
        step = self._basis @ u / max(float(np.linalg.norm(u)), 1)
        return np.asarray(step.clip(self._problem.lower, self._problem.upper))

    def multipliers(self, step: Floats) -> Floats:
        """Return each constraint's Lagrange multiplier at d, by nonnegative least squares."""
        u = step @ self._root
        slopes, active = self._slopes(u), self._limits(u) > -ACTIVE
        multipliers = np.zeros(len(active))
        if active.any():
            with suppress(RuntimeError, ValueError):  # Then they are left at 0.
                multipliers[active] = nnls(slopes[1:][active].T, -slopes[0])[0]
        return multipliers[: len(self._levels) - 1].clip(0, ELASTIC_PRICE)


def solve_within_limits(problem: Subproblem) -> tuple[Floats, float]:
    """Return d and the ellipsoid's multiplier, which under linear limits is given as 0."""
    if problem.facets is None:
        return problem.solve()
    size, none = len(problem.gradient), np.zeros(0)
    solver = ConstrainedSubproblem(problem, none, np.zeros((0, size)), np.zeros((0, size, size)))
    return solver.solve(np.zeros(size), none), 0.0
