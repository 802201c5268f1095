"""Pose and solve the trust-region subproblem of a local model, with or without constraints."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.search.constrained import TOLERANCE, ConstrainedSubproblem, solve_within_limits
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.local_model import LocalModel, LocalSurrogate
from rbfsearch.strategy.auto.moves import Moves
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, OBJECTIVE
from rbfsearch.surrogate.kernels import TINY, squared_norms

# A step stays inside a constraint by this share of its length, against rounding errors.
CLEARANCE = 1e-5


class QuadraticSolution:
    """The step that minimizes the quadratic part of the objective's surrogate in the region.

    Attributes
    ----------
    objective : Surrogate
    unit : float
        The change in loss per unit of that surrogate.
    center_value : float
        The mean of `posterior` at the center.
    problem : Subproblem
    step : ndarray
    multiplier : float
        The Lagrange multiplier of the region's boundary.
    hessian : ndarray
        The Hessian by all ordered variables; under constraints, that of the Lagrangian.
    """

    def __init__(self, model: LocalModel, moves: Moves) -> None:
        self._pose(model.objective, model.unit, moves)
        self.step, self.multiplier = solve_within_limits(self.problem)
        if (cost_gradient := model.cost_gradient()) is not None:
            # Add COST_SLOPE × predicted reduction × log cost to the quadratic and solve again, so
            # that a cheap step wins among those with about the same reduction.
            tilt = const.COST_SLOPE * self.problem.value(self.step) * cost_gradient[moves.indices]
            tilted = replace(self.problem, gradient=self.problem.gradient - tilt)
            self.step, self.multiplier = solve_within_limits(tilted)

    def _pose(self, objective: LocalSurrogate, unit: float, moves: Moves) -> None:
        self.objective, self.unit = objective, unit
        self.center_value = float(objective.prior_mean[0])
        self._gradient, self.hessian = _derivatives(objective)[0]
        if not np.isfinite(self.hessian).all():
            raise np.linalg.LinAlgError("the quadratic is not finite")
        self.problem = moves.subproblem(self._gradient, self.hessian)

    def posterior(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation of the minimized function, each shape (count,)."""
        mean, std = self.objective.posterior(features)
        return mean[:, 0], std[:, 0]


class SQPSolution(QuadraticSolution):
    """The step of sequential quadratic programming (Nocedal and Wright 2006, chapter 18).

    The step minimizes the objective's quadratic subject to the constraints' quadratics. It is
    judged by the merit function f + Σ ν_i max(c_i, 0), which `posterior` and `center_value` refer
    to.

    The subproblem is solved twice. The second time, each constraint is shifted by its surrogate's
    remainder at the first solution, and by a margin, so that the result is likely to be feasible.

    Attributes
    ----------
    penalties : ndarray
        ν in the user's units, for all of the history's constraints.
    """

    def __init__(self, model: LocalModel, moves: Moves) -> None:
        ((_, objective),) = model.structured(OBJECTIVE)
        if objective.kernel is model.objective.kernel:
            self._pose(model.objective, model.unit or 1.0, moves)
        else:
            self._pose(objective, model.outputs.median_gap or 1.0, moves)
        groups, self._surrogates = zip(*model.structured(CONSTRAINTS), strict=True)
        at_center = np.concatenate([surrogate.prior_mean for surrogate in self._surrogates])
        derivatives = [pair for surrogate in self._surrogates for pair in _derivatives(surrogate)]
        gradients, hessians = zip(*(moves.restrict(*pair) for pair in derivatives), strict=True)
        solver = ConstrainedSubproblem(
            self.problem, at_center, np.array(gradients), np.array(hessians)
        )

        first = solver.solve(np.zeros(len(moves)), np.zeros(len(at_center)))
        values, scales = solver.values(first), solver.scales
        multipliers = solver.multipliers(first)
        penalties, reduction = _choose_penalties(multipliers, at_center / scales[1:], values)
        features = moves.domain.space.embed(moves.points(first[None]))
        mean, std = (part[0] / scales[1:] for part in self._constraints(features))
        # The margin is one standard deviation, or less if it would cost more than the predicted
        # reduction.
        margins = std * min(reduction / (multipliers @ std + TINY), 1)
        margins += CLEARANCE * self.problem.length(first) + 2 * TOLERANCE
        # Where rounding moved the point, the remainder there says nothing about the step.
        remainders = 0 if len(moves.spacings) else mean - values[1:]
        self.step, self.multiplier = solver.solve(first, remainders + margins), 0.0

        self._penalties = penalties * scales[0] / scales[1:]
        self._multipliers = multipliers * scales[0] / scales[1:]
        self.center_value += float(self._penalties @ np.maximum(at_center, 0))
        self.penalties = model.outputs.per_told_constraint(
            self.unit * self._penalties[np.argsort(np.concatenate(groups))]
        )
        matrix = moves.metric.matrix
        slope = np.linalg.norm(np.linalg.solve(matrix, self._gradient))
        self.hessian = self.hessian + const.ISOTROPIC_CURVATURE * slope * matrix @ matrix
        for multiplier, (_, hessian) in zip(self._multipliers, derivatives, strict=True):
            self.hessian += multiplier * hessian

    def _constraints(self, features: Floats) -> tuple[Floats, Floats]:
        means, stds = zip(*(model.posterior(features) for model in self._surrogates), strict=True)
        return np.hstack(means), np.hstack(stds)

    def posterior(self, features: Floats) -> tuple[Floats, Floats]:
        (mean, std), (means, stds) = super().posterior(features), self._constraints(features)
        variance = std**2 + squared_norms(stds * self._multipliers)
        return mean + np.maximum(means, 0) @ self._penalties, np.sqrt(variance)


def _choose_penalties(
    multipliers: Floats, at_center: Floats, values: Floats
) -> tuple[Floats, float]:
    """Return the merit function's penalties ν, and its predicted reduction by a step.

    The penalties exceed the multipliers, and are so large that a step which reduces the violations
    also reduces the merit. `at_center` holds the constraints at the center, and `values` the change
    in the objective followed by the constraints after the step.
    """
    penalties = np.maximum(2 * multipliers, const.MIN_PENALTY)
    decrease = float(penalties @ (np.maximum(at_center, 0) - np.maximum(values[1:], 0)))
    factor = max(2 * values[0] / decrease, 1) if decrease > 0 else 1
    return factor * penalties, max(factor * decrease - values[0], 0)


def _derivatives(surrogate: LocalSurrogate) -> list[tuple[Floats, Floats]]:
    """Return the gradient and the Hessian of each output's quadratic."""
    return [surrogate.kernel.derivatives(surrogate.inputs, w) for w in surrogate.weights.T]
