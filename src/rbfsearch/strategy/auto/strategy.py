"""The default strategy: which step to take next, and what is learned from its result."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.coarse_step import coarse_step
from rbfsearch.strategy.auto.costs import step_prices
from rbfsearch.strategy.auto.fidelity import at_best_level, at_level, for_design, lower_levels_guide
from rbfsearch.strategy.auto.global_model import GlobalFit, GlobalModel
from rbfsearch.strategy.auto.global_step import Aim, global_step, replicate_step
from rbfsearch.strategy.auto.local_step import local_step
from rbfsearch.strategy.auto.restarts import Restarts
from rbfsearch.strategy.auto.schedule import (
    COARSE,
    EXTREME,
    GLOBAL,
    LOCAL,
    REGIONAL,
    REPLICATE,
    RESTART,
    Schedule,
    surplus_ties,
)
from rbfsearch.strategy.auto.trust_region import TrustRegion
from rbfsearch.strategy.base import Strategy
from rbfsearch.strategy.design import Design, is_swamped, shortfall
from rbfsearch.strategy.incumbent import leaders
from rbfsearch.strategy.options import Options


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
    guided: Annotated[bool, "whether lower levels are used"] = True
    judged: Annotated[int, "results at the top level when that was decided"] = 0
    restarts: Annotated[Restarts, "restarts"] = field(default_factory=Restarts)


class AutoStrategy(Strategy):
    """The strategy behind ``strategy="auto"``."""

    revision = 8
    state: AutoState

    def __init__(self, history: History, options: Options) -> None:
        super().__init__(history, options)
        self.state, space = AutoState(), self.space
        self._patience = const.PATIENCE * (int((space.sizes > 1).sum()) + 2)
        self._steps = [GLOBAL, REGIONAL]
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
        self._steps += [REPLICATE] * (options.noisy and len(history.signs) == 1)

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        self._observe()
        rows = np.arange(len(self.history))
        if missing := self._design_shortfall(rows, self.options.n_initial, domain):
            # Among levels and choices, the middle ones are no better a guess than any others.
            continuous = not np.isfinite(self.space.sizes[domain.free]).any()
            cheapest = for_design(domain, self.options)
            return self.state.design.propose(cheapest, rng, missing, center=continuous)
        weights = self._weights(domain)
        while weights:
            step = self.state.schedule.next_step(weights)
            with self._absorbing_trouble():
                if proposal := self._take(step, domain, rng):
                    return proposal
            del weights[step]
        return None

    def _weights(self, domain: Domain) -> dict[str, float]:
        """Return the steps that may be taken now, with their weights."""
        history = self.history
        weights = {step: const.WEIGHTS[step] for step in self._steps}
        count = int(history.at_top.sum())
        if count < min(len(history), 2 * self.space.dimension):  # The others need the top level.
            return {step: weights[step] for step in (GLOBAL, REGIONAL)}
        if domain.is_listed or domain.is_unexplored(np.arange(len(history))):
            # The others aim their steps, from a result that is in the domain.
            return {step: weights[step] for step in weights if step not in (LOCAL, COARSE)}
        if LOCAL in weights and not history.constraints.size:
            # While results are few, each tells more from farther away.
            maturity = min(count / (domain.freedom + 1) / const.MATURITY, 1)
            weights[LOCAL] *= maturity**const.MATURITY_EXPONENT
        if LOCAL in weights:  # A plateau has no slope to follow.
            weights[LOCAL] /= 1 + surplus_ties(history, self.state.schedule.least)
        if self._is_stalled():
            weights[RESTART] = const.WEIGHTS[RESTART]
        if history.has_costs and count == len(history):  # Then the shares are of the cost.
            prices = step_prices(history)
            weights = {step: weight / prices.get(step, 1) for step, weight in weights.items()}
        return weights

    def _take(self, step: str, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Return the point of one step, or None if it has none to offer."""
        state = self.state
        if step in (GLOBAL, REGIONAL, EXTREME):
            return at_best_level(self._model(), domain, rng, step, self.options)
        domain = at_level(domain, top=True)
        if step == LOCAL:
            state.local.follow(self.history, int(self._leaders(domain)[0]))
            return local_step(state.local, state.fit, domain, rng, LOCAL)
        if step == RESTART:
            return self._restart(domain, rng)
        if step == COARSE:
            best = int(self._leaders(domain)[0])
            return domain.first(coarse_step(state.coarse, best, state.fit, domain, rng), step)
        return domain.first(replicate_step(self._model(), domain, rng), step)

    def _restart(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        restarts, ranked = self.state.restarts, self._leaders(domain)
        if branch := restarts.confine(domain, ranked, self._patience, rng):
            restarts.progress.median_gap = self.state.schedule.median_gap
            step = restarts.progress.next_step({s: const.WEIGHTS[s] for s in (GLOBAL, REGIONAL)})
            model = self._model()
            aim = Aim.of(model, branch, rng, self.options.cost_budget).chasing(
                model, branch, domain
            )
            points = global_step(model, branch, rng, step, aim)
            if proposal := branch.first(points, RESTART):
                return proposal
            restarts.branch = None
        if LOCAL in self._steps:
            return restarts.descend(domain, ranked, self.state.fit, rng)
        return None

    @contextmanager
    def _absorbing_trouble(self) -> Iterator[None]:
        """Let a step fail on a matrix that will not factorize, and forget the learned metrics."""
        try:
            yield
        except np.linalg.LinAlgError:
            self.state.local.matrix = self.state.coarse.matrix = self.state.restarts.region = None

    def _model(self, *, keep: bool = True) -> GlobalModel:
        """Return the global model, and `keep` whatever it has newly fitted."""
        state = self.state
        model = GlobalModel(self.history, self._rows(), state.fit, noisy=self.options.noisy)
        if keep:
            state.fit, state.schedule.median_gap = model.fit, model.outputs.median_gap
        return model

    def _rows(self) -> Indices:
        """Return the rows to model: all, unless the lower levels are no guide."""
        return np.flatnonzero(self.history.at_top | self.state.guided)

    def _judge_levels(self) -> None:
        state, count = self.state, int(self.history.at_top.sum())
        if count >= const.REFIT_GROWTH * state.judged and count:
            guided, state.judged = lower_levels_guide(self.history), count
            if guided != state.guided:
                state.guided, state.fit = guided, replace(state.fit, size=0)

    def _leaders(self, domain: Domain) -> Indices:
        if self.options.noisy:
            return self._model().leaders(domain)
        return leaders(domain, np.arange(len(self.history)))

    def _observe(self) -> None:
        """Take note of the results that came in since the last call."""
        history, state = self.history, self.state
        new, state.seen = range(state.seen, len(history)), len(history)
        if new and self.space.fidelity is not None:
            self._judge_levels()
        if len(history.signs) > 1 or self.options.noisy:
            return  # A gain in one told value then says little.
        for row in (new.start + np.flatnonzero(history.at_top[new.start :])).tolist():
            step, feasible = history.modeled[row].step, history.is_complete(row)
            loss = float(history.losses[row, 0]) if feasible else np.inf
            if step == LOCAL:
                state.local.observe(history, row)
            elif step == RESTART:
                state.restarts.observe(history, row, loss)
                if loss < state.schedule.least:
                    self._adopt_restart()
            state.schedule.observe(step, loss, advanced=not feasible and state.local.center == row)

    def _adopt_restart(self) -> None:
        """Make the restart, which has found the best result, the main search."""
        state = self.state
        if state.restarts.region:
            state.local = state.restarts.region
            state.schedule.records.pop(LOCAL, None)
        state.restarts.region = state.restarts.branch = None

    def _is_stalled(self) -> bool:
        schedule = self.state.schedule
        left = np.inf if self.options.budget is None else self.options.budget - len(self.history)
        return (
            schedule.median_gap > 0  # On a plateau the main search is already filling the space.
            and schedule.since_large_gain > 2 * self._patience
            and not 0 < left < 2 * self._patience
        )

    def _design_shortfall(self, rows: Indices, size: int | None, domain: Domain) -> int:
        history = self.history
        if size is None:
            size = int(const.DESIGN_PER_VARIABLE * domain.freedom) + 2
            size = min(max(size, 3), const.MAX_DESIGN)
        if missing := shortfall(at_level(domain, top=False), rows, size):
            return missing
        if is_swamped(history) or not _has_contrast(history, rows):
            # Designs that double: many small maximin ones would all hug the walls.
            return max(size, len(rows), history.n_pending, 1)
        return 0

    def predict(self, points: Floats) -> Floats:
        return self._model(keep=False).estimates(points)

    def best(self) -> tuple[int, float] | None:
        told = super().best()
        if told is None or not self.options.noisy or not np.isfinite(told[1]):
            return told
        rows = np.flatnonzero(self.history.complete)
        estimates = self._model(keep=False).denoised(rows)[:, 0]
        return int(rows[np.argmin(estimates)]), float(estimates.min())


def _has_contrast(history: History, rows: Indices) -> bool:
    """Whether the results at some rows differ in anything that a model could follow."""
    losses = history.losses[rows]
    if (failed := np.isnan(losses[:, 0])).any():
        return not failed.all()
    if (losses != losses[:1]).any():
        return True
    constraints = np.nan_to_num(history.constraints[rows], nan=np.inf)
    return bool((constraints != constraints[:1]).any())
