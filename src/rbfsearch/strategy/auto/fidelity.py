"""Choose the level of a `Fidelity` to evaluate at, and check that its lower levels are useful.

The level is one more input of the global surrogates. The other variables, the settings, are chosen
by their expected improvement at the top level. The level is then chosen by how much its result
would tell about the top level, per cost, as in BOCA (Kandasamy et al. 2017).
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.space import Space
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import log_improvement
from rbfsearch.strategy.auto.costs import Costs
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.global_step import GlobalSearch
from rbfsearch.strategy.auto.gp import GlobalKernel, Hyperprior
from rbfsearch.strategy.auto.outputs import OBJECTIVE
from rbfsearch.strategy.options import Options
from rbfsearch.surrogate.model import MIN_STD, Surrogate
from rbfsearch.surrogate.nodes import evenly_spaced
from rbfsearch.surrogate.transforms import ranks


def levels_in_use(space: Space) -> Floats:
    """Return the coordinates of the levels that are used, evenly spaced on a log scale."""
    span = -np.log(space.lowest_share)
    used = min(span, max(np.log(const.LEAST_SAVING), const.LEVEL_RANGE * span))
    return np.linspace(1 - used / span, 1, 1 + max(round(used / np.log(const.LEVEL_RATIO)), 1))


def at_level(domain: Domain, *, top: bool) -> Domain:
    """Confine a domain to the top or the lowest level in use, if it has a level to choose."""
    column = domain.space.fidelity
    if column is None:
        return domain
    level = domain.space.axes[column].snap(levels_in_use(domain.space))[-1 if top else 0]
    return domain.confined(column, float(level)) or domain


def design_domain(domain: Domain, options: Options) -> Domain:
    """Return the domain of the initial design, which is at the lowest level in use.

    A design goes on while all results are equal, which they may always be at the lowest level. So a
    long design moves to the top level.
    """
    longest = const.RESULTS_BELOW_PER_VARIABLE * domain.space.dimension
    return at_level(
        domain, top=2 * len(domain.history) >= min(longest, (options.budget or np.inf) / 3)
    )


def multi_fidelity_step(
    model: GlobalModel,
    domain: Domain,
    rng: np.random.Generator,
    step: str,
    options: Options,
    whole: Domain | None,
) -> Proposal | None:
    """Choose settings by a global step at the top level, and then the level to evaluate them at."""
    history, top = model.history, at_level(domain, top=True)
    search = GlobalSearch(model, top, rng, options.cost_budget, whole and at_level(whole, top=True))
    target, costs, predicted_best = search.target, search.costs, search.predicted_best
    # There is no level to choose if the user has fixed it, or if the model has only the top level.
    is_fixed = np.array_equal(top.free, domain.free)
    if is_fixed or predicted_best is None or target is None or costs is None:
        return top.first(search.candidates(step), step)
    if _is_top_due(history, options, costs, predicted_best[0]):
        # The target is then the best value told at the top level, and not the best predicted one.
        values = model.surrogate(OBJECTIVE).values[:, 0]
        told = values[history.complete[model.outputs.rows]]
        target = float(told.min() if len(told) else np.median(values))
        return top.first(search.candidates(step, target), step)
    for point in search.candidates(step):
        if proposal := domain.first(_by_level(model, costs, point, target), step):
            return proposal
    return None


def _by_level(model: GlobalModel, costs: Costs, point: Floats, target: float) -> Floats:
    """Return a point at each level in use, in order of falling value of information per cost.

    A result at some level changes the posterior mean at the top level by a normal amount. Its
    standard deviation is |cov| / σ, where cov is the posterior covariance between the two levels
    and σ the standard deviation of the result. The value of the information is the expected amount
    by which that change carries the mean across the target.
    """
    space, surrogate, levels = model.space, model.surrogate(OBJECTIVE), levels_in_use(model.space)
    points = np.tile(point, (len(levels), 1))
    points[:, space.fidelity] = levels
    features = space.embed(points := space.snap(points))
    mean, std = (part[:, 0] for part in surrogate.posterior(features))
    noise = surrogate.kernel.ridge * surrogate.signal_variance[0]
    changes = np.abs(surrogate.covariance(features, features[-1])[:, 0]) / np.sqrt(std**2 + noise)
    gains = log_improvement(0.0, np.full(len(levels), abs(mean[-1] - target)), changes + MIN_STD)
    # If the mean is far from the target, that value favors the top level by an unbounded factor,
    # although a cheap evaluation is enough to confirm such a prediction. The floor bounds the
    # factor.
    gains = np.maximum(gains, np.log(changes + MIN_STD) - const.LEVEL_VALUE_FLOOR)
    per_cost = gains - np.log(costs(points))
    # Settings that have been run up to some level are not run again at a lower one.
    if space.resumable:
        per_cost[points[:, space.fidelity] < model.history.level_reached(point)] = -np.inf
    return points[np.argsort(-per_cost, kind="stable")]


def _is_top_due(history: History, options: Options, costs: Costs, likely_point: Floats) -> bool:
    """Whether the next evaluation, which may be near `likely_point`, must be at the top level."""
    cost, at_top = float(costs(likely_point[None])[0]), history.at_top
    pending_levels = history.latest_pending(history.n_pending)[:, history.space.fidelity]
    pending_at_top = int((pending_levels == 1).sum())
    charges = history.charges() / costs.unit
    spent_at_top = charges[at_top].sum() + (pending_at_top + 0.5) * cost
    is_underfunded = round(charges[~at_top].sum() / spent_at_top, 6) > const.BELOW_PER_TOP

    budget = options.budget or np.inf
    results_since_top = len(history) - 1 - np.append(-1, np.flatnonzero(at_top))[-1]
    longest_wait = min(const.RESULTS_BELOW_PER_VARIABLE * history.space.dimension, budget / 5)
    is_overdue = results_since_top > longest_wait and not pending_at_top

    is_ending = costs.left < 2 * cost or 0 < budget - len(history) - history.n_pending <= 2
    return bool(is_underfunded or is_overdue or is_ending)


def are_lower_levels_useful(history: History) -> bool:
    """Whether a surrogate of the lower levels alone ranks the results at the top well enough.

    The required rank correlation rises with the number of results at the top level. A low
    correlation among a few of them proves little, since good settings are hard to tell apart.
    """
    space, known = history.space, np.isfinite(history.losses[:, 0])
    top, low = (np.flatnonzero(known & mask) for mask in (history.at_top, ~history.at_top))
    if len(top) < const.MIN_TOP_RESULTS or len(low) < 2 or not np.ptp(history.losses[top, 0]):
        return True
    top, low = (
        top[evenly_spaced(len(top), const.MAX_NODES)],
        low[evenly_spaced(len(low), const.MAX_NODES)],
    )
    # Losses are ranked within each level, so that a level's offset and scale play no part.
    levels, low_ranks = history.points[low, space.fidelity].round(1), np.zeros((len(low), 1))
    for level in np.unique(levels):
        low_ranks[levels == level, 0] = ranks(history.losses[low[levels == level], 0])
    kernel = GlobalKernel(space, Hyperprior(space, noisy=True).mean)
    points = history.points[np.append(low, top)]
    points[:, space.fidelity] = 1
    nodes, probes = np.split(space.embed(points), [len(low)])
    predicted = Surrogate(kernel, nodes, low_ranks).mean(probes)[:, 0].round(9)
    correlation = np.corrcoef(ranks(predicted), ranks(history.losses[top, 0]))[0, 1]
    return bool(correlation > const.LEAST_CORRELATION - const.CORRELATION_MARGIN / len(top) ** 0.5)
