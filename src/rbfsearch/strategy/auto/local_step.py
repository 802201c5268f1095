"""The local step: expected improvement on a quadratic surrogate, in a trust region."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices, Mask
from rbfsearch.domain import Domain
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, OBJECTIVE, Outputs, likeliest_warp, warped
from rbfsearch.strategy.auto.trust_region import LocalKernel, TrustRegion, updated_metric
from rbfsearch.strategy.incumbent import leaders, rank
from rbfsearch.surrogate.kernels import TINY, squared_norms
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.nodes import bounded
from rbfsearch.surrogate.transforms import gaps

# In a smaller region, floats no longer tell points apart.
MIN_RADIUS = 1e-15


def local_step(
    model: GlobalModel, domain: Domain, rng: np.random.Generator, metric: Floats | None
) -> tuple[Floats, Floats | None]:
    """Return candidates near the incumbent, best first, and the metric for the next local step."""
    history, count = model.history, len(model.space.ordinal)
    ranked = model.leaders(domain) if model.noisy else leaders(domain, model.rows)
    best, center = ranked[:1], history.points[ranked[0]]
    if metric is None and count <= const.MAX_CURVED_VARIABLES:
        metric = np.eye(count)
    kernel, rows = _neighborhood(model, best, metric)
    z = kernel.transform(model.space.embed(history.points[rows]))
    rises = gaps(np.maximum(history.losses[rows, 0], history.losses[best, 0]))
    outputs = Outputs(history, rows, _outliers(z, rises))
    region = TrustRegion(kernel, center, domain, rng)
    if not outputs.median_gap or not len(region.moving):
        return history.points[:0], metric

    surrogates = {name: Surrogate(kernel, *data) for name, data in outputs.data.items()}
    objective, values = surrogates[OBJECTIVE], surrogates[OBJECTIVE].values
    at_center = outputs.rows == best  # The kernel has no tail, so values are measured from there.
    if model.noisy:
        objective = _with_likeliest_ridge(objective.with_values(values - values[at_center]))
    if CONSTRAINTS not in surrogates:
        values = warped(values, likeliest_warp(const.LOCAL_WARPS, objective.system, values[:, 0]))
    surrogates[OBJECTIVE] = objective = objective.with_values(values - values[at_center])
    if metric is not None and len(values) > count + 2 and CONSTRAINTS not in surrogates:
        metric = updated_metric(metric, objective)
    acquisition = ExpectedImprovement(domain, outputs, surrogates, best)
    candidates = region.breed(center[None], 0, 2 * const.POPULATION)
    if acquisition.constraints:
        corner = region.constrained_step(objective, acquisition.constraints)
        candidates = np.vstack([candidates, corner])
    return acquisition.optimize(candidates, region.breed), metric


def _neighborhood(
    model: GlobalModel, best: Indices, metric: Floats | None
) -> tuple[LocalKernel, Indices]:
    """Return the kernel whose unit ball holds a few of a row's nearest neighbors, and all those."""
    history, space, count = model.history, model.space, len(model.space.ordinal)
    logs = model.theta(OBJECTIVE).log_lengths[space.owners]
    if metric is not None:
        logs[:count] = logs[:count].mean()  # The metric takes over their proportions.
    center, scales = space.embed(history.points[best])[0], np.exp(-logs)
    pool = np.union1d(bounded(rank(history, model.rows), 8 * const.MAX_NODES), best)
    z = LocalKernel(center, scales, metric).transform(space.embed(history.points[pool]))
    distances = np.linalg.norm(z, axis=1)
    limit = min(const.NEIGHBORS_PER_VARIABLE * count + 5, const.MAX_NODES)
    nearest = np.argsort(distances, kind="stable")[:limit]
    inside = int(max(const.INSIDE_PER_VARIABLE * count, const.INSIDE_SHARE * len(nearest)))
    radius = max(distances[nearest[: inside + 1]].max() or 1.0, MIN_RADIUS)
    return LocalKernel(center, scales / radius, metric), np.union1d(pool[nearest], best)


def _outliers(z: Floats, rises: Floats) -> Mask:
    """Mark the rises from the center that are far too steep: mishaps, or penalties."""
    steepness = rises / (const.REMAINDER_FLOOR + squared_norms(z))
    rising = np.sort(steepness[steepness > 0])
    typical = rising[len(rising) // 2] if len(rising) else np.inf
    return np.asarray(steepness / const.OUTLIER_RATIO > typical)


def _with_likeliest_ridge(model: Surrogate[LocalKernel]) -> Surrogate[LocalKernel]:
    """Return the surrogate of the same values with the likeliest of a few ridges."""
    old = model.kernel
    kernels = (LocalKernel(old.center, old.scales, old.metric, r) for r in const.NOISY_RIDGES)
    return min((Surrogate(kernel, model.nodes, model.values) for kernel in kernels), key=_deviance)


def _deviance(model: Surrogate[LocalKernel]) -> float:
    """Return (k - r) log σ² + log det L L': -2 log likelihood, up to a constant."""
    variance = float(model.signal_variance[0]) + TINY
    return float(model.system.freedom * np.log(variance) + model.system.log_determinant)
