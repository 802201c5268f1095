"""What a local step minimizes: the objective's quadratic, or an exact penalty function of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.search.constrained import TOLERANCE, ConstrainedSubproblem, solve_within_limits
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.local_model import LocalModel, LocalSurrogate
from rbfsearch.strategy.auto.moves import Moves
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, OBJECTIVE
from rbfsearch.surrogate.kernels import TINY, squared_norms

# A step keeps this share of its length inside a constraint, so that rounding cannot cross it.
CLEARANCE = 1e-5
# In the Hessian that the metric learns, as a share of the slope: for when all else is linear.
ROUNDNESS = 0.1


class Merit:
    """The objective's surrogate, and the step that minimizes its quadratic in the region.

    Attributes
    ----------
    objective : Surrogate
    unit : float
        The loss per unit of that.
    level : float
        The merit at the center.
    problem : Subproblem
    step : ndarray
    multiplier : float
        With which the edge of the region holds that step back.
    hessian : ndarray
        By all ordered variables. Under constraints, it is the Lagrangian's.
    """

    def __init__(self, model: LocalModel, moves: Moves) -> None:
        self._pose(model.objective, model.unit, moves)
        self.step, self.multiplier = solve_within_limits(self.problem)
        if (dearer := model.cost_gradient()) is not None:
            # Among steps that promise about as much, take a cheap one.
            tilt = const.COST_SLOPE * self.problem.value(self.step) * dearer[moves.indices]
            tilted = replace(self.problem, gradient=self.problem.gradient - tilt)
            self.step, self.multiplier = solve_within_limits(tilted)

    def _pose(self, objective: LocalSurrogate, unit: float, moves: Moves) -> None:
        self.objective, self.unit, self.level = objective, unit, float(objective.level[0])
        self._gradient, self.hessian = _derivatives(objective)[0]
        if not np.isfinite(self.hessian).all():
            raise np.linalg.LinAlgError("the quadratic is not finite")
        self.problem = moves.subproblem(self._gradient, self.hessian)

    def posterior(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the merit's mean and standard deviation, each of shape (count,)."""
        mean, std = self.objective.posterior(features)
        return mean[:, 0], std[:, 0]


class PenalizedMerit(Merit):
    """f + Σ ν_i max(c_i, 0), and the step that solves the quadratics, as in SQP.

    The step is solved for twice. The second time, each constraint is shifted by what its quadratic
    leaves out at the first solution, and by a margin, so that the result is likely to be feasible.
    See Nocedal and Wright (2006), chapter 18.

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
        levels = np.concatenate([surrogate.level for surrogate in self._surrogates])
        derivatives = [pair for surrogate in self._surrogates for pair in _derivatives(surrogate)]
        gradients, hessians = zip(*(moves.restrict(*pair) for pair in derivatives), strict=True)
        solver = ConstrainedSubproblem(
            self.problem, levels, np.array(gradients), np.array(hessians)
        )

        first = solver.solve(np.zeros(len(moves)), np.zeros(len(levels)))
        values, scales = solver.values(first), solver.scales
        prices = _prices(solver.multipliers(first), levels / scales[1:], values)
        features = moves.domain.space.embed(moves.points(first[None]))
        mean, std = (part[0] / scales[1:] for part in self._constraints(features))
        margins = std * min(prices.gain / (prices.multipliers @ std + TINY), 1)
        margins += CLEARANCE * self.problem.length(first) + 2 * TOLERANCE
        # Where rounding moved the point, the remainder there says nothing about the step.
        remainders = 0 if len(moves.spacings) else mean - values[1:]
        self.step, self.multiplier = solver.solve(first, remainders + margins), 0.0

        self._penalties = prices.penalties * scales[0] / scales[1:]
        self._multipliers = prices.multipliers * scales[0] / scales[1:]
        self.level += float(self._penalties @ np.maximum(levels, 0))
        self.penalties = model.outputs.per_told_constraint(
            self.unit * self._penalties[np.argsort(np.concatenate(groups))]
        )
        matrix = moves.metric.matrix
        slope = np.linalg.norm(np.linalg.solve(matrix, self._gradient))
        self.hessian = self.hessian + ROUNDNESS * slope * matrix @ matrix
        for multiplier, (_, hessian) in zip(self._multipliers, derivatives, strict=True):
            self.hessian += multiplier * hessian

    def _constraints(self, features: Floats) -> tuple[Floats, Floats]:
        means, stds = zip(*(model.posterior(features) for model in self._surrogates), strict=True)
        return np.hstack(means), np.hstack(stds)

    def posterior(self, features: Floats) -> tuple[Floats, Floats]:
        (mean, std), (means, stds) = super().posterior(features), self._constraints(features)
        variance = std**2 + squared_norms(stds * self._multipliers)
        return mean + np.maximum(means, 0) @ self._penalties, np.sqrt(variance)


@dataclass(frozen=True)
class _Prices:
    multipliers: Floats
    penalties: Floats
    gain: float  # in merit, by the step


def _prices(multipliers: Floats, levels: Floats, values: Floats) -> _Prices:
    """Set penalties above the multipliers, and high enough that easing violations is a gain.

    `levels` are the constraints at the center; `values` the objective and they, after the step.
    """
    penalties = np.maximum(2 * multipliers, const.MIN_PENALTY)
    eased = float(penalties @ (np.maximum(levels, 0) - np.maximum(values[1:], 0)))
    factor = max(2 * values[0] / eased, 1) if eased > 0 else 1
    return _Prices(multipliers, factor * penalties, max(factor * eased - values[0], 0))


def _derivatives(surrogate: LocalSurrogate) -> list[tuple[Floats, Floats]]:
    """Return the gradient and the Hessian of each output's quadratic."""
    return [surrogate.kernel.derivatives(surrogate.inputs, w) for w in surrogate.weights.T]
