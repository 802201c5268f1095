"""The default strategy: one search on everything, and restarts beside it while it is stalled.

A restart models only its own results, so it is free to find another basin. The main search sees
those results too, and takes over when one of them is the best.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import History, Proposal
from rbfsearch.search.domain import Domain
from rbfsearch.strategy.auto.cycle import Cycle, CycleState
from rbfsearch.strategy.auto.ranking import rank
from rbfsearch.strategy.base import Plan, Strategy

if TYPE_CHECKING:
    from rbfsearch.strategy.auto.settings import Auto

PREFIX = "restart "
RESTART_SHARE = 0.6
# Of this many restarts, all but one are held to a neglected choice, if the space has any.
PLAIN_EVERY = 4
# In multiples of the dimension plus two: results without a large gain after which the main search
# is stalled and a restart is given up, and the evaluations that a restart needs to be of use.
MAIN_PATIENCE = 4.0
RESTART_PATIENCE = 2.0
RESTART_NEEDS = 3.0
# A restart whose best point is this near the overall best, a variable, has found nothing new.
SAME_BASIN = 0.1


@dataclass
class AutoState:
    """What the default strategy remembers.

    Attributes
    ----------
    restart_rows : list of int
        The rows that the current restart proposed, among the first `seen`.
    credit : float
        The restarts' unspent share of turns.
    restarts : int
        How many have begun.
    choice : tuple or None
        The column and coordinate that the current restart is held to.
    """

    main: CycleState = field(default_factory=CycleState)
    restart: CycleState = field(default_factory=CycleState)
    restart_rows: list[int] = field(default_factory=list)
    seen: int = 0
    credit: float = 0.0
    restarts: int = 0
    choice: tuple[int, float] | None = None


class AutoStrategy(Strategy):
    """The strategy behind ``strategy="auto"``."""

    revision = 3
    state: AutoState

    def __init__(self, history: History, plan: Plan, settings: Auto) -> None:
        super().__init__(history, plan)
        self.settings = settings
        self.state = AutoState()
        self._varying = int((self.space.sizes > 1).sum())

    def _main(self) -> Cycle:
        rows = np.arange(len(self.history))
        return Cycle(self.history, self.plan, self.settings, self.state.main, rows)

    def _restart(self) -> Cycle:
        rows = np.array(self.state.restart_rows, dtype=np.intp)
        return Cycle(self.history, self.plan, self.settings, self.state.restart, rows, PREFIX)

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        state, main = self.state, self._main()
        told = enumerate(self.history.inside[state.seen :], state.seen)
        state.restart_rows += [row for row, result in told if result.step.startswith(PREFIX)]
        state.seen = len(self.history)
        main.observe()
        if self._is_stalled():
            state.credit += RESTART_SHARE
        if state.credit < 1:
            return main.propose(domain, rng)
        state.credit -= 1
        restart = self._restart()
        restart.observe()
        if not state.restarts or self._is_spent(restart.rows):
            state.restart, state.restart_rows = CycleState(), []
            state.restarts += 1
            state.choice = (
                self._neglected_choice(domain, rng) if state.restarts % PLAIN_EVERY else None
            )
        held = domain if state.choice is None or domain.pinned else domain.with_value(*state.choice)
        return self._restart().propose(held, rng) or main.propose(domain, rng)

    def _neglected_choice(
        self, domain: Domain, rng: np.random.Generator
    ) -> tuple[int, float] | None:
        """Return an unordered variable and its least tried choice.

        A choice that looks poor at first is otherwise dropped before its own optimum is found.
        """
        columns = np.flatnonzero(self.space.unordered & domain.free)
        if not len(columns):
            return None
        column = int(rng.choice(columns))
        size, told = int(self.space.sizes[column]), self.history.points[:, column]
        counts = np.bincount(
            np.rint(told[~np.isnan(told)] * (size - 1)).astype(np.intp), minlength=size
        )
        return column, int(np.argmin(counts + rng.random(size))) / (size - 1)

    def _is_stalled(self) -> bool:
        progress, span = self.state.main.progress, self._varying + 2
        left = np.inf if self.plan.budget is None else self.plan.budget - len(self.history)
        return (
            self.settings.restarts
            and progress.unit > 0  # On a plateau the main search is already filling the space.
            and progress.since_large_gain > MAIN_PATIENCE * span
            and (progress.settled or progress.since_gain > span)
            and (not 0 < left < RESTART_NEEDS * span)
        )

    def _is_spent(self, rows: Indices) -> bool:
        history, best = self.history, self.history.best_row()
        if self.state.restart.progress.since_large_gain > RESTART_PATIENCE * (self._varying + 2):
            return True
        if best is None or not len(rows):
            return False
        own, overall = self.space.embed(history.points[[rank(history, rows)[0], best]])
        return bool(np.linalg.norm(own - overall) < SAME_BASIN * np.sqrt(self._varying))

    def predict(self, points: Floats) -> Floats:
        return self._main().survey().estimates(points)

    def best(self) -> tuple[int, float] | None:
        told = super().best()
        if told is None or not self.plan.noisy or not np.isfinite(told[1]):
            return told
        rows = np.flatnonzero(self.history.complete)
        estimates = self.predict(self.history.points[rows])[:, 0]
        return int(rows[np.argmin(estimates)]), float(estimates.min())
