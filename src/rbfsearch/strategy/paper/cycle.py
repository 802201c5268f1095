"""The cycle that both of the paper's methods follow (its section 4).

A run is an initial design, then cycles of iteration steps with a refinement every few. A singular
system calls for restoration; if that fails, or the run stalls, a new run starts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.history import History, Proposal
from rbfsearch.refinement import linear
from rbfsearch.refinement.linear import LinearRefinement
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import nearness
from rbfsearch.search.domain import Domain
from rbfsearch.search.sampling import best_of_sample
from rbfsearch.strategy.base import Plan, Strategy
from rbfsearch.strategy.design import MAX_HYPERCUBE, shortfall
from rbfsearch.strategy.paper.iteration import INF_STEP, Iteration
from rbfsearch.strategy.paper.model import MAX_NODES, Nodes, candidate_kernels, estimate
from rbfsearch.strategy.paper.run import Run
from rbfsearch.surrogate.kernels import Kernel
from rbfsearch.surrogate.selection import Selection
from rbfsearch.surrogate.values import typical_gap

if TYPE_CHECKING:
    from rbfsearch.strategy.paper.settings import PaperSettings

MAX_TEMPORARY_NODES = 128
# Refinement has no limit on its steps past this share of the budget, or of the wait for a restart.
ENDGAME = 0.9
# A restart needs a budget of this many times the evaluations of a full design and a cycle.
RESTART_ROOM = 3
RESTORATION_SAMPLE = 1000


@dataclass
class PaperState:
    """What the paper's methods remember. The choice of kernel outlives a restart."""

    run: Run = field(default_factory=Run)
    selection: Selection = field(default_factory=Selection)


def design_size(n_features: int, *, parallel: bool) -> int:
    """Return the paper's size of the initial design (its section 4.1), but at least 2."""
    if parallel:
        share = 1.0 if n_features <= 20 else 0.75 if n_features <= 50 else 0.5
    else:
        share = 0.5 if n_features <= 20 else 0.4
    return max(math.floor(share * (n_features + 1) + 0.5), 2)


class PaperStrategy(Strategy):
    """The paper's algorithm, with either method's iteration step."""

    revision = 1
    state: PaperState

    def __init__(
        self, history: History, plan: Plan, settings: PaperSettings, iteration: Iteration
    ) -> None:
        super().__init__(history, plan)
        self.settings, self.iteration = settings, iteration
        if len(history.signs) > 1:
            raise self._refusal("several objectives")
        if plan.noisy:
            raise self._refusal("noisy=True")
        self.kernels = candidate_kernels(settings.kernel, settings.shape)
        self.state = PaperState()

    def _refusal(self, feature: str) -> ValueError:
        return ValueError(
            f"strategy {type(self.settings).__name__} does not support {feature}; "
            "use strategy='auto'"
        )

    def check_constraints(self) -> None:
        raise self._refusal("measured constraints")

    def predict(self, points: Floats) -> Floats:
        return estimate(self.history, self._kernel(local=False), points)[:, None]

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        history, run = self.history, self.state.run
        if history.n_pending > max(len(history), MAX_TEMPORARY_NODES):
            # Most points are pending, and a model of guesses adds nothing to a design.
            return run.design.propose(domain, rng, MAX_HYPERCUBE, centre=False)
        run.observe(history)
        pending = history.pending
        run.parallel |= bool(pending)
        points = np.array([proposal.point for proposal in pending])
        points = points.reshape(-1, self.space.dimension)
        if not run.designed:
            if missing := self._design_shortfall(domain, points):
                centre = not len(history) and not pending
                return run.design.propose(domain, rng, missing, centre=centre)
            run.designed = True
        run.design.queue.clear()
        waiting = any(proposal.step in linear.STEPS for proposal in pending)
        if not waiting and (proposal := self._refine(domain, rng)):
            return proposal
        if self._has_stalled():
            return self._restart(domain, rng)
        return self._iterate(Box(domain, rng), points[-MAX_TEMPORARY_NODES:])

    def _design_shortfall(self, domain: Domain, pending: Floats) -> int:
        """Return how many points the run lacks before it can be modelled."""
        run, plan = self.state.run, self.plan
        size = min(design_size(self.space.n_features, parallel=run.parallel), MAX_NODES)
        if plan.n_initial is not None and not run.first:
            size = plan.n_initial
        elif plan.budget is not None:
            size = min(size, plan.budget // 2)
        known = np.vstack([self.history.points[run.first :], pending])
        missing = max(size - len(known), 0)
        if not missing and len(known) < size + MAX_NODES:
            missing = shortfall(self.space.embed(known), size, domain.directions)
        can_model = np.isfinite(run.losses(self.history)).sum() >= 2
        return missing if missing or can_model else max(size, 2)

    def _has_stalled(self) -> bool:
        run, settings, budget = self.state.run, self.settings, self.plan.budget
        if run.position != INF_STEP or run.stalled < (settings.restart_after or math.inf):
            return False
        room = RESTART_ROOM * (self.space.n_features + settings.global_steps + 2)
        return budget is None or not 0 < budget - len(self.history) < room

    def _restart(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        self.state.run = Run(first=len(self.history), seen=len(self.history))
        return self.propose(domain, rng)

    def _refine(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Begin, continue or end refinement. None of its points is pending."""
        history, run, settings = self.history, self.state.run, self.settings
        refinement, run.refinement = run.refinement, None
        due = run.position == INF_STEP and run.cycles >= (settings.refinement_frequency or math.inf)
        if refinement is None and not due:
            return None
        best, steps = run.incumbent(domain), 0
        least = float(history.losses[best, 0])
        if refinement is not None:
            refinement.observe(history, settings)
            steps = refinement.steps
            found_elsewhere = history.inside[best].step not in linear.STEPS
            if found_elsewhere and least < history.losses[refinement.centre, 0]:
                refinement = None
        elif least >= run.refined:
            return None
        run.cycles = 0
        if steps >= settings.refinement_steps and not self._in_endgame():
            return None
        refinement = refinement or LinearRefinement.start(
            domain, best, run.rows(history), typical_gap(run.losses(history)), settings
        )
        if refinement and (proposal := refinement.propose(domain, rng, settings)):
            run.refinement, refinement.steps = refinement, steps + 1
            return proposal
        if refinement:
            run.refined = least
        return None

    def _in_endgame(self) -> bool:
        budget, patience = self.plan.budget or math.inf, self.settings.restart_after or math.inf
        ending = ENDGAME * budget <= len(self.history) < budget
        return ending or ENDGAME * patience <= self.state.run.stalled

    def _iterate(self, whole: Box, pending: Floats) -> Proposal | None:
        run, settings = self.state.run, self.settings
        nodes = Nodes(self.history, run.rows(self.history))
        if run.position == INF_STEP:
            self._select_kernels(nodes)
        position = run.position if settings.inf_step else max(run.position, 0)
        kernel = self._kernel(local=position >= settings.global_steps - 1)
        model = nodes.interpolate(kernel, pending)
        if model is None:
            return self._restore(whole, nodes, kernel, pending)
        run.position = position + 1
        if position == settings.global_steps:
            run.position, run.cycles = INF_STEP, run.cycles + 1
        incumbent = whole.repair(self.history.points[[run.incumbent(whole.domain)]])[0]
        return self.iteration.propose(whole, model, incumbent, position)

    def _select_kernels(self, nodes: Nodes) -> None:
        selection = self.state.selection
        enough = len(nodes.rows) > self.space.n_features + 2
        if enough and len(self.kernels) > 1 and selection.rounds < self.settings.selection_rounds:
            selection.compare(map(nodes.factorise, self.kernels), nodes.values)

    def _kernel(self, *, local: bool) -> Kernel:
        rounds = self.settings.selection_rounds
        return self.kernels[self.state.selection.choice(rounds, local=local)]

    def _restore(
        self, whole: Box, nodes: Nodes, kernel: Kernel, pending: Floats
    ) -> Proposal | None:
        """Swap a recent node for the point farthest from all others (paper, section 4.4).

        If temporary nodes alone make the system singular, no node is removed.
        """
        if nodes.factorise(kernel) is None:
            culprit = nodes.culprit(kernel)
            if culprit is None:
                return self._restart(whole.domain, whole.rng)
            self.state.run.removed.append(culprit)
        criterion = nearness(self.space, np.vstack([nodes.features, self.space.embed(pending)]))
        farthest = best_of_sample(criterion, whole, RESTORATION_SAMPLE)
        return whole.domain.first(farthest, "restoration")
