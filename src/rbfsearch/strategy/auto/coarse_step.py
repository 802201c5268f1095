"""The coarse step, which takes the local one's place under noise.

A trust region would shrink until it held nothing but noise. This region stays as wide as the valley
in which the local quadratic rises by a few times the noise.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_model import LocalModel
from rbfsearch.strategy.auto.local_step import MAX_LENGTH
from rbfsearch.strategy.auto.merit import Merit
from rbfsearch.strategy.auto.moves import Moves, principal_axes
from rbfsearch.strategy.auto.trust_region import MAX_RADIUS, TrustRegion
from rbfsearch.strategy.design import MAX_FANTASIES

# The radius below which the region begins again at its first size.
NARROWEST = 1e-3
# The least and the greatest factor on the radius in one step.
RESIZING = (0.75, 1.2)
# The share of the points that go up the valley's sides, and there the weight of a low mean.
FLANK_SHARE, FLANK_GREED = 0.5, 0.1


def coarse_step(
    region: TrustRegion, row: int, fit: GlobalFit, domain: Domain, rng: np.random.Generator
) -> Floats:
    """Return candidates around a row, best first, and adapt the region to what the model shows."""
    history, space = domain.history, domain.space
    metric = region.metric(space, fit.log_lengths(space))
    moves, n = Moves(domain, history.points[row], metric, rng), len(metric.ordered)
    if not len(moves) or history.is_astray(row):
        return history.points[:0]
    model = LocalModel(
        history,
        row,
        metric.in_units_of(2),
        const.MAX_NODES_WIDE,
        ridges=const.COARSE_RIDGES,
        contaminated=fit.contaminated,
    )
    if not model.outputs.median_gap:
        region.radius = min(2 * region.radius, MAX_RADIUS)
        return history.points[:0]
    merit, objective = Merit(model, moves), model.objective
    axes, curvatures = principal_axes(merit.problem, merit.multiplier)
    noise = np.sqrt(objective.kernel.ridge * objective.signal_variance[0])
    widths = np.minimum(np.sqrt(2 * const.COARSE_RISE * noise / curvatures), 1)
    _resize(region, widths)
    if len(model.outputs.rows) > n + 2:
        region.learn(merit.hessian)

    if noise and len(model.outputs.data) == 1 and rng.random() < FLANK_SHARE:
        # Only points well up the valley's sides say where its floor is.
        steps = merit.step + moves.directions(const.POPULATION // 2) * widths @ axes.T
        points = moves.rounded(steps, axes, curvatures)
        believed = objective.with_fantasies(space.embed(history.latest_pending(MAX_FANTASIES)))
        mean, std = believed.posterior(space.embed(points))
        scores = (FLANK_GREED * mean - std)[:, 0]
    else:
        size, shape = 2 * const.POPULATION, np.sqrt(curvatures.min() / curvatures)
        scatter = np.linspace(0, 2 / 3, size)[:, None] * moves.directions(size) * shape
        points = moves.rounded(merit.step + scatter @ axes.T, axes, curvatures)
        surrogates = {name: model.surrogate(name) for name in model.outputs.data}
        scores = ExpectedImprovement(domain, model.outputs, surrogates, np.array([row]))(points)
    scores[moves.lengths(points) > MAX_LENGTH] = np.inf
    return points[domain.best(points, scores, const.SURVIVORS)]


def _resize(region: TrustRegion, widths: Floats) -> None:
    """Move the radius toward a few times the mean of some widths, which are shares of it."""
    wanted = const.COARSE_WIDTH * np.exp(np.log(widths + NARROWEST).mean())
    region.radius = min(region.radius * float(np.clip(wanted**0.25, *RESIZING)), MAX_RADIUS)
    if region.radius < NARROWEST:
        region.radius = const.COARSE_RADIUS
