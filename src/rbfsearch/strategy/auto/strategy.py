"""The default strategy: one search on everything, and restarts beside it while it is stalled.

A restart models only its own results, so it is free to find another basin. The main search sees
those results too, and takes over when one of them is the best.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.global_model import GlobalFit, GlobalModel
from rbfsearch.strategy.auto.global_step import global_step, replicate_step
from rbfsearch.strategy.auto.local_step import local_step
from rbfsearch.strategy.auto.schedule import GLOBAL, LOCAL, REGIONAL, REPLICATE, Schedule
from rbfsearch.strategy.base import Plan, Strategy
from rbfsearch.strategy.design import Design, is_swamped, shortfall

RESTART = "restart "  # Precedes the name of a restart's step.


@dataclass
class Search:
    """What one search remembers."""

    design: Annotated[Design, "initial design"] = field(default_factory=Design)
    fit: Annotated[GlobalFit, "last fit"] = field(default_factory=GlobalFit)
    schedule: Annotated[Schedule, "shares of the steps"] = field(default_factory=Schedule)
    metric: Annotated[Floats | None, "local metric"] = None


@dataclass
class AutoState:
    """What the default strategy remembers."""

    seen: Annotated[int, "results seen"] = 0
    main: Annotated[Search, "main search"] = field(default_factory=Search)
    restart: Annotated[Search, "restart"] = field(default_factory=Search)
    restart_rows: Annotated[list[int], "results of the restart"] = field(default_factory=list)
    credit: Annotated[float, "unspent turns of restarts"] = 0.0


class AutoStrategy(Strategy):
    """The strategy behind ``strategy="auto"``."""

    revision = 4
    state: AutoState

    def __init__(self, history: History, plan: Plan) -> None:
        super().__init__(history, plan)
        self.state = AutoState()
        self._patience = const.PATIENCE * (int((self.space.sizes > 1).sum()) + 2)
        self._steps = [GLOBAL, REGIONAL]
        if len(history.signs) == 1:
            any_ordered = not self.space.unordered[self.space.ordinal].all()
            self._steps += [LOCAL] * any_ordered + [REPLICATE] * plan.noisy

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        state = self.state
        self._observe()
        state.credit += const.RESTART_SHARE * self._is_stalled()
        if state.credit >= 1:
            state.credit -= 1
            if state.restart.schedule.since_large_gain > self._patience:
                state.restart, state.restart_rows = Search(), []
            rows = np.array(state.restart_rows, dtype=np.intp)
            if proposal := self._advance(state.restart, rows, None, domain, rng):
                return replace(proposal, step=RESTART + proposal.step)
        rows = np.arange(len(self.history))
        return self._advance(state.main, rows, self.plan.n_initial, domain, rng)

    def _observe(self) -> None:
        """Take note of the results that came in since the last call."""
        history, state = self.history, self.state
        new, state.seen = range(state.seen, len(history)), len(history)
        if len(history.signs) > 1 or self.plan.noisy:
            return  # A gain in one told value then says little.
        for row in new:
            result = history.inside[row]
            loss = float(history.losses[row, 0]) if result.state == "complete" else np.inf
            state.main.schedule.observe(result.step, loss)
            if result.step.startswith(RESTART):
                state.restart_rows.append(row)
                state.restart.schedule.observe(result.step.removeprefix(RESTART), loss)

    def _is_stalled(self) -> bool:
        schedule = self.state.main.schedule
        left = np.inf if self.plan.budget is None else self.plan.budget - len(self.history)
        return (
            schedule.median_gap > 0  # On a plateau the main search is already filling the space.
            and schedule.since_large_gain > 2 * self._patience
            and schedule.since_gain > self._patience / 2
            and not 0 < left < self._patience
        )

    def _advance(
        self,
        search: Search,
        rows: Indices,
        n_initial: int | None,
        domain: Domain,
        rng: np.random.Generator,
    ) -> Proposal | None:
        """Return the next point of a search that models some rows."""
        if missing := self._design_shortfall(rows, n_initial, domain):
            return search.design.propose(domain, rng, missing)
        model = GlobalModel(self.history, rows, search.fit, noisy=self.plan.noisy)
        search.fit, search.schedule.median_gap = model.fit, model.outputs.median_gap
        step = search.schedule.next_step(self._steps)
        if step == REPLICATE and (again := domain.first(replicate_step(model, domain, rng), step)):
            return again
        if step == LOCAL:
            points, search.metric = local_step(model, domain, rng, search.metric)
            if proposal := domain.first(points, LOCAL):
                return proposal
            search.schedule.rates[LOCAL], step = 0.0, REGIONAL
        if step == REGIONAL:
            points = global_step(model, domain, rng, regional=True)
            if proposal := domain.first(points, REGIONAL):
                return proposal
        return domain.first(global_step(model, domain, rng, regional=False), GLOBAL)

    def _design_shortfall(self, rows: Indices, size: int | None, domain: Domain) -> int:
        history = self.history
        if size is None:
            size = int(const.DESIGN_PER_VARIABLE * domain.free.sum()) + 2
            size = min(max(size, 3), const.MAX_DESIGN)
        if missing := shortfall(domain, rows, size):
            return missing
        if is_swamped(history) or not _has_contrast(history, rows):
            # Designs that double: many small maximin ones would all hug the walls.
            return max(size, len(rows), history.n_pending, 1)
        return 0

    def predict(self, points: Floats) -> Floats:
        rows, fit = np.arange(len(self.history)), self.state.main.fit
        return GlobalModel(self.history, rows, fit, noisy=self.plan.noisy).estimates(points)

    def best(self) -> tuple[int, float] | None:
        told = super().best()
        if told is None or not self.plan.noisy or not np.isfinite(told[1]):
            return told
        rows = np.flatnonzero(self.history.complete)
        estimates = self.predict(self.history.points[rows])[:, 0]
        return int(rows[np.argmin(estimates)]), float(estimates.min())


def _has_contrast(history: History, rows: Indices) -> bool:
    """Whether the results at some rows differ in anything that a model could follow."""
    failed = np.isnan(history.losses[rows, 0])
    if failed.any():
        return not failed.all()
    told = np.nan_to_num(np.hstack([history.losses[rows], history.constraints[rows]]), nan=np.inf)
    return bool((told != told[:1]).any())
