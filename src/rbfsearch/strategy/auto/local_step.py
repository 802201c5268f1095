"""The local step: one iteration of a derivative-free trust-region method.

As in Powell (2006), the step goes to the model's minimizer, or improves the geometry of the nodes
if the model predicts no reduction. The posterior variance takes the place of Powell's Lagrange
polynomials.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.history import Proposal
from rbfsearch.search.population import evolve
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import least_spacing
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_model import LocalModel, node_limit
from rbfsearch.strategy.auto.moves import Moves, principal_axes
from rbfsearch.strategy.auto.mutation import mutation_sizes
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, SUCCESS
from rbfsearch.strategy.auto.subproblem import QuadraticSolution, SQPSolution
from rbfsearch.strategy.auto.trust_region import PendingStep, TrustRegion
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import distances


def local_step(
    region: TrustRegion, fit: GlobalFit, domain: Domain, rng: np.random.Generator, name: str
) -> Proposal | None:
    """Return a region's next point, labeled with the step `name`, or None if there is none."""
    history, row = domain.history, region.center
    if row is None or region.radius < const.MIN_RADIUS or not domain.contains(np.array([row]))[0]:
        return None
    metric = region.metric(domain.space, fit.log_lengths(domain.space))
    moves = Moves(domain, history.points[row], metric, rng, within_reach=True)
    n = len(metric.ordered)
    if not len(moves):
        return None
    model = LocalModel(history, row, metric, node_limit(n), has_outliers=fit.has_outliers)
    solution: QuadraticSolution
    if CONSTRAINTS in model.outputs.data:
        solution = SQPSolution(model, moves)
        region.penalties = solution.penalties
    elif model.outputs.median_gap:
        solution = QuadraticSolution(model, moves)
    else:
        return None

    iteration = _Iteration(region, row, model, solution, moves)
    step = iteration.descend() or iteration.improve_geometry()
    if step and len(iteration.pending):
        apart = distances(domain.space.embed(step.point[None]), iteration.pending)[0]
        if apart < least_spacing(iteration.pending, domain.space.dimension):
            # At so small a scale, the search waits for the pending result.
            return None
    if len(model.outputs.rows) > n + 2:
        region.learn(solution.hessian)
        # If the center is already the model's minimizer, only a smaller region can improve on it.
        is_converged = solution.problem.length(solution.step) < const.CONVERGED_LENGTH
        if step and not step.z_score and is_converged:
            region.radius *= 0.5 ** (1 / (1 + history.n_pending))
    if step is None or (proposal := domain.admit(step.point, name)) is None:
        region.radius *= const.SHRINKAGE
        return None
    region.pending_steps = [
        other for other in region.pending_steps if history.is_pending(other.point)
    ]
    region.pending_steps.append(replace(step, point=proposal.point))
    return proposal


class _Iteration:
    """The two steps that a local model can propose: a descent step and a geometry step."""

    def __init__(
        self,
        region: TrustRegion,
        row: int,
        model: LocalModel,
        solution: QuadraticSolution,
        moves: Moves,
    ) -> None:
        self.region, self.row, self.model = region, row, model
        self.solution, self.moves = solution, moves
        self.domain, self.space = moves.domain, moves.domain.space
        self.pending = self.space.embed(self.domain.history.latest_pending(MAX_FANTASIES))
        self.success = model.surrogate(SUCCESS) if SUCCESS in model.outputs.data else None

    def descend(self) -> PendingStep | None:
        """Return the step to the model's minimizer, or None if it predicts no reduction."""
        points = self._minimizers()
        if not len(points):
            return None
        features = self.space.embed(points[:1])
        mean, std = (float(part[0]) for part in self.solution.posterior(features))
        reduction = self.solution.center_value - mean
        if not reduction > 0:
            return None
        length = float(self.moves.lengths(points[:1])[0])
        if len(self.moves.spacings):
            # The region is resized by this length. A step that is short only because of rounding
            # must not shrink the region, so the length before rounding counts too.
            length = max(length, float(self.solution.problem.length(self.solution.step)))
        length *= self.region.radius
        return PendingStep(
            points[0], self.row, length, reduction * self.solution.unit, reduction / std
        )

    def _minimizers(self) -> Floats:
        """Return the best points that may be proposed, best first."""
        moves, solution = self.moves, self.solution
        points = moves.points(solution.step[None])
        if not len(moves.spacings):
            is_allowed = np.isfinite(self._barrier(points))[0]
            if is_allowed and len(self.domain.best(points, np.zeros(1), 1)):
                return points
        axes, curvatures = principal_axes(solution.problem, solution.multiplier)
        points = moves.rounded(np.tile(solution.step, (const.POPULATION, 1)), axes, curvatures)

        # The quadratic ignores the user's `feasible` rule and the chance of failure. If either
        # applies, a population search around the minimizer finds the best point that is allowed.
        def breed(parents: Floats, progress: float) -> Floats:
            size = const.POPULATION
            steps = moves.steps(parents)[moves.rng.integers(len(parents), size=size)]
            noise = mutation_sizes(size, progress, moves.rng) * moves.directions(size) @ axes.T
            return moves.points(steps + 2 * solution.problem.length(steps[0]) * noise)

        def scores(points: Floats) -> Floats:
            return solution.posterior(self.space.embed(points))[0] + self._barrier(points)

        is_restricted = self.domain.rule is not None or self.success is not None
        if is_restricted:
            points = np.vstack(
                [points, breed(points, 0), breed(moves.points(solution.step[None] / 3), 0)]
            )
        return evolve(scores, self.domain, points, breed, const.GENERATIONS * is_restricted, 2)

    def _barrier(self, points: Floats) -> Floats:
        """Return infinity for points that are too far, likely to fail or near a pending one."""
        features, lengths = self.space.embed(points), self.moves.lengths(points)
        blocked = lengths > const.MAX_STEP_LENGTH
        if self.success is not None:
            blocked |= self.success.mean(features)[:, 0] < 0.5
        if len(self.pending):
            apart = distances(self._in_ball(features), self._in_ball(self.pending))
            blocked |= apart < const.PENDING_SPACING * lengths / 2
        return np.where(blocked, np.inf, 0.0)

    def _in_ball(self, features: Floats) -> Floats:
        """Return z, the coordinates in which the region is the unit ball."""
        metric = self.moves.metric
        return metric(metric.offsets(features, self.solution.objective.kernel.center))

    def improve_geometry(self) -> PendingStep | None:
        """Return a step that improves the model's gradient, shifted halfway to the minimizer.

        The candidates lie along the eigenvectors of the nodes' information matrix for the gradient.
        The one with the least lower confidence bound is taken.
        """
        moves, solution, objective = self.moves, self.solution, self.solution.objective
        z = self._in_ball(objective.nodes)[:, moves.metric.ordered]
        # The information matrix for the gradient by z is (W Z)'(W Z), where Z holds the nodes.
        known = objective.system.whitener @ z @ moves.to_ball.T
        axes = solution.problem.axes(known.T @ known)[1].T
        steps = const.GEOMETRY_LENGTH * axes
        # Rounding would undo a step that moves no discrete variable by half a level. So longer
        # steps, of 0.6 levels, are added where the region allows them.
        if len(moves.spacings):
            levels = np.abs(axes[:, : len(moves.spacings)] / moves.spacings).max(axis=1)
            short = (levels * const.GEOMETRY_LENGTH < 0.6) & (levels * const.MAX_STEP_LENGTH > 0.6)
            steps = np.vstack([steps, 0.6 * axes[short] / levels[short, None]])
        points = moves.points(np.vstack([steps, -steps]) + solution.step / 2)
        fantasies = np.vstack([self.pending, self.model.outputs.dead_ends])
        mean, std = objective.with_fantasies(fantasies).posterior(self.space.embed(points))
        for row in self.domain.best(points, (mean - const.GEOMETRY_EXPLORATION * std)[:, 0], 1):
            return PendingStep(points[row], self.row, const.GEOMETRY_LENGTH * self.region.radius)
        return None
