"""One search of the default strategy: a design, then steps in turn."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import History, Proposal
from rbfsearch.search.domain import Domain
from rbfsearch.strategy.auto.local import local_step
from rbfsearch.strategy.auto.progress import (
    GLOBAL,
    LOCAL,
    NEGLIGIBLE_GAIN,
    REGIONAL,
    REPLICATE,
    Progress,
)
from rbfsearch.strategy.auto.situation import Situation
from rbfsearch.strategy.auto.survey import Survey, SurveyState
from rbfsearch.strategy.auto.wide import global_step, regional_step
from rbfsearch.strategy.base import Plan
from rbfsearch.strategy.design import Design, shortfall

if TYPE_CHECKING:
    from rbfsearch.strategy.auto.settings import Auto

DESIGN_A_VARIABLE = 0.45
MAX_DESIGN = 30
# With more pending points than this, and than so many a result, a model has nothing to add.
MAX_GUESSES = 256
GUESSES_A_RESULT = 4
# Of many results that arrive together, only the latest say how the search is faring.
RECENT_RESULTS = 64


@dataclass
class CycleState:
    """What one search remembers.

    Attributes
    ----------
    seen : int
        How many of its rows `progress` has observed.
    shape : ndarray or None
        The local model's metric.
    """

    design: Design = field(default_factory=Design)
    survey: SurveyState = field(default_factory=SurveyState)
    progress: Progress = field(default_factory=Progress)
    seen: int = 0
    shape: Floats | None = None


@dataclass(frozen=True)
class Cycle:
    """A search that models some rows of the history, and labels its steps with a prefix."""

    history: History
    plan: Plan
    settings: Auto
    state: CycleState
    rows: Indices
    prefix: str = ""

    def observe(self) -> None:
        """Take note of the results that came in since the last call."""
        history, state = self.history, self.state
        if len(history.signs) > 1 or self.plan.noisy or state.seen == len(self.rows):
            return  # A gain in one told value then says little.
        losses = np.where(history.complete[self.rows], history.losses[self.rows, 0], np.nan)
        few = history.space.dimension // 2 + 2
        for position in range(max(state.seen, len(losses) - RECENT_RESULTS), len(losses)):
            earlier = losses[:position][np.isfinite(losses[:position])]
            rivals = np.sort(np.partition(earlier, few)[:few] if len(earlier) > few else earlier)
            step = history.inside[self.rows[position]].step.removeprefix(self.prefix)
            state.progress.observe(step, float(losses[position]), rivals)
        state.seen = len(losses)

    def survey(self) -> Survey:
        """Return the global models, without changing the state."""
        state = self.state.survey
        return Survey(self.history, self.rows, state, self.settings, noisy=self.plan.noisy)

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Return the next point of this search."""
        if missing := self._design_shortfall(domain):
            centre = not self.history.n_taken and self.settings.centre_start
            proposal = self.state.design.propose(domain, rng, missing, centre=centre)
        else:
            proposal = self._iterate(domain, rng)
        if proposal is None or not self.prefix:
            return proposal
        return replace(proposal, step=self.prefix + proposal.step)

    def _design_shortfall(self, domain: Domain) -> int:
        history, space = self.history, domain.space
        size = self.plan.n_initial
        if size is None or self.prefix:
            size = min(max(int(DESIGN_A_VARIABLE * domain.free.sum()) + 2, 3), MAX_DESIGN)
        if len(self.rows) < 2 * size + space.dimension:
            pending = history.latest_pending(0 if self.prefix else 2 * size)
            known = space.embed(np.vstack([history.points[self.rows], pending]))
            if missing := shortfall(known, size, domain.directions):
                return missing
        swamped = history.n_pending > max(MAX_GUESSES, GUESSES_A_RESULT * len(self.rows))
        if swamped or not self._has_contrast():
            # Designs that double: many small maximin ones would all hug the walls.
            return max(size, len(self.rows), history.n_pending, 1)
        return 0

    def _has_contrast(self) -> bool:
        """Whether the results differ in anything that a model could follow."""
        losses = self.history.losses[self.rows]
        failed = np.isnan(losses[:, 0])
        if failed.any():
            return not failed.all()
        told = np.nan_to_num(np.hstack([losses, self.history.constraints[self.rows]]), nan=np.inf)
        return bool((told != told[:1]).any())

    def _iterate(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        survey, progress = self.survey(), self.state.progress
        self.state.survey, progress.unit = survey.state, survey.outputs.unit
        situation = Situation(survey, domain, rng)
        step = progress.next_step(self._step_names(), adaptive=self.settings.adaptive_shares)
        if step == REPLICATE and (proposal := domain.first(situation.contenders(), REPLICATE)):
            return proposal
        if step == LOCAL:
            if found := local_step(situation, self.rows, self.state.shape):
                self.state.shape = found.shape
                progress.settled = found.promise < NEGLIGIBLE_GAIN * progress.unit
                if proposal := domain.first(found.points, LOCAL):
                    return proposal
            progress.reward(LOCAL, 0)
            step = REGIONAL
        if step == REGIONAL and (proposal := domain.first(regional_step(situation), REGIONAL)):
            return proposal
        return domain.first(global_step(situation), GLOBAL)

    def _step_names(self) -> list[str]:
        space = self.history.space
        single = len(self.history.signs) == 1
        ordered = not space.unordered[space.ordinal].all()
        wanted = {
            GLOBAL: True,
            REGIONAL: self.settings.regional_step,
            LOCAL: self.settings.local_step and single and ordered,
            REPLICATE: self.plan.noisy and single,
        }
        return [step for step, used in wanted.items() if used]
