"""The local step: one iteration of a trust-region method that has no derivatives.

It follows Powell's (2006) pattern, with the posterior variance in the place of his Lagrange
polynomials: try the model's minimizer, or mend the geometry if that promises nothing.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.history import Proposal
from rbfsearch.search.population import evolve
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import step_sizes
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_model import LocalModel, node_limit
from rbfsearch.strategy.auto.merit import Merit, PenalizedMerit
from rbfsearch.strategy.auto.moves import Moves, principal_axes
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, SUCCESS
from rbfsearch.strategy.auto.trust_region import MIN_RADIUS, Trial, TrustRegion
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import distances

# As shares of the radius: a step that short has arrived, and rounding may stretch one that far.
ARRIVED, MAX_LENGTH = 0.01, 2.0


def local_step(
    region: TrustRegion, fit: GlobalFit, domain: Domain, rng: np.random.Generator, name: str
) -> Proposal | None:
    """Return a region's next point under some step's name, or None if it has none to offer."""
    history, row = domain.history, region.center
    if row is None or region.radius < MIN_RADIUS or not domain.contains(np.array([row]))[0]:
        return None
    metric = region.metric(domain.space, fit.log_lengths(domain.space))
    moves = Moves(domain, history.points[row], metric, rng, within_reach=True)
    n = len(metric.ordered)
    if not len(moves):
        return None
    model = LocalModel(history, row, metric, node_limit(n), contaminated=fit.contaminated)
    merit: Merit
    if CONSTRAINTS in model.outputs.data:
        merit = PenalizedMerit(model, moves)
        region.penalties = merit.penalties
    elif model.outputs.median_gap:
        merit = Merit(model, moves)
    else:
        return None

    iteration = _Iteration(region, row, model, merit, moves)
    trial = iteration.descend() or iteration.mend_geometry()
    if trial and len(iteration.pending):
        apart = distances(domain.space.embed(trial.point[None]), iteration.pending)[0]
        if apart < const.MIN_PENDING_SPACING:
            return None  # So fine a search goes on one step at a time.
    if len(model.outputs.rows) > n + 2:
        region.learn(merit.hessian)
        if trial and not trial.confidence and merit.problem.length(merit.step) < ARRIVED:
            region.radius *= 0.5 ** (1 / (1 + history.n_pending))
    if trial is None or (proposal := domain.admit(trial.point, name)) is None:
        region.radius *= const.SHRINKAGE
        return None
    region.trials = [other for other in region.trials if history.is_pending(other.point)]
    region.trials.append(Trial(proposal.point, row, trial.length, trial.promise, trial.confidence))
    return proposal


class _Iteration:
    """The two kinds of step that one model offers."""

    def __init__(
        self, region: TrustRegion, row: int, model: LocalModel, merit: Merit, moves: Moves
    ) -> None:
        self.region, self.row, self.model, self.merit, self.moves = region, row, model, merit, moves
        self.domain, self.space = moves.domain, moves.domain.space
        self.pending = self.space.embed(self.domain.history.latest_pending(MAX_FANTASIES))
        self.success = model.surrogate(SUCCESS) if SUCCESS in model.outputs.data else None

    def descend(self) -> Trial | None:
        """Return the step to the model's minimizer, unless it promises nothing."""
        points = self._minimizers()
        if not len(points):
            return None
        mean, std = (float(part[0]) for part in self.merit.posterior(self.space.embed(points[:1])))
        promise = self.merit.level - mean
        if not promise > 0:
            return None
        length = float(self.moves.lengths(points[:1])[0])
        if len(self.moves.spacings):
            # A step that rounding cut short has not arrived, so the region must not close in on it.
            length = max(length, float(self.merit.problem.length(self.merit.step)))
        length *= self.region.radius
        return Trial(points[0], self.row, length, promise * self.merit.unit, promise / std)

    def _minimizers(self) -> Floats:
        """Return the best points that may be proposed, best first."""
        moves, merit = self.moves, self.merit
        points = moves.points(merit.step[None])
        if not len(moves.spacings):
            is_open = np.isfinite(self._obstacles(points))[0]
            if is_open and len(self.domain.best(points, np.zeros(1), 1)):
                return points
        axes, curvatures = principal_axes(merit.problem, merit.multiplier)
        points = moves.rounded(np.tile(merit.step, (const.POPULATION, 1)), axes, curvatures)

        # The quadratic knows nothing of the rule or of failures, so their border is searched.
        def breed(parents: Floats, progress: float) -> Floats:
            size = const.POPULATION
            steps = moves.steps(parents)[moves.rng.integers(len(parents), size=size)]
            noise = step_sizes(size, progress, moves.rng) * moves.directions(size) @ axes.T
            return moves.points(steps + 2 * merit.problem.length(steps[0]) * noise)

        def scores(points: Floats) -> Floats:
            return merit.posterior(self.space.embed(points))[0] + self._obstacles(points)

        obstructed = self.domain.rule is not None or self.success is not None
        if obstructed:
            points = np.vstack(
                [points, breed(points, 0), breed(moves.points(merit.step[None] / 3), 0)]
            )
        return evolve(scores, self.domain, points, breed, const.GENERATIONS * obstructed, 2)

    def _obstacles(self, points: Floats) -> Floats:
        """Return infinity for points that are too far, likely to fail or as good as pending."""
        features, lengths = self.space.embed(points), self.moves.lengths(points)
        blocked = lengths > MAX_LENGTH
        if self.success is not None:
            blocked |= self.success.mean(features)[:, 0] < 0.5
        if len(self.pending):
            apart = distances(self._in_ball(features), self._in_ball(self.pending))
            blocked |= apart < const.PENDING_SPACING * lengths / 2
        return np.where(blocked, np.inf, 0.0)

    def _in_ball(self, features: Floats) -> Floats:
        metric = self.moves.metric
        return metric(metric.offsets(features, self.merit.objective.kernel.center))

    def mend_geometry(self) -> Trial | None:
        """Return a step along a direction in which the gradient is least known, partly downhill."""
        moves, merit, objective = self.moves, self.merit, self.merit.objective
        z = self._in_ball(objective.nodes)[:, moves.metric.ordered]
        # The nodes' information on the gradient by z is (W Z)'(W Z).
        known = objective.system.whitener @ z @ moves.to_ball.T
        axes = merit.problem.axes(known.T @ known)[1].T
        steps = const.GEOMETRY_LENGTH * axes
        if len(moves.spacings):  # A step that moves no variable by half a level would be undone.
            levels = np.abs(axes[:, : len(moves.spacings)] / moves.spacings).max(axis=1)
            short = (levels * const.GEOMETRY_LENGTH < 0.6) & (levels * MAX_LENGTH > 0.6)
            steps = np.vstack([steps, 0.6 * axes[short] / levels[short, None]])
        points = moves.points(np.vstack([steps, -steps]) + merit.step / 2)
        believed = objective.with_fantasies(np.vstack([self.pending, self.model.outputs.failures]))
        mean, std = believed.posterior(self.space.embed(points))
        for row in self.domain.best(points, (mean - const.GEOMETRY_OPTIMISM * std)[:, 0], 1):
            return Trial(points[row], self.row, const.GEOMETRY_LENGTH * self.region.radius)
        return None
