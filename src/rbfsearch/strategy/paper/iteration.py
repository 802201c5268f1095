"""The iteration step of each method (paper, section 4.2).

A position in the cycle is the paper's: -1 for InfStep, 0 to kappa - 1 for the global steps, and
kappa for the local step. Values are scaled to [0, 1], so the least is 0.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.history import Proposal
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import MIN_DISTANCE, Bumpiness, Estimate, Smooth, WeightedScore
from rbfsearch.search.domain import Domain
from rbfsearch.search.genetic import evolve
from rbfsearch.search.gradient import descend, descend_from_sample
from rbfsearch.search.sampling import best_of_sample
from rbfsearch.space.hypercube import affine_rank
from rbfsearch.surrogate.system import Interpolant

if TYPE_CHECKING:
    from rbfsearch.strategy.paper.settings import PaperSettings

INF_STEP = -1
# The least promised improvement for which the local step takes the surrogate's minimiser.
MIN_PROMISE = 1e-10
MIN_DISTANCE_WEIGHT = 0.05
# How far below the least value Gutmann's local step aims when the minimiser promises nothing.
LOCAL_TARGET = 1e-2
# Regis and Shoemaker's nu: a late step's box reaches this times the share of the cycle left.
BOX_SCALE = 0.5
REFERENCE_POINTS = 100
MAX_SAMPLED_VARIABLES = 30


class Iteration(ABC):
    """What both methods do at a position in the cycle."""

    def __init__(self, settings: PaperSettings) -> None:
        self.settings = settings

    def propose(
        self, whole: Box, model: Interpolant, incumbent: Floats, position: int
    ) -> Proposal | None:
        """Return the point that the step at `position` chooses."""
        domain, steps = whole.domain, self.settings.global_steps
        if position == steps:
            centre, least = _minimise(whole, model, incumbent)
            if proposal := _if_promising(domain, model, incumbent, centre, least):
                return proposal
        else:
            centre, least = self._anchor(whole, model, incumbent)
        left = max(steps - position, 1) / steps
        late = left <= 0.5 or position == steps
        box = Box(domain, whole.rng, centre, BOX_SCALE * left) if late else whole
        reference = np.vstack([centre, box.sample(REFERENCE_POINTS)])
        criterion = self._criterion(domain, model, reference, position, least)
        step = {INF_STEP: "exploration", steps: "local"}.get(position, "global")
        proposal = domain.first(self.solve(criterion, box), step)
        if proposal is None and late:
            return domain.first(self.solve(criterion, whole), step)
        return proposal

    def solve(self, criterion: Smooth, box: Box) -> Floats:
        """Return the points that the chosen solver finds, best first."""
        settings = self.settings
        if settings.search == "genetic":
            return evolve(criterion, box, settings.population, settings.generations)
        if settings.search == "sampling":
            variables = int(np.clip(box.domain.free.sum(), 1, MAX_SAMPLED_VARIABLES))
            return best_of_sample(criterion, box, settings.samples * variables)
        return descend_from_sample(criterion, box)

    def _anchor(self, whole: Box, model: Interpolant, incumbent: Floats) -> tuple[Floats, float]:
        """Return the point that a global step is built around, and its value."""
        return incumbent, 0.0

    @abstractmethod
    def _criterion(
        self, domain: Domain, model: Interpolant, reference: Floats, position: int, least: float
    ) -> Smooth:
        """Return the criterion of a step, given points of its box and the anchor's value."""


class MSRSMIteration(Iteration):
    """Weigh distance less and less as the cycle goes on (paper, section 4.2.2)."""

    def __init__(self, settings: PaperSettings, *, convex: bool = False) -> None:
        super().__init__(settings)
        self.convex = convex

    def weights(self, position: int) -> tuple[float, float]:
        """Return the weights of distance and of value."""
        if position == INF_STEP:
            return 1.0, 0.0
        alpha = max(1 - (position + 1) / self.settings.global_steps, MIN_DISTANCE_WEIGHT)
        return alpha, 1 - alpha if self.convex else 1.0

    def _criterion(
        self, domain: Domain, model: Interpolant, reference: Floats, position: int, least: float
    ) -> Smooth:
        return WeightedScore(domain.space, model, reference, *self.weights(position))


class GutmannIteration(Iteration):
    """Raise the target towards the surrogate's minimum as the cycle goes on (section 4.2.1)."""

    def target(self, values: Floats, position: int, least: float) -> float:
        """Return the target, given the nodes' values and the surrogate's minimum."""
        steps = self.settings.global_steps
        if position == INF_STEP:
            return -np.inf
        if position == steps:
            return least - LOCAL_TARGET * float(np.median(values))
        left = 1 - position / steps
        # The paper's f_max, ignoring more of the largest values at each step.
        largest = float(np.quantile(values, left, method="higher"))
        return least - left**2 * max(largest - least, 0)

    def _anchor(self, whole: Box, model: Interpolant, incumbent: Floats) -> tuple[Floats, float]:
        return _minimise(whole, model, incumbent)

    def _criterion(
        self, domain: Domain, model: Interpolant, reference: Floats, position: int, least: float
    ) -> Smooth:
        if _has_free_tail(domain, model, reference):
            weights = MSRSMIteration(self.settings).weights(position)
            return WeightedScore(domain.space, model, reference, *weights)
        return Bumpiness(domain.space, model, self.target(model.values, position, least))


def _minimise(whole: Box, model: Interpolant, incumbent: Floats) -> tuple[Floats, float]:
    """Return the paper's y*, the surrogate's minimiser, and its value."""
    estimate = Estimate(whole.space, model)
    minimiser = descend(estimate, whole, incumbent)
    return minimiser, float(estimate(minimiser[None])[0])


def _if_promising(
    domain: Domain, model: Interpolant, incumbent: Floats, minimiser: Floats, least: float
) -> Proposal | None:
    """Propose the minimiser if it promises to beat the incumbent, and is not almost a node."""
    features = domain.space.embed(np.vstack([incumbent, minimiser]))
    distance = np.linalg.norm(model.system.nodes - features[1], axis=1).min()
    if least < model(features)[0] - MIN_PROMISE and distance > MIN_DISTANCE:
        return domain.admit(minimiser, "local")
    return None


def _has_free_tail(domain: Domain, model: Interpolant, reference: Floats) -> bool:
    """Whether the nodes leave a linear tail undetermined, so that bumpiness means nothing."""
    system = model.system
    rank = len(system.nodes) - system.freedom
    if system.kernel.degree < 1 or rank > domain.space.n_features:
        return False
    return affine_rank(np.vstack([system.nodes, domain.space.embed(reference)])) > rank
