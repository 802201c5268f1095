"""The schedule that both of the paper's methods follow (its section 4).

A run is an initial design, then cycles of iteration steps with a refinement every few. A singular
system calls for restoration; if that fails, or the run stalls, a new run starts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import EXTERNAL_STEP, History, Proposal
from rbfsearch.search.box import Box
from rbfsearch.strategy.base import Strategy
from rbfsearch.strategy.design import MAX_FANTASIES, Design, has_too_many_pending, shortfall
from rbfsearch.strategy.incumbent import best_rows
from rbfsearch.strategy.options import Options
from rbfsearch.strategy.paper.interpolation import MAX_NODES, Nodes
from rbfsearch.strategy.paper.iteration import INF_STEP, iterate
from rbfsearch.strategy.paper.refinement import REFINEMENT_STEPS, Refinement
from rbfsearch.strategy.paper.selection import Selection, candidate_kernels
from rbfsearch.strategy.paper.settings import PaperSettings
from rbfsearch.surrogate.kernels import RadialKernel
from rbfsearch.surrogate.transforms import median_gap, relative_gaps, to_losses

# A gain ends a stall if it exceeds this share of the median gap.
MIN_GAIN = 1e-4
# The limit on a refinement's steps is lifted once this share of the budget is spent, or this share
# of the `restart_after` results has passed without a gain.
FINAL_PHASE = 0.9
# A restart needs this many times the evaluations of a full design and a cycle to be left.
RESTART_BUDGET_FACTOR = 3


@dataclass
class PaperState:
    """What the paper's methods remember. A restart keeps only the choice of kernel."""

    first: Annotated[int, "first result of the run"] = 0
    seen: Annotated[int, "results seen"] = 0
    selection: Annotated[Selection, "kernels chosen"] = field(default_factory=Selection)
    design: Annotated[Design | None, "initial design"] = field(default_factory=Design)
    parallel: Annotated[bool, "asked while points were pending"] = False
    position: Annotated[int, "next step of the cycle"] = INF_STEP
    cycles: Annotated[int, "cycles since a refinement"] = 0
    removed: Annotated[list[int], "results removed by restoration"] = field(default_factory=list)
    stalled: Annotated[int, "own results since a gain"] = 0
    loss_at_last_gain: Annotated[float, "least loss at that gain"] = math.inf
    loss_at_last_refinement: Annotated[float, "least loss when a refinement ran out"] = math.inf
    refinement: Annotated[Refinement | None, "refinement under way"] = None


def design_size(n_features: int, *, parallel: bool) -> int:
    """Return the paper's size of the initial design (its section 4.1), but at least 2."""
    if parallel:
        share = 1.0 if n_features <= 20 else 0.75 if n_features <= 50 else 0.5
    else:
        share = 0.5 if n_features <= 20 else 0.4
    return max(math.floor(share * (n_features + 1) + 0.5), 2)


class PaperStrategy(Strategy):
    """The paper's algorithm, with either method's iteration step."""

    revision = 2
    state: PaperState

    def __init__(self, history: History, options: Options, settings: PaperSettings) -> None:
        super().__init__(history, options)
        self.settings, self.state = settings, PaperState()
        self.kernels = candidate_kernels(settings.kernel, settings.shape)
        if len(history.signs) > 1 or options.noisy:
            raise self._refusal("several objectives" if len(history.signs) > 1 else "noisy=True")
        if self.space.fidelity is not None or options.cost_budget:
            raise self._refusal("cost_budget" if options.cost_budget else "a Fidelity")
        if options.related or len(self.space.features.described):
            raise self._refusal("related runs" if options.related else "descriptors")

    def _refusal(self, feature: str) -> ValueError:
        name = type(self.settings).__name__
        return ValueError(f"strategy {name} does not support {feature}; use strategy='auto'")

    def check_constraints(self) -> None:
        raise self._refusal("measured constraints")

    def predict(self, points: Floats) -> Floats:
        """Interpolate the finite losses of all runs, unclipped, with the most accurate kernel."""
        nodes = Nodes(self.history, np.flatnonzero(np.isfinite(self.history.losses[:, 0])))
        losses = self.history.losses[nodes.rows, 0]
        nodes.values = values = relative_gaps(losses)[0][:, None]
        # The linear kernel is never singular at the least distance between nodes.
        models = filter(
            None, map(nodes.interpolate, [RadialKernel("linear"), *self.kernels.values()])
        )
        model = min(models, key=lambda model: np.abs(model.leave_one_out() - values).mean())
        return to_losses(model.mean(self.space.embed(points))[:, 0], values[:, 0], losses)[:, None]

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        history, state = self.history, self.state
        self._observe()
        state.parallel |= bool(history.n_pending)
        if missing := self._design_shortfall(domain):
            state.design = state.design or Design()
            return state.design.propose(domain, rng, missing, center=not self.history.n_taken)
        state.design = None
        waiting = any(proposal.step in REFINEMENT_STEPS for proposal in history.pending)
        if not (waiting or domain.is_listed) and (proposal := self._refine(domain, rng)):
            return proposal
        if self._has_stalled():
            return self._restart(domain, rng)
        return self._iterate(Box(domain, rng))

    def _rows(self) -> Indices:
        """Return the rows of the history that the run models."""
        rows = np.arange(self.state.first, len(self.history))
        return np.setdiff1d(rows, self.state.removed) if self.state.removed else rows

    def _observe(self) -> None:
        """Note whether the results told since the last call made progress."""
        history, state = self.history, self.state
        new_results, losses = history.modeled[state.seen :], history.losses[state.first :, 0]
        state.seen = len(history)
        if not new_results or not np.isfinite(losses).any():
            return
        least = float(losses[np.isfinite(losses)].min())
        if state.loss_at_last_gain - least > MIN_GAIN * median_gap(losses):
            state.loss_at_last_gain, state.stalled = least, 0
        elif state.design is None:
            state.stalled += sum(evaluation.step != EXTERNAL_STEP for evaluation in new_results)

    def _design_shortfall(self, domain: Domain) -> int:
        """Return how many points the run lacks before it can be modeled."""
        history, state, options = self.history, self.state, self.options
        if has_too_many_pending(history):
            return history.n_pending
        if state.design is None:
            return 0
        size = min(design_size(self.space.features.count, parallel=state.parallel), MAX_NODES)
        if options.n_initial is not None and not state.first:
            size = options.n_initial
        elif options.budget is not None:
            size = min(size, options.budget // 2)
        missing = shortfall(domain, self._rows(), size)
        can_model = np.isfinite(history.losses[self._rows(), 0]).sum() >= 2
        return missing if missing or can_model else max(size, 2)

    def _has_stalled(self) -> bool:
        state, settings, budget = self.state, self.settings, self.options.budget
        if state.position != INF_STEP or state.stalled < (settings.restart_after or math.inf):
            return False
        needed = RESTART_BUDGET_FACTOR * (self.space.features.count + settings.global_steps + 2)
        return budget is None or not 0 < budget - len(self.history) < needed

    def _restart(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        self.state = PaperState(len(self.history), len(self.history), self.state.selection)
        return self.propose(domain, rng)

    def _refine(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Begin, continue or end a refinement. No point of a refinement may be pending."""
        history, state, settings = self.history, self.state, self.settings
        refinement, state.refinement = state.refinement, None
        frequency = settings.refinement_frequency or math.inf
        if refinement is None and (state.position != INF_STEP or state.cycles < frequency):
            return None
        best, steps = int(best_rows(domain, self._rows())[0]), 0
        least = float(history.losses[best, 0])
        if refinement is not None:
            refinement.observe(history, settings)
            steps = refinement.steps
            found_elsewhere = history.modeled[best].step not in REFINEMENT_STEPS
            if found_elsewhere and least < history.losses[refinement.center, 0]:
                refinement = None
        elif least >= state.loss_at_last_refinement:
            return None
        state.cycles = 0
        if steps >= settings.refinement_steps and not self._is_in_final_phase():
            return None
        refinement = refinement or Refinement.start(domain, best, self._rows(), settings)
        if refinement and (proposal := refinement.propose(domain, rng, settings)):
            state.refinement, refinement.steps = refinement, steps + 1
            return proposal
        if refinement:
            state.loss_at_last_refinement = least
        return None

    def _is_in_final_phase(self) -> bool:
        budget, patience = self.options.budget or math.inf, self.settings.restart_after or math.inf
        ending = FINAL_PHASE * budget <= len(self.history) < budget
        return ending or FINAL_PHASE * patience <= self.state.stalled

    def _iterate(self, whole: Box) -> Proposal | None:
        state, settings, domain = self.state, self.settings, whole.domain
        nodes = Nodes(self.history, self._rows())
        if state.position == INF_STEP:
            self._select_kernels(nodes)
        position = state.position if settings.inf_step else max(state.position, 0)
        kernel = self._kernel(local=position >= settings.global_steps - 1)
        pending = self.space.embed(self.history.latest_pending(MAX_FANTASIES))
        if (model := nodes.interpolate(kernel, pending)) is None:
            proposal, replaced = nodes.restore(kernel, pending, whole)
            state.removed += replaced
            return proposal or self._restart(domain, whole.rng)
        state.position = position + 1
        if position == settings.global_steps:
            state.position, state.cycles = INF_STEP, state.cycles + 1
        incumbent = whole.repair(self.history.points[best_rows(domain, self._rows())[:1]])[0]
        return iterate(settings, whole, model, incumbent, position)

    def _select_kernels(self, nodes: Nodes) -> None:
        selection, kernels = self.state.selection, self.kernels
        undecided = len(selection.local_winners) < self.settings.selection_rounds
        if undecided and len(kernels) > 1 and len(nodes.rows) > self.space.features.count + 2:
            selection.compare({label: nodes.interpolate(kernels[label]) for label in kernels})

    def _kernel(self, *, local: bool) -> RadialKernel:
        label = self.state.selection.choice(self.settings.selection_rounds, local=local)
        return self.kernels.get(label) or next(iter(self.kernels.values()))
