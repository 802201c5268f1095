"""The iteration step of each method (paper, section 4.2).

A position in the cycle is the paper's l: -1 for InfStep, 0 to κ - 1 for the global steps, and κ
for the local step. Values are scaled to [0, 1], so the least is 0.
"""

from __future__ import annotations

import math

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history import Proposal
from rbfsearch.search.box import Box
from rbfsearch.search.gradient import descend, gradient_search
from rbfsearch.search.population import genetic_search, sampling_search
from rbfsearch.space.hypercube import affine_rank
from rbfsearch.strategy.paper.criteria import MIN_DISTANCE, Bumpiness, Estimate, WeightedScore
from rbfsearch.strategy.paper.settings import MSRSM, Gutmann, PaperSettings
from rbfsearch.surrogate.kernels import RadialKernel, distances
from rbfsearch.surrogate.model import Surrogate

INF_STEP = -1
# The least predicted improvement for which the local step takes the surrogate's minimizer.
MIN_IMPROVEMENT = 1e-10
# MSRSM's weight α of the distance never falls below this.
MIN_DISTANCE_WEIGHT = 0.05
# If the surrogate's minimizer is no improvement, the target of Gutmann's local step lies this share
# of the median value below the surrogate's minimum.
LOCAL_TARGET = 1e-2
# Regis and Shoemaker's ν. In the second half of a cycle, the search box has the radius ν (1 - l /
# κ).
BOX_SCALE = 0.5
# The share of its usual work that the solver spends on y*. It only has to find the basin, since a
# gradient descent follows.
BASIN_EFFORT = 0.25
# MSRSM's score is normalized over this many random points.
REFERENCE_POINTS = 100
# The sampling solver draws `samples` points per variable, for at most this many variables.
MAX_SAMPLED_VARIABLES = 30


def iterate(
    settings: PaperSettings,
    whole: Box,
    model: Surrogate[RadialKernel],
    incumbent: Floats,
    position: int,
) -> Proposal | None:
    """Return the point that the step at `position` chooses."""
    domain, space, steps = whole.domain, whole.space, settings.global_steps
    gutmann, least = isinstance(settings, Gutmann), 0.0
    if position == steps or (gutmann and position != INF_STEP):
        estimate = Estimate(space, model)
        minimizer = _minimizer(settings, estimate, whole, incumbent)
        least, current = estimate(np.vstack([minimizer, incumbent])).tolist()
        is_new = distances(space.embed(minimizer[None]), model.nodes)[0] > MIN_DISTANCE
        worth_it = position == steps and is_new and least < current - MIN_IMPROVEMENT
        if worth_it and (proposal := domain.admit(minimizer, "local")):
            return proposal

    left = max(steps - position, 1) / steps
    late = (left <= 0.5 or position == steps) and not domain.is_listed
    box = Box(domain, whole.rng, incumbent, BOX_SCALE * left) if late else whole
    reference = np.vstack([incumbent, box.sample(REFERENCE_POINTS)])
    if gutmann and not _has_free_tail(model, space.embed(reference)):
        criterion: Estimate = Bumpiness(space, model, target(model.values, position, steps, least))
    else:
        convex = isinstance(settings, MSRSM) and settings.weighting == "convex"
        criterion = WeightedScore(space, model, reference, weights(position, steps, convex=convex))
    step = {INF_STEP: "exploration", steps: "local"}.get(position, "global")
    proposal = domain.first(_solve(settings, criterion, box), step)
    if proposal is None and late:
        return domain.first(_solve(settings, criterion, whole), step)
    return proposal


def weights(position: int, steps: int, *, convex: bool) -> tuple[float, float]:
    """Return MSRSM's weights of distance and of value. The first falls as the cycle goes on."""
    if position == INF_STEP:
        return 1.0, 0.0
    alpha = max(1 - (position + 1) / steps, MIN_DISTANCE_WEIGHT)
    return alpha, 1 - alpha if convex else 1.0


def target(values: Floats, position: int, steps: int, least: float) -> float:
    """Return Gutmann's target, s(y*) - (1 - l / κ)² (f_max - s(y*)), where `least` is s(y*)."""
    if position == INF_STEP:
        return -np.inf
    if position == steps:
        return least - LOCAL_TARGET * float(np.median(values))
    left = 1 - position / steps
    # f_max ignores more of the largest values at each step.
    largest = float(np.quantile(values, left, method="higher"))
    return least - left**2 * max(largest - least, 0)


def _solve(settings: PaperSettings, criterion: Estimate, box: Box, effort: float = 1.0) -> Floats:
    """Return the points that the chosen solver finds with a share of its work, best first."""
    if settings.search == "genetic":
        generations = int(effort * settings.generations)
        return genetic_search(criterion, box, settings.population, generations)
    if settings.search == "sampling":
        variables = int(np.clip(box.domain.free.sum(), 1, MAX_SAMPLED_VARIABLES))
        return sampling_search(criterion, box, math.ceil(effort * settings.samples * variables))
    return gradient_search(criterion, box)


def _minimizer(settings: PaperSettings, estimate: Estimate, box: Box, incumbent: Floats) -> Floats:
    """Return the surrogate's minimizer y*: descend from the solver's point or the incumbent."""
    starts = np.vstack([incumbent, _solve(settings, estimate, box, BASIN_EFFORT)[:1]])
    return descend(estimate, box, starts[estimate(starts).argmin()])


def _has_free_tail(model: Surrogate[RadialKernel], reference: Floats) -> bool:
    """Whether the nodes leave a linear tail undetermined, so that bumpiness means nothing."""
    rank = len(model.nodes) - model.system.freedom
    if model.kernel.degree < 1 or rank > reference.shape[1]:
        return False
    return affine_rank(np.vstack([model.nodes, reference])) > rank
