"""The steps that follow the global surrogates: global, extreme, regional and replicate."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.history import nondominated
from rbfsearch.search.box import Box
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement, step_sizes
from rbfsearch.strategy.auto.costs import Costs
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.outputs import COST, OBJECTIVE
from rbfsearch.strategy.auto.schedule import EXTREME, REGIONAL, surplus_ties

# A variable that is drawn anew overshoots its range by this share, so its bounds are tried too.
OVERSHOOT = 0.1


@dataclass(frozen=True)
class Aim:
    """What a step improves on, if not the best result, and what it has to pay.

    Attributes
    ----------
    favorites : ndarray, optional
        Points of the domain that the model rates highly, best first.
    target : float, optional
        The warped value to beat.
    costs : Costs, optional
    """

    favorites: Floats | None = None
    target: float | None = None
    costs: Costs | None = None

    @classmethod
    def of(
        cls, model: GlobalModel, domain: Domain, rng: np.random.Generator, cost_budget: float | None
    ) -> Aim:
        """Aim at the model's favorites if nodes are at low levels, or the domain is unexplored."""
        history, rows = model.history, model.outputs.rows
        leveled = not history.at_top[rows].all()
        costs = Costs(model, cost_budget) if leveled or history.has_costs else None
        unseen = len(history.signs) == 1 and domain.is_unexplored(rows)
        return cls(*model.favorites(domain, rng), costs) if leveled or unseen else cls(costs=costs)

    def chasing(self, model: GlobalModel, branch: Domain, domain: Domain) -> Aim:
        """Count only gains that close some of the gap from a branch's best to the domain's.

        Smaller ones are the surest, so a search far behind would otherwise crawl after them.
        """
        values, rows = model.surrogate(OBJECTIVE).values[:, 0], model.outputs.rows
        own, best = (values[rows == model.leaders(part)[0]].item() for part in (branch, domain))
        target = own if self.target is None else self.target
        return replace(self, target=target - const.CATCH_UP * max(target - best, 0))


def global_step(
    model: GlobalModel, domain: Domain, rng: np.random.Generator, step: str, aim: Aim
) -> Floats:
    """Return candidates, best first, from the whole box or from a random one around the incumbent.

    With several objectives, any point of the front stands in for the incumbent.
    """
    history, leaders, size = model.history, model.leaders(domain), const.POPULATION
    rows = leaders[:1]
    if len(history.signs) > 1 and history.complete[leaders[0]]:
        rows = leaders[history.complete[leaders]]
        rows = rows[nondominated(history.losses[rows])]
    origins = history.points[rows] if aim.favorites is None else aim.favorites[:1]
    box, width = Box(domain, rng), 1.0
    if step == REGIONAL:
        origins = origins[rng.integers(len(origins), size=1)]
        radius = float(np.exp(rng.uniform(*np.log(const.REGION_RADII))))
        box, width = Box(domain, rng, origins[0], radius), 2 * radius

    def pick(parents: Floats, count: int) -> Floats:
        return parents[rng.integers(len(parents), size=count)]

    def breed(parents: Floats, progress: float, count: int = size) -> Floats:
        return _perturb(box, pick(parents, count), width * step_sizes(count, progress, rng))

    if step == REGIONAL:
        candidates, exploration = breed(origins, 0, 2 * size), 1.0
    else:
        candidates = np.vstack(
            [box.sample(size), breed(origins, 0), _redraw(box, pick(origins, size))]
        )
        exploration = const.EXPLORATION
    if step == EXTREME:  # Now and then, as if the model were far too sure of what it has not seen.
        exploration *= const.EXTREME_DOUBT ** rng.random()
    if aim.favorites is not None:
        candidates = np.vstack([candidates, aim.favorites[: size // 2]])
    surrogates = {name: model.surrogate(name) for name in model.outputs.data if name != COST}
    target = aim.target
    is_exact = len(history.signs) == 1 and not model.noisy
    if target is None and is_exact and (ties := surplus_ties(history, history.losses[rows[0], 0])):
        # Between ties the model dips a little, but the function does not: aim for a real drop.
        level = surrogates[OBJECTIVE].values[model.outputs.rows == rows[0]].item()
        target = level - ties / len(history)
    acquisition = ExpectedImprovement(
        domain,
        model.outputs,
        surrogates,
        leaders,
        exploration,
        extremes=step == EXTREME,
        target=target,
        per_cost=aim.costs.per_cost if aim.costs else None,
    )
    return acquisition.optimize(candidates, breed)


def replicate_step(model: GlobalModel, domain: Domain, rng: np.random.Generator) -> Floats:
    """Return, as one row, whichever of the two best points has been evaluated less often."""
    counts = Counter(point.tobytes() for point in model.history.points[model.leaders(domain)])
    return domain.repair(np.frombuffer(min(list(counts)[:2], key=counts.__getitem__))[None], rng)


def _perturb(box: Box, points: Floats, sizes: Floats) -> Floats:
    """Add normal noise to some variables of each point: from one to all, log-uniformly."""
    rng, space = box.rng, box.space
    # Shares start a little below one variable's, since at least one is always moved.
    lots, share = rng.random(points.shape), (1.5 * space.dimension) ** -rng.random((len(points), 1))
    moved = lots <= np.maximum(share, lots.min(axis=1, keepdims=True))
    sizes = sizes / space.features.stretches
    perturbed = points + moved * sizes * rng.standard_normal(points.shape)
    if space.unordered.any():
        # NaN has the repair draw a new choice.
        perturbed = np.where(space.unordered, np.where(moved, np.nan, points), perturbed)
    return box.repair(perturbed)


def _redraw(box: Box, points: Floats) -> Floats:
    """Give one variable of each point a new value, anywhere in its range."""
    count, dimension = points.shape
    chosen = np.arange(dimension) == box.rng.integers(dimension, size=(count, 1))
    drawn = box.draw(count) * (1 + 2 * OVERSHOOT) - OVERSHOOT
    return box.repair(np.where(chosen, drawn, points))
