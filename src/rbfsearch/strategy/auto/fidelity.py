"""At which level of a `Fidelity` to evaluate, and whether its lower levels are any guide.

The level is one more input of the global surrogates. Settings are chosen for what they promise at
the top level, and the level then for what it would reveal of that per cost, as in BOCA (Kandasamy
et al. 2017).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.space import Space
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import log_improvement
from rbfsearch.strategy.auto.costs import Costs
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.global_step import Aim, global_step
from rbfsearch.strategy.auto.gp import GlobalKernel, Prior
from rbfsearch.strategy.auto.outputs import OBJECTIVE
from rbfsearch.strategy.auto.schedule import REGIONAL
from rbfsearch.strategy.options import Options
from rbfsearch.surrogate.model import MIN_STD, Surrogate
from rbfsearch.surrogate.nodes import evenly
from rbfsearch.surrogate.transforms import ranks

# Fewer results at the top level than this say nothing of a correlation.
FEWEST_TO_JUDGE = 4


def rungs(space: Space) -> Floats:
    """Return the coordinates of the levels that are used, evenly spaced on a log scale."""
    span = -np.log(space.lowest_share)
    used = min(span, max(np.log(const.LEAST_SAVING), const.LEVEL_RANGE * span))
    return np.linspace(1 - used / span, 1, 1 + max(round(used / np.log(const.RUNG_RATIO)), 1))


def at_level(domain: Domain, *, top: bool) -> Domain:
    """Return a domain at the top or the lowest level in use, if its level is free."""
    column = domain.space.fidelity
    if column is None:
        return domain
    level = domain.space.axes[column].snap(rungs(domain.space))[-1 if top else 0]
    return domain.confined(column, float(level)) or domain


def for_design(domain: Domain, options: Options) -> Domain:
    """Return the domain of a design: the lowest level, but not for ever, as that may be flat."""
    longest = const.RESULTS_BELOW_PER_VARIABLE * domain.space.dimension
    return at_level(
        domain, top=2 * len(domain.history) >= min(longest, (options.budget or np.inf) / 3)
    )


def at_best_level(
    model: GlobalModel, domain: Domain, rng: np.random.Generator, step: str, options: Options
) -> Proposal | None:
    """Take a global step at the top level, and then choose its level, if there is a choice."""
    history, top = model.history, at_level(domain, top=True)
    aim = Aim.of(model, top, rng, options.cost_budget)
    is_fixed = np.array_equal(top.free, domain.free)
    if is_fixed or aim.favorites is None or aim.target is None or aim.costs is None:
        return top.first(global_step(model, top, rng, step, aim), step)
    if _is_top_due(history, options, aim.costs, aim.favorites[0]):
        # Now it is the best result that is to be beaten, and not the best hope.
        values = model.surrogate(OBJECTIVE).values[:, 0]
        told = values[history.complete[model.outputs.rows]]
        target = float(told.min() if len(told) else np.median(values))
        return top.first(global_step(model, top, rng, REGIONAL, replace(aim, target=target)), step)
    for point in global_step(model, top, rng, step, aim):
        if proposal := domain.first(_by_level(model, aim.costs, point, aim.target), step):
            return proposal
    return None


def _by_level(model: GlobalModel, costs: Costs, point: Floats, target: float) -> Floats:
    """Return a point at each level, that of the most knowledge per cost first.

    A result at some level moves the mean at the top by a normal amount, whose standard deviation is
    |cov| / σ. What that is worth is the expected improvement of such a move across the target.
    """
    space, surrogate, levels = model.space, model.surrogate(OBJECTIVE), rungs(model.space)
    points = np.tile(point, (len(levels), 1))
    points[:, space.fidelity] = levels
    features = space.embed(points := space.snap(points))
    mean, std = (part[:, 0] for part in surrogate.posterior(features))
    noise = surrogate.kernel.ridge * surrogate.signal_variance[0]
    moves = np.abs(surrogate.covariance(features, features[-1])[:, 0]) / np.sqrt(std**2 + noise)
    gains = log_improvement(0.0, np.full(len(levels), abs(mean[-1] - target)), moves + MIN_STD)
    # Far from the target the gain would favor the top without limit, yet there a glance will do.
    gains = np.maximum(gains, np.log(moves + MIN_STD) - const.LEAST_LOG_WORTH)
    worth = gains - np.log(costs(points))
    if space.resumable:  # A level below the one that these settings reached is known.
        worth[points[:, space.fidelity] < model.history.level_reached(point)] = -np.inf
    return points[np.argsort(-worth, kind="stable")]


def _is_top_due(history: History, options: Options, costs: Costs, favorite: Floats) -> bool:
    """Whether the top level has had too little, or the budget leaves no time for anything else.

    `favorite` is the point that it would likely be spent on.
    """
    price, at_top = float(costs(favorite[None])[0]), history.at_top
    pending = int((history.latest_pending(history.n_pending)[:, history.space.fidelity] == 1).sum())
    charges = history.charges() / costs.unit
    above = charges[at_top].sum() + (pending + 0.5) * price
    since = len(history) - 1 - np.append(-1, np.flatnonzero(at_top))[-1]
    count, left = (
        options.budget or np.inf,
        (options.budget or np.inf) - len(history) - history.n_pending,
    )
    longest = min(const.RESULTS_BELOW_PER_VARIABLE * history.space.dimension, count / 5)
    return bool(
        round(charges[~at_top].sum() / above, 6) > const.BELOW_PER_TOP
        or (since > longest and not pending)
        or costs.left < 2 * price
        or 0 < left <= 2
    )


def lower_levels_guide(history: History) -> bool:
    """Whether a surrogate of the lower levels alone ranks the results at the top well enough.

    The least rank correlation that passes rises with their number, since good settings are hard
    to tell apart and a few of them prove little.
    """
    space, known = history.space, np.isfinite(history.losses[:, 0])
    top, low = (np.flatnonzero(known & mask) for mask in (history.at_top, ~history.at_top))
    if len(top) < FEWEST_TO_JUDGE or len(low) < 2 or not np.ptp(history.losses[top, 0]):
        return True
    top, low = top[evenly(len(top), const.MAX_NODES)], low[evenly(len(low), const.MAX_NODES)]
    # Ranks within each level, so that neither its offset nor its scale plays a part.
    levels, places = history.points[low, space.fidelity].round(1), np.zeros((len(low), 1))
    for level in np.unique(levels):
        places[levels == level, 0] = ranks(history.losses[low[levels == level], 0])
    kernel = GlobalKernel(space, Prior(space, noisy=True).mean)
    points = history.points[np.append(low, top)]
    points[:, space.fidelity] = 1
    nodes, probes = np.split(space.embed(points), [len(low)])
    foreseen = Surrogate(kernel, nodes, places).mean(probes)[:, 0].round(9)
    correlation = np.corrcoef(ranks(foreseen), ranks(history.losses[top, 0]))[0, 1]
    return bool(correlation > const.LEAST_CORRELATION - const.CORRELATION_DOUBT / len(top) ** 0.5)
