"""The steps that use the global surrogates: global, regional, extreme and replicate."""

from __future__ import annotations

from collections import Counter

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import nondominated
from rbfsearch.search.box import Box
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement, mutation_sizes
from rbfsearch.strategy.auto.costs import Costs
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.outputs import COST, OBJECTIVE
from rbfsearch.strategy.auto.schedule import EXTREME, REGIONAL, surplus_ties


class GlobalSearch:
    """A search for the points of a domain with the greatest expected improvement.

    The improvement is usually measured from the incumbent. The incumbent is a poor reference if
    some nodes are below the top level of a fidelity, or if `fixed` leaves the domain few results.
    The improvement is then measured from the best value that the model predicts in the domain.

    Attributes
    ----------
    predicted_best : ndarray or None
        In those cases, points of the domain in order of their predicted values, best first.
    target : float or None
        In those cases, the improvement target: the warped value predicted for the first point.
    costs : Costs or None
        The predicted costs, if evaluations differ in cost.
    """

    def __init__(
        self,
        model: GlobalModel,
        domain: Domain,
        rng: np.random.Generator,
        cost_budget: float | None,
    ) -> None:
        self.model, self.domain, self.rng = model, domain, rng
        history, rows = model.history, model.outputs.rows
        has_lower_levels = not history.at_top[rows].all()
        self.costs = Costs(model, cost_budget) if has_lower_levels or history.has_costs else None
        self.predicted_best: Floats | None = None
        self.target: float | None = None
        if has_lower_levels or (len(history.signs) == 1 and domain.is_unexplored(rows)):
            self.predicted_best, self.target = model.predicted_best(domain, rng)

    def candidates(self, step: str, target: float | None = None) -> Floats:
        """Return a step's best few points, best first. A given `target` replaces the usual one.

        The regional step searches a box of random size around the incumbent, and the others the
        whole domain. With several objectives, any point of the front serves as the incumbent.
        """
        history, domain, rng, size = self.model.history, self.domain, self.rng, const.POPULATION
        ranked = self.model.best_rows(domain)
        rows = ranked[:1]
        if len(history.signs) > 1 and history.complete[ranked[0]]:
            rows = ranked[history.complete[ranked]]
            rows = rows[nondominated(history.losses[rows])]
        origins = history.points[rows] if self.predicted_best is None else self.predicted_best[:1]
        box, width = Box(domain, rng), 1.0
        if step == REGIONAL:
            origins = origins[rng.integers(len(origins), size=1)]
            radius = float(np.exp(rng.uniform(*np.log(const.REGION_RADII))))
            box, width = Box(domain, rng, origins[0], radius), 2 * radius

        def pick(parents: Floats, count: int) -> Floats:
            return parents[rng.integers(len(parents), size=count)]

        def breed(parents: Floats, progress: float, count: int = size) -> Floats:
            return _perturb(box, pick(parents, count), width * mutation_sizes(count, progress, rng))

        if step == REGIONAL:
            population = breed(origins, 0, 2 * size)
        else:
            population = np.vstack(
                [box.sample(size), breed(origins, 0), _redraw(box, pick(origins, size))]
            )
        if self.predicted_best is not None:
            population = np.vstack([population, self.predicted_best[: size // 2]])
        target = self.target if target is None else target
        return self._acquisition(step, ranked, target).optimize(population, breed)

    def _acquisition(self, step: str, ranked: Indices, target: float | None) -> ExpectedImprovement:
        model, history = self.model, self.model.history
        exploration = 1.0 if step == REGIONAL else const.EXPLORATION
        if step == EXTREME:  # The model may be far too sure of regions that it has not seen.
            exploration *= const.EXTREME_EXPLORATION ** self.rng.random()
        surrogates = {name: model.surrogate(name) for name in model.outputs.data if name != COST}
        may_tie = target is None and len(history.signs) == 1 and not model.noisy
        if may_tie and (ties := surplus_ties(history, history.losses[ranked[0], 0])):
            # On a plateau the surrogate dips between the nodes, but the function does not. So the
            # target is lowered, by the share of all results that are surplus ties.
            best = surrogates[OBJECTIVE].values[model.outputs.rows == ranked[0]].item()
            target = best - ties / len(history)
        return ExpectedImprovement(
            self.domain,
            model.outputs,
            surrogates,
            ranked,
            exploration,
            extremes=step == EXTREME,
            target=target,
            per_cost=self.costs.per_cost if self.costs else None,
        )

    def target_toward(self, whole: Domain) -> float:
        """Return a target that lies part of the way to the best value of a larger domain.

        Expected improvement favors small, sure gains. Without this target, a search that is far
        behind the larger domain's best would spend its evaluations on such gains.
        """
        model = self.model
        values, rows = model.surrogate(OBJECTIVE).values[:, 0], model.outputs.rows
        own, best = (values[rows == model.best_rows(d)[0]].item() for d in (self.domain, whole))
        target = own if self.target is None else self.target
        return float(target - const.CHOICE_TARGET_SHARE * max(target - best, 0))


def replicate_step(model: GlobalModel, domain: Domain, rng: np.random.Generator) -> Floats:
    """Return, as one row, whichever of the two best points has been evaluated less often."""
    counts = Counter(point.tobytes() for point in model.history.points[model.best_rows(domain)])
    return domain.repair(np.frombuffer(min(list(counts)[:2], key=counts.__getitem__))[None], rng)


def _perturb(box: Box, points: Floats, sizes: Floats) -> Floats:
    """Add normal noise to some variables of each point. Their number is log-uniform."""
    rng, space = box.rng, box.space
    # Each variable moves with the chance `share`. That may be less than 1 / n, since the variable
    # with the least draw always moves.
    draws = rng.random(points.shape)
    share = (1.5 * space.dimension) ** -rng.random((len(points), 1))
    moved = draws <= np.maximum(share, draws.min(axis=1, keepdims=True))
    sizes = sizes / space.features.stretches
    perturbed = points + moved * sizes * rng.standard_normal(points.shape)
    if space.unordered.any():
        # An unordered variable that moves is set to NaN, for which `repair` draws a new choice.
        perturbed = np.where(space.unordered, np.where(moved, np.nan, points), perturbed)
    return box.repair(perturbed)


def _redraw(box: Box, points: Floats) -> Floats:
    """Give one variable of each point a new value, anywhere in its range."""
    count, dimension = points.shape
    chosen = np.arange(dimension) == box.rng.integers(dimension, size=(count, 1))
    drawn = box.draw(count) * (1 + 2 * const.OVERSHOOT) - const.OVERSHOOT
    return box.repair(np.where(chosen, drawn, points))
