"""The coarse step: a local quadratic at a scale that overlooks noise and the gaps between levels.

A trust region shrinks until it holds one level of each discrete variable, or nothing but noise.
This region stays as wide as the valley in which the quadratic rises by a few times the noise, and
begins again at its first size once it is narrower than the levels.
"""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_model import LocalModel, node_limit
from rbfsearch.strategy.auto.local_step import MAX_LENGTH
from rbfsearch.strategy.auto.merit import Merit
from rbfsearch.strategy.auto.moves import Moves, principal_axes
from rbfsearch.strategy.auto.trust_region import MAX_RADIUS, TrustRegion
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import squared_norms

# The radius at which a sweep ends if no level has ended it.
NARROWEST = 1e-3
# The least and the greatest factor on the radius in one step.
RESIZING = (0.75, 1.2)


def coarse_step(
    region: TrustRegion, row: int, fit: GlobalFit, domain: Domain, rng: np.random.Generator
) -> Floats:
    """Return candidates around a row, best first, and adapt the region to what the model shows."""
    history, space, noisy = domain.history, domain.space, domain.repeats
    metric = region.metric(space, fit.log_lengths(space))
    moves, n = Moves(domain, history.points[row], metric, rng), len(metric.ordered)
    if not len(moves) or history.is_astray(row):
        return history.points[:0]
    model = LocalModel(
        history,
        row,
        metric.in_units_of(2),
        const.MAX_NODES_WIDE if noisy else node_limit(n, const.COARSE_NODES),
        spacing=0 if noisy else const.COARSE_SPACING,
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
    _resize(region, moves, widths, sweep=not noisy)
    if len(model.outputs.rows) > n + 2:
        region.learn(merit.hessian)

    if noise and len(model.outputs.data) == 1 and rng.random() < 0.5:
        # Under noise, only points well up the valley's sides say where its floor is.
        steps = merit.step + moves.directions(const.POPULATION // 2) * widths @ axes.T
        points = moves.rounded(steps, axes, curvatures)
        believed = objective.with_fantasies(space.embed(history.latest_pending(MAX_FANTASIES)))
        mean, std = believed.posterior(space.embed(points))
        scores = (mean / 10 - std)[:, 0]
    else:
        size, shape = 2 * const.POPULATION, np.sqrt(curvatures.min() / curvatures)
        scatter = np.linspace(0, 2 / 3, size)[:, None] * moves.directions(size) * shape
        points = moves.rounded(merit.step + scatter @ axes.T, axes, curvatures)
        surrogates = {name: model.surrogate(name) for name in model.outputs.data}
        scores = ExpectedImprovement(domain, model.outputs, surrogates, np.array([row]))(points)
    scores[moves.lengths(points) > MAX_LENGTH] = np.inf
    if not noisy:  # The local step sees to the other variables.
        scores[~moves.steps(points)[:, : len(moves.spacings)].any(axis=1)] = np.inf
    return points[domain.best(points, scores, const.SURVIVORS)]


def _resize(region: TrustRegion, moves: Moves, widths: Floats, *, sweep: bool) -> None:
    """Move the radius toward a few times the mean of some widths, which are shares of it."""
    wanted = const.COARSE_WIDTH * np.exp(np.log(widths + NARROWEST).mean())
    levels = moves.spacings * np.sqrt(squared_norms(moves.to_ball[: len(moves.spacings)]))
    floor = max(region.radius * float(np.median(levels)) if sweep and len(levels) else 0, NARROWEST)
    region.radius = min(region.radius * float(np.clip(wanted**0.25, *RESIZING)), MAX_RADIUS)
    if region.radius < floor:
        region.radius = max(const.COARSE_RADIUS, floor)
