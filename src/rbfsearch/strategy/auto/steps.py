"""The three steps of the default strategy: global, regional and local."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import nondominated
from rbfsearch.refinement.quadratic import Bowl, Curvature
from rbfsearch.refinement.region import TrustRegion
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import Criterion
from rbfsearch.search.domain import Domain
from rbfsearch.search.improvement import Prospect, hypervolume_improvement, improvement
from rbfsearch.search.shrinking import SparseMoves, refine_candidates
from rbfsearch.strategy.auto.outputs import Outputs
from rbfsearch.strategy.auto.ranking import rank
from rbfsearch.strategy.auto.survey import CONSTRAINTS, SUCCESS, Survey
from rbfsearch.surrogate.metric import TREND
from rbfsearch.surrogate.model import Model
from rbfsearch.surrogate.nodes import evenly
from rbfsearch.surrogate.noise import replicate_groups, smoothed
from rbfsearch.surrogate.values import half_gaps
from rbfsearch.surrogate.warping import LOCAL_WARPS, likeliest_warp

# The first round of a search: uniform points, and points scattered around the best few nodes.
UNIFORM_CANDIDATES = 100
SCATTERED_CANDIDATES = 200
LEADERS = 10
GLOBAL_MOVE = 0.25
# Half the side of a regional step's box is drawn from this range, in the logarithm.
REGION_RADII = (0.12, 0.55)
# No variable moves more than this many times further, or less far, than the typical one.
MAX_STRETCH = 3.0
# The local model's spread counts for less, since the other steps do the exploring.
LOCAL_DARING = 0.5
# Above this many variables, the local model borrows the global scales instead of learning a metric.
MAX_BENT_VARIABLES = 40
# Neighbours are sought among this many of the best rows and as many of the latest.
NEIGHBOUR_POOL = 300
MAX_TEMPORARY_NODES = 64
# Under noise, this many of the best points are evaluated again.
CONTENDERS = 2
# How far the hypervolume's reference lies beyond the front: shares of the front's own extent,
# and of the way from there to the worst values.
REFERENCE_BEYOND = 0.1
REFERENCE_TO_WORST = 0.2
# The most points of the front that are kept, by the number of objectives; boxes multiply with it.
MAX_FRONT = {2: 200, 3: 100, 4: 40}
MAX_FRONT_BEYOND = 12


@dataclass(frozen=True)
class LocalResult:
    """What a local step found.

    Attributes
    ----------
    points : ndarray
        Candidates, best first.
    promise : float
        Half the improvement expected of the first.
    shape : ndarray or None
        The metric for the next local step.
    """

    points: Floats
    promise: float
    shape: Floats | None


class Steps:
    """One suggestion's view of a search: its models, its best points and what is pending."""

    def __init__(self, survey: Survey, domain: Domain, rng: np.random.Generator) -> None:
        self.survey, self.domain, self.rng = survey, domain, rng
        self.history, self.space = domain.history, domain.space
        self.pending = self.history.latest_pending(MAX_TEMPORARY_NODES)
        rows, nodes = survey.outputs.rows, survey.outputs.nodes
        self.leaders = self._matching(
            rank(self.history, rows, survey.estimates(nodes) if survey.noisy else None)
        )

    def _matching(self, ranked: Indices) -> Indices:
        """Keep the rows that agree with what is fixed, if any do: only they can be improved on."""
        matching = self.domain.matches(self.history.points[ranked])
        return ranked[matching] if matching.any() else ranked

    def wide(self, *, regional: bool) -> Floats:
        """Return candidates from the global models, in the whole box or around a leader."""
        logs = self.survey.logs()[:TREND]
        stretch = np.exp(logs.mean() - logs).clip(1 / MAX_STRETCH, MAX_STRETCH)
        leaders = self.history.points[
            self._front() if len(self.history.signs) > 1 else self.leaders[:LEADERS]
        ]
        if regional:
            centre = self.rng.choice(leaders) if len(self.history.signs) > 1 else leaders[0]
            radii = np.exp(self.rng.uniform(*np.log(REGION_RADII))) * stretch
            moves = SparseMoves(Box(self.domain, self.rng, centre, radii), radii)
            candidates = moves.scatter(np.tile(centre, (SCATTERED_CANDIDATES, 1)), 1.6, octaves=4.3)
        else:
            moves = SparseMoves(Box(self.domain, self.rng), GLOBAL_MOVE * stretch)
            bias = 1 if len(self.history.signs) > 1 else 3
            picks = (self.rng.random(SCATTERED_CANDIDATES) ** bias * len(leaders)).astype(np.intp)
            scattered = moves.scatter(leaders[picks], 1 / GLOBAL_MOVE, octaves=5)
            candidates = np.vstack([moves.box.sample(UNIFORM_CANDIDATES), scattered])
        return refine_candidates(self._prospect(), self.domain, candidates, moves, self.pending)[0]

    def _front(self) -> Indices:
        complete = self.leaders[self.history.complete[self.leaders]]
        return (
            complete[nondominated(self.history.losses[complete])]
            if len(complete)
            else self.leaders[:1]
        )

    def _prospect(self) -> Prospect:
        survey, outputs = self.survey, self.survey.outputs
        constraints = survey.model(CONSTRAINTS) if outputs.constraints.size else None
        if constraints:
            constraints.assume(self.pending)
        seeking = constraints is not None and not self.history.complete[self.leaders[0]]
        success = survey.model(SUCCESS) if len(outputs.failures) else None
        flat = not outputs.gaps.any()
        return Prospect(None if seeking or flat else self._gain(), constraints, success)

    def _gain(self) -> Criterion:
        outputs, models = self.survey.outputs, self.survey.objectives()
        blanks = np.vstack([self.pending, outputs.failures])
        values = np.column_stack(
            [model.mean(outputs.nodes) if self.survey.noisy else model.values for model in models]
        )
        if len(models) == 1:
            target = float(values[outputs.rows == self.leaders[0]][0, 0])
            models[0].assume(blanks, least=-np.inf if outputs.constraints.size else target)
            return improvement(models[0], target)
        complete = np.isin(outputs.rows, self.leaders) & self.history.complete[outputs.rows]
        front = values[complete] if complete.any() else values
        front = front[nondominated(front)]
        nadir = front.max(axis=0)
        reference = nadir + REFERENCE_BEYOND * np.ptp(front, axis=0)
        reference += REFERENCE_TO_WORST * (values.max(axis=0) - nadir) + 1e-3
        front = front[evenly(len(front), MAX_FRONT.get(len(models), MAX_FRONT_BEYOND))]
        for model in models:
            model.assume(blanks)
        if len(blanks):
            guesses = np.column_stack([model.values[-len(blanks) :] for model in models])
            front = np.vstack([front, guesses[: MAX_FRONT.get(len(models), MAX_FRONT_BEYOND)]])
        return hypervolume_improvement(models, front, reference)

    def replicate(self) -> Floats:
        """Return the best few different points, the least often evaluated first."""
        points = self.history.points[self.leaders]
        groups = replicate_groups(points)
        firsts = np.unique(groups, return_index=True)[1][:CONTENDERS]
        order = np.argsort(np.bincount(groups)[:CONTENDERS], kind="stable")
        return self.domain.repair(points[firsts[order]], self.rng)

    def local(self, rows: Indices, shape: Floats | None) -> LocalResult | None:
        """Return candidates from a local model around the best point, if one can be built."""
        history, count = self.history, len(self.space.ordinal)
        ranked = self.leaders if self.survey.noisy else self._matching(rank(history, rows))
        pool = np.union1d(ranked[:NEIGHBOUR_POOL], rows[-NEIGHBOUR_POOL:])
        scales = self.survey.covariance("0").scales
        bent = count <= MAX_BENT_VARIABLES
        shape = np.eye(count) if shape is None and bent else shape
        metric = scales[:count] if shape is None else shape * np.exp(np.log(scales[:count]).mean())
        bowl = Bowl(self.space, history.points[ranked[0]], metric, scales[count:])
        bowl, nearest = bowl.shrunk_to_neighbours(history.points[pool])
        near = np.union1d(pool[nearest], ranked[:1])
        spikes = bowl.spikes(history.points[near], half_gaps(history.losses[near, 0]))
        outputs = Outputs(history, near, doubted=spikes & (near != ranked[0]))
        region = TrustRegion(bowl, self.domain, self.rng)
        if not outputs.gaps.any() or not region.moving.any():
            return None

        objective = Model(
            bowl, outputs.nodes, outputs.gaps - outputs.gaps[outputs.rows == ranked[0]]
        )
        if self.survey.noisy:
            objective = smoothed(objective, outputs.nodes)
        candidates, constraints = region.sample(), None
        if outputs.constraints.size:
            constraints = Model(bowl, outputs.nodes, outputs.constraints)
            constraints.assume(self.pending)
            candidates = np.vstack([candidates, region.boundary_step(objective, constraints)])
        elif self.survey.settings.warping:
            warp = LOCAL_WARPS[likeliest_warp(LOCAL_WARPS, objective.system, outputs.gaps[:, 0])]
            objective.fit(warp(outputs.gaps) - warp(outputs.gaps)[outputs.rows == ranked[0]])
        if constraints is None and shape is not None:
            curvature = Curvature(objective, count)
            newton = region.points(np.outer([1, 0.5, 0.25], curvature.newton_step()))
            candidates = np.vstack([candidates, newton])
            if len(outputs.rows) > count + 2 and self.survey.settings.learned_curvature:
                shape = curvature.bend(shape)
        target = float(objective.mean(bowl.centre[None])[0, 0]) if self.survey.noisy else 0.0
        objective.assume(np.vstack([self.pending, outputs.failures]), least=target)
        seeking = constraints is not None and not history.complete[ranked[0]]
        prospect = Prospect(
            None if seeking else improvement(objective, target, LOCAL_DARING),
            constraints,
            Model(bowl, outputs.points, outputs.success) if len(outputs.failures) else None,
        )
        points, scores = refine_candidates(prospect, self.domain, candidates, region, self.pending)
        promise = np.inf if seeking else outputs.unit * np.exp(-scores.min(initial=np.inf))
        return LocalResult(points, float(promise), shape)
