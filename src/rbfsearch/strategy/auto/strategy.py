"""The default strategy: which step to take next, and what is learned from its result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.branches import Branches
from rbfsearch.strategy.auto.coarse_step import coarse_step
from rbfsearch.strategy.auto.costs import relative_step_costs
from rbfsearch.strategy.auto.fidelity import (
    are_lower_levels_useful,
    at_level,
    design_domain,
    multi_fidelity_step,
)
from rbfsearch.strategy.auto.global_model import GlobalFit, GlobalModel
from rbfsearch.strategy.auto.global_step import GlobalSearch
from rbfsearch.strategy.auto.local_step import local_step
from rbfsearch.strategy.auto.related import Sources
from rbfsearch.strategy.auto.restarts import Restarts
from rbfsearch.strategy.auto.schedule import (
    BRANCH,
    COARSE,
    EXTREME,
    GLOBAL,
    LOCAL,
    RESTART,
    Schedule,
    surplus_ties,
)
from rbfsearch.strategy.auto.trust_region import TrustRegion
from rbfsearch.strategy.base import Strategy
from rbfsearch.strategy.design import Design, has_too_many_pending, shortfall
from rbfsearch.strategy.incumbent import best_rows
from rbfsearch.strategy.options import Options
from rbfsearch.strategy.starts import START_STEP


@dataclass
class AutoState:
    """What the default strategy remembers."""

    seen: Annotated[int, "results seen"] = 0
    design: Annotated[Design, "initial design"] = field(default_factory=Design)
    fit: Annotated[GlobalFit, "last fit"] = field(default_factory=GlobalFit)
    schedule: Annotated[Schedule, "shares of the steps"] = field(default_factory=Schedule)
    local: Annotated[TrustRegion, "trust region"] = field(default_factory=TrustRegion)
    coarse: Annotated[TrustRegion, "coarse region"] = field(
        default_factory=lambda: TrustRegion(const.COARSE_RADIUS)
    )
    uses_lower_levels: Annotated[bool, "whether lower levels are used"] = True
    top_results_at_check: Annotated[int, "results at the top level when that was decided"] = 0
    restarts: Annotated[Restarts, "restarts"] = field(default_factory=Restarts)
    attempts: Annotated[list[int], "branches attempted"] = field(default_factory=list)


class AutoStrategy(Strategy):
    """The strategy behind ``strategy="auto"``."""

    revision = 10
    state: AutoState

    def __init__(self, history: History, options: Options) -> None:
        super().__init__(history, options)
        self.state, space = AutoState(), self.space
        self._patience = const.PATIENCE * (int((space.sizes > 1).sum()) + 2)
        self._sources = Sources(space, options.related, len(history.signs))
        self._branches = Branches(space)
        self._steps = [GLOBAL, BRANCH] if self._branches else [GLOBAL]
        # A local or coarse step moves the ordered variables, other than the fidelity.
        ordered = np.setdiff1d(
            np.flatnonzero(~space.unordered & (space.sizes > 1)),
            [-1 if space.fidelity is None else space.fidelity],
        )
        if len(history.signs) > 1 and space.fidelity is not None:
            raise ValueError(
                "a Fidelity needs a single objective; fix its level, or drop the others"
            )
        if len(history.signs) > 1:
            self._steps += [EXTREME]
        elif 0 < len(ordered) <= const.MAX_LOCAL_VARIABLES:
            self._steps += [COARSE if options.noisy else LOCAL]

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        self._observe()
        state, rows = self.state, np.arange(len(self.history))
        if missing := self._design_shortfall(rows, self.options.n_initial, domain):
            return self._design_point(design_domain(domain, self.options), rng, missing)
        for part in self._branches.untried(domain, state.attempts):
            cheapest = design_domain(part, self.options)
            if proposal := cheapest.first(cheapest.sample(const.POPULATION, rng), BRANCH):
                return proposal
        weights = self._weights(domain)
        while weights:
            step = state.schedule.next_step(weights)
            try:
                if proposal := self._take(step, domain, rng):
                    return proposal
            except np.linalg.LinAlgError:
                # A learned metric may have made the matrix singular, so all of them are dropped.
                # Numerical trouble must not reach the user, so another step takes this one's turn.
                state.local.matrix = state.coarse.matrix = state.restarts.region = None
            del weights[step]
        return None

    def _design_point(
        self, domain: Domain, rng: np.random.Generator, missing: int
    ) -> Proposal | None:
        """Return a point that related runs suggest, or else the next of a Latin hypercube."""
        # The number of told and pending points, other than the user's first guesses.
        n_others = len(self.history) + self.history.n_pending - self.n_started
        if self._sources and n_others < const.MAX_RELATED_DESIGN:
            points = self._sources.starting_points(domain, rng, first=n_others <= 0)
            if proposal := domain.first(points, "related"):
                return proposal
        # The design starts at the center only if all variables are continuous. The middle level or
        # choice of a discrete variable is no better a guess than any other.
        center = _is_continuous(domain) and n_others <= 0
        return self.state.design.propose(domain, rng, missing, center=center, balance=True)

    def _weights(self, domain: Domain) -> dict[str, float]:
        """Return the steps that may be taken now, with their weights."""
        history = self.history
        weights = {step: const.WEIGHTS[step] for step in self._steps}
        count = int(history.at_top.sum())
        # The other steps need enough results at the top level of the fidelity.
        if count < min(len(history), 2 * self.space.dimension):
            return {step: weights[step] for step in weights if step in (GLOBAL, BRANCH)}
        if domain.is_listed or domain.is_unexplored(np.arange(len(history))):
            # Local and coarse steps need a result in the domain to start from, and cannot be
            # limited to a list of candidates.
            return {step: weights[step] for step in weights if step not in (LOCAL, COARSE)}
        if LOCAL in weights and not history.constraints.size:
            weights[LOCAL] *= self._local_warmup(count, domain)
        if LOCAL in weights:  # A plateau has no slope to follow.
            weights[LOCAL] /= 1 + surplus_ties(history, self.state.schedule.least)
        if LOCAL in weights and self._is_stalled():
            weights[RESTART] = const.WEIGHTS[RESTART]
        # With told costs, the steps share the spending and not the number of evaluations.
        if history.has_costs and count == len(history):
            costs = relative_step_costs(history)
            weights = {step: weight / costs.get(step, 1) for step, weight in weights.items()}
        return weights

    def _local_warmup(self, count: int, domain: Domain) -> float:
        """Return a factor on the local step's weight, given the number of results.

        While results are few, distant points are more informative than local ones. The exception is
        a first guess that has proved good, where the local step can refine every variable.
        """
        continuous = _is_continuous(domain)
        progress = count / (domain.freedom + 1) / const.LOCAL_WARMUP / (1 if continuous else 2)
        if progress < 1 and continuous and self.n_started:
            best = self.history.best_row()
            if best is not None and self.history.modeled[best].step in (START_STEP, LOCAL):
                return const.GOOD_GUESS_FACTOR
        return min(progress, 1)

    def _take(self, step: str, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Return the point that one step proposes, or None if it finds none."""
        state = self.state
        if step in (GLOBAL, EXTREME):
            return self._search(step, domain, rng)
        if step == BRANCH:
            parts = self._branches.by_priority(domain, state.attempts, self._best_rows(domain))
            return next(filter(None, (self._search(step, x, rng, domain) for x in parts)), None)
        domain = at_level(domain, top=True)
        ranked = self._best_rows(domain)
        if step == LOCAL:
            state.local.follow(self.history, int(ranked[0]))
            return local_step(state.local, state.fit, domain, rng, LOCAL)
        if step == RESTART:
            return state.restarts.descend(domain, ranked, state.fit, rng)
        return domain.first(coarse_step(state.coarse, int(ranked[0]), state.fit, domain, rng), step)

    def _search(
        self, step: str, domain: Domain, rng: np.random.Generator, whole: Domain | None = None
    ) -> Proposal | None:
        """Return the point of a step that uses the global model. See `GlobalSearch` for `whole`."""
        if self.space.fidelity is not None:
            return multi_fidelity_step(self._model(), domain, rng, step, self.options, whole)
        search = GlobalSearch(self._model(), domain, rng, self.options.cost_budget, whole)
        return domain.first(search.candidates(step), step)

    def _model(self, *, keep: bool = True) -> GlobalModel:
        """Return the global model. With `keep`, the state stores any new fit."""
        state = self.state
        rows, noisy = self._rows(), self.options.noisy
        model = GlobalModel(self.history, rows, state.fit, self._sources, noisy=noisy)
        if keep:
            state.fit, state.schedule.median_gap = model.fit, model.outputs.median_gap
        return model

    def _rows(self) -> Indices:
        """Return the rows to model: all, or those at the top level if lower levels mislead."""
        return np.flatnonzero(self.history.at_top | self.state.uses_lower_levels)

    def _check_lower_levels(self) -> None:
        """Decide again whether to model the lower levels, after enough new results at the top."""
        state, count = self.state, int(self.history.at_top.sum())
        if count >= const.REFIT_GROWTH * state.top_results_at_check and count:
            state.top_results_at_check = count
            useful = are_lower_levels_useful(self.history)
            if useful != state.uses_lower_levels:
                state.uses_lower_levels, state.fit = useful, replace(state.fit, size=0)

    def _best_rows(self, domain: Domain) -> Indices:
        if self.options.noisy:
            return self._model().best_rows(domain)
        return best_rows(domain, np.arange(len(self.history)))

    def _observe(self) -> None:
        """Take note of the results that came in since the last call."""
        history, state = self.history, self.state
        new, state.seen = range(state.seen, len(history)), len(history)
        if new and self.space.fidelity is not None:
            self._check_lower_levels()
        if len(history.signs) > 1 or self.options.noisy:
            return  # A single told value then does not show whether a step has made progress.
        for row in (new.start + np.flatnonzero(history.at_top[new.start :])).tolist():
            step, feasible = history.modeled[row].step, history.is_complete(row)
            loss = float(history.losses[row, 0]) if feasible else np.inf
            if step == LOCAL:
                state.local.observe(history, row)
            elif step == RESTART:
                state.restarts.observe(history, row)
                if loss < state.schedule.least:
                    self._adopt_restart()
            state.schedule.observe(step, loss, advanced=not feasible and state.local.center == row)

    def _adopt_restart(self) -> None:
        """Make the restart, which has found the best result, the main search."""
        state = self.state
        if state.restarts.region:
            state.local = state.restarts.region
            state.schedule.records.pop(LOCAL, None)
        state.restarts.region = None

    def _is_stalled(self) -> bool:
        """Whether large gains have stopped, and enough of the budget is left for a restart."""
        schedule = self.state.schedule
        left = np.inf if self.options.budget is None else self.options.budget - len(self.history)
        return (
            schedule.median_gap > 0  # On a plateau the main search is already filling the space.
            and schedule.since_large_gain > self._patience
            and not 0 < left < self._patience
        )

    def _design_shortfall(self, rows: Indices, size: int | None, domain: Domain) -> int:
        """Return how many more points of a design are needed before a model is of use."""
        history = self.history
        if size is None:
            size = int(const.DESIGN_PER_VARIABLE * domain.freedom) + 2
            size = min(max(size, 3), const.MAX_DESIGN)
            size = const.RELATED_DESIGN + self.n_started if self._sources else size
        if missing := shortfall(at_level(domain, top=False), rows, size):
            return missing
        if has_too_many_pending(history) or not _results_differ(history, rows):
            # Each further design is as large as all earlier ones together, because the points of
            # many small maximin designs would all lie near the bounds.
            return max(size, len(rows), history.n_pending, 1)
        return 0

    def predict(self, points: Floats) -> Floats:
        return self._model(keep=False).estimates(points)

    def best(self) -> tuple[int, float] | None:
        told = super().best()
        if told is None or not self.options.noisy or not np.isfinite(told[1]):
            return told
        rows, estimates = self._model(keep=False).recommended()
        return int(rows[0]), float(estimates[0, 0])

    def front(self) -> Indices:
        if not self.options.noisy or not self.history.complete.any():
            return super().front()
        return self._model(keep=False).recommended()[0]


def _is_continuous(domain: Domain) -> bool:
    """Whether all the variables that can change are continuous."""
    return not np.isfinite(domain.space.sizes[domain.free]).any()


def _results_differ(history: History, rows: Indices) -> bool:
    """Whether the results at some rows differ in anything that a model could follow."""
    losses = history.losses[rows]
    if (failed := np.isnan(losses[:, 0])).any():
        return not failed.all()
    if (losses != losses[:1]).any():
        return True
    constraints = np.nan_to_num(history.constraints[rows], nan=np.inf)
    return bool((constraints != constraints[:1]).any())
