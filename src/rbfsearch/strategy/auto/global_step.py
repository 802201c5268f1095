"""The steps that use the global surrogates: global, branch and extreme."""

from __future__ import annotations

from functools import partial

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import nondominated
from rbfsearch.search.box import Box
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement
from rbfsearch.strategy.auto.costs import Costs
from rbfsearch.strategy.auto.global_model import GlobalModel
from rbfsearch.strategy.auto.mutation import mutants, redrawn
from rbfsearch.strategy.auto.outputs import COST, OBJECTIVE
from rbfsearch.strategy.auto.schedule import BRANCH, EXTREME, surplus_ties


class GlobalSearch:
    """A search for the points of a domain with the greatest expected improvement.

    The improvement is usually measured from the incumbent. The incumbent is a poor reference if
    some nodes are below the top level of a fidelity, or if `fixed` leaves the domain few results.
    The improvement is then measured from the best value that the model predicts in the domain.

    If the domain is a branch of a `whole` one, the improvement is measured from the best of the
    whole. Otherwise a branch that is far behind would spend its evaluations on small, sure gains.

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
        whole: Domain | None = None,
    ) -> None:
        self.model, self.domain, self.rng, self._whole = model, domain, rng, whole
        history, rows = model.history, model.outputs.rows
        has_lower_levels = not history.at_top[rows].all()
        self.costs = Costs(model, cost_budget) if has_lower_levels or history.has_costs else None
        self.predicted_best: Floats | None = None
        self.target: float | None = None

        def lacks_incumbent(part: Domain) -> bool:
            return has_lower_levels or (len(history.signs) == 1 and part.is_unexplored(rows))

        if lacks_incumbent(domain):
            self.predicted_best, self.target = model.predicted_best(domain, rng)
        if whole is not None:
            self.target = model.predicted_best(whole, rng)[1] if lacks_incumbent(whole) else None

    def candidates(self, step: str, target: float | None = None) -> Floats:
        """Return a step's best few points, best first.

        The search starts from random points and from changes to the incumbent. With several
        objectives, any point of the front serves as the incumbent. A given `target` replaces the
        usual one, and the standard deviation is then not enlarged.
        """
        history, rng, size = self.model.history, self.rng, const.POPULATION
        ranked, box = self.model.best_rows(self.domain), Box(self.domain, rng)
        rows = ranked[:1]
        if len(history.signs) > 1 and history.complete[ranked[0]]:
            rows = ranked[history.complete[ranked]]
            rows = rows[nondominated(history.losses[rows])]
        origins = history.points[rows] if self.predicted_best is None else self.predicted_best[:1]
        breed = partial(mutants, box)
        population = np.vstack([box.sample(size), breed(origins, 0), redrawn(box, origins)])
        if self.predicted_best is not None:
            population = np.vstack([population, self.predicted_best[: size // 2]])
        exploration = const.BRANCH_EXPLORATION if step == BRANCH else const.EXPLORATION
        if len(history.signs) > 1:  # The search for a front is spread out by the front itself.
            exploration = const.EXTREME_EXPLORATION ** rng.random() if step == EXTREME else 1.0
        exploration, target = (exploration, self.target) if target is None else (1.0, target)
        if self._whole is not None:
            ranked = self.model.best_rows(self._whole)
        return self._acquisition(step, ranked, target, exploration).optimize(population, breed)

    def _acquisition(
        self, step: str, ranked: Indices, target: float | None, exploration: float
    ) -> ExpectedImprovement:
        model, history = self.model, self.model.history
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
