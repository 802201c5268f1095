"""The trust-region subproblem under quadratic constraints c_i + g_i·d + d'H_i d / 2 ≤ 0."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from rbfsearch.common.arrays import Floats
from rbfsearch.search.quadratic import Subproblem
from rbfsearch.surrogate.kernels import squared_norms

# The next three numbers assume that every function has been scaled to change by about 1 across the
# region. In the elastic form of the problem, the objective is raised by this factor times the
# largest violation, so no Lagrange multiplier can be larger.
ELASTIC_PENALTY = 1e3
# The accuracy that SLSQP is asked for.
TOLERANCE = 1e-8
# A constraint counts as active if its value is above minus this.
ACTIVE = 1e-4
SLSQP_STEPS = 30
# A bound or limit is ignored if its normal, in the ball's coordinates, is shorter than this share
# of the longest. Every step that keeps the equalities is then parallel to it.
PARALLEL = 1e-9


class ConstrainedSubproblem:
    """A `Subproblem` with m constraints. If they cannot hold, the largest violation is minimized.

    The solver works on u, where d = B u. The basis B is chosen so that every such step keeps the
    linear equalities, and the ellipsoid becomes the unit ball.

    Parameters
    ----------
    problem : Subproblem
    constants : ndarray of shape (m,)
    gradients : ndarray of shape (m, n)
    hessians : ndarray of shape (m, n, n)
        The constraints' c_i, g_i and H_i.

    Attributes
    ----------
    scales : ndarray of shape (1 + m,)
        About how much the objective and each constraint change across the region. The methods'
        values, shifts and multipliers refer to the functions divided by these scales.
    """

    def __init__(
        self, problem: Subproblem, constants: Floats, gradients: Floats, hessians: Floats
    ) -> None:
        self._problem, size = problem, len(problem.gradient)
        no_limits = np.eye(size), np.zeros((0, size)), np.zeros(0)
        tangents, normals, slack = problem.facets or no_limits
        root = np.linalg.cholesky(tangents.T @ problem.ellipsoid @ tangents)
        self._root, basis = tangents @ root, tangents @ np.linalg.inv(root).T
        self._basis = basis
        gradients = np.vstack([problem.gradient, gradients]) @ basis
        hessians = basis.T @ np.concatenate([problem.hessian[None], hessians]) @ basis
        hessian_norms = np.sqrt(squared_norms(hessians.reshape(len(hessians), -1)))
        self.scales = np.sqrt(squared_norms(gradients)) + hessian_norms / 10 + 1e-15
        self._constants = np.append(0, constants) / self.scales
        self._gradients = gradients / self.scales[:, None]
        self._hessians = hessians / self.scales[:, None, None]
        # Bounds and linear limits that cut the ball become general constraints, because SLSQP warns
        # whenever it oversteps a bound that it was given as such.
        normals = np.vstack([-basis, basis, normals @ basis])
        slack = np.concatenate([-problem.lower, problem.upper, slack])
        extents = np.sqrt(squared_norms(normals))
        near = (slack < extents) & (extents > PARALLEL * extents.max())
        self._normals = normals[near] / extents[near, None]
        self._slack = slack[near] / extents[near]

    def values(self, step: Floats) -> Floats:
        """Return the objective and then the constraints at d."""
        return self._values(step @ self._root)

    def _values(self, u: Floats) -> Floats:
        return np.asarray(self._constants + (self._gradients + self._hessians @ u / 2) @ u)

    def _inequalities(self, u: Floats) -> Floats:
        """Return the functions that must be at most 0: the constraints, bounds and ball."""
        return np.concatenate([self._values(u)[1:], self._normals @ u - self._slack, [u @ u - 1]])

    def _jacobian(self, u: Floats) -> Floats:
        """Return the gradients of the objective and of the `_inequalities`."""
        return np.vstack([self._gradients + self._hessians @ u, self._normals, 2 * u])

    def solve(self, start: Floats, shifts: Floats) -> Floats:
        """Return the best d, starting from `start`, with `shifts` added to the constraints."""
        count = len(shifts)
        shifts = np.append(shifts, np.zeros(len(self._slack) + 1))
        # SLSQP's variables are u and an elastic variable t ≥ 0, which is added to the objective.
        # Each quadratic constraint may be violated by t / ELASTIC_PENALTY.
        relaxation = (np.arange(len(shifts)) < count) / ELASTIC_PENALTY
        last = np.append(np.zeros(self._root.shape[1]), 1)
        inequalities: Any = {
            "type": "ineq",
            "fun": lambda x: np.append(
                x[-1] * relaxation - self._inequalities(x[:-1]) - shifts, x[-1]
            ),
            "jac": lambda x: np.vstack([np.c_[-self._jacobian(x[:-1])[1:], relaxation], last]),
        }

        def objective(x: Floats) -> tuple[float, Floats]:
            value = float(self._values(x[:-1])[0] + x[-1])
            return value, np.append(self._gradients[0] + self._hessians[0] @ x[:-1], 1)

        u = start @ self._root
        found = minimize(
            objective,
            np.append(u, ELASTIC_PENALTY * (self._inequalities(u) + shifts).max(initial=0)),
            jac=True,
            method="SLSQP",
            constraints=inequalities,
            tol=TOLERANCE,
            options={"maxiter": SLSQP_STEPS},
        ).x
        u = np.nan_to_num(found[:-1], posinf=0, neginf=0)
        step = self._basis @ u / max(float(np.linalg.norm(u)), 1)
        return np.asarray(step.clip(self._problem.lower, self._problem.upper))

    def multipliers(self, step: Floats) -> Floats:
        """Return each constraint's Lagrange multiplier at d, by nonnegative least squares."""
        u = step @ self._root
        jacobian, active = self._jacobian(u), self._inequalities(u) > -ACTIVE
        multipliers = np.zeros(len(active))
        if active.any():
            # If the solver fails, the multipliers stay at 0.
            with suppress(RuntimeError, ValueError):
                multipliers[active] = nnls(jacobian[1:][active].T, -jacobian[0])[0]
        return multipliers[: len(self._constants) - 1].clip(0, ELASTIC_PENALTY)


def solve_within_limits(problem: Subproblem) -> tuple[Floats, float]:
    """Return d and the ellipsoid's multiplier, which under linear limits is given as 0."""
    if problem.facets is None:
        return problem.solve()
    size, none = len(problem.gradient), np.zeros(0)
    solver = ConstrainedSubproblem(problem, none, np.zeros((0, size)), np.zeros((0, size, size)))
    return solver.solve(np.zeros(size), none), 0.0
