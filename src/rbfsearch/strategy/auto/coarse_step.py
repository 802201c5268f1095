"""The coarse step, which replaces the local step under noise.

A trust region would shrink until the differences within it were all noise. The coarse region
instead stays about as wide as the valley in which the local quadratic rises by a few standard
deviations of the noise.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_model import LocalModel
from rbfsearch.strategy.auto.moves import Moves, principal_axes
from rbfsearch.strategy.auto.subproblem import QuadraticSolution
from rbfsearch.strategy.auto.trust_region import TrustRegion
from rbfsearch.strategy.design import MAX_FANTASIES


def coarse_step(
    region: TrustRegion, row: int, fit: GlobalFit, domain: Domain, rng: np.random.Generator
) -> Floats:
    """Return candidates around a row, best first, and adapt the region to the local model."""
    history, space = domain.history, domain.space
    metric = region.metric(space, fit.log_lengths(space))
    moves, n = Moves(domain, history.points[row], metric, rng), len(metric.ordered)
    if not len(moves) or history.is_out_of_bounds(row):
        return history.points[:0]
    model = LocalModel(
        history,
        row,
        metric.in_units_of(2),
        const.MAX_NODES_WIDE,
        ridges=const.COARSE_RIDGES,
        has_outliers=fit.has_outliers,
    )
    if not model.outputs.median_gap:  # All neighbors have the same loss.
        region.radius = min(2 * region.radius, const.MAX_RADIUS)
        return history.points[:0]
    solution, objective = QuadraticSolution(model, moves), model.objective
    axes, curvatures = principal_axes(solution.problem, solution.multiplier)
    noise = np.sqrt(objective.kernel.ridge * objective.signal_variance[0])
    # Along each axis, the quadratic rises by COARSE_RISE × noise over this share of the radius.
    widths = np.minimum(np.sqrt(2 * const.COARSE_RISE * noise / curvatures), 1)
    _resize(region, widths)
    if len(model.outputs.rows) > n + 2:
        region.learn(solution.hessian)

    has_only_objective = len(model.outputs.data) == 1  # No constraint varies, and nothing failed.
    if noise and has_only_objective and rng.random() < const.COARSE_SIDE_SHARE:
        # Points on the sides of the valley locate its minimum better than points near it do.
        steps = solution.step + moves.directions(const.POPULATION // 2) * widths @ axes.T
        points = moves.rounded(steps, axes, curvatures)
        with_pending = objective.with_fantasies(space.embed(history.latest_pending(MAX_FANTASIES)))
        mean, std = with_pending.posterior(space.embed(points))
        scores = (const.COARSE_MEAN_WEIGHT * mean - std)[:, 0]
    else:
        # Otherwise, maximize EI among points scattered around the minimizer, along the valley.
        size, shape = 2 * const.POPULATION, np.sqrt(curvatures.min() / curvatures)
        scatter = np.linspace(0, 2 / 3, size)[:, None] * moves.directions(size) * shape
        points = moves.rounded(solution.step + scatter @ axes.T, axes, curvatures)
        surrogates = {name: model.surrogate(name) for name in model.outputs.data}
        scores = ExpectedImprovement(domain, model.outputs, surrogates, np.array([row]))(points)
    scores[moves.lengths(points) > const.MAX_STEP_LENGTH] = np.inf
    return points[domain.best(points, scores, const.SURVIVORS)]


def _resize(region: TrustRegion, widths: Floats) -> None:
    """Move the radius toward `COARSE_WIDTH` times the geometric mean of the valley's widths.

    The widths are given as shares of the radius.
    """
    wanted = const.COARSE_WIDTH * np.exp(np.log(widths + const.COARSE_MIN_RADIUS).mean())
    factor = float(np.clip(wanted**0.25, *const.COARSE_RESIZING))
    region.radius = min(region.radius * factor, const.MAX_RADIUS)
    if region.radius < const.COARSE_MIN_RADIUS:
        region.radius = const.COARSE_RADIUS
