"""The local step: a trust-region step on a quadratic model around the best point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.refinement.quadratic import Bowl, Curvature
from rbfsearch.refinement.region import TrustRegion
from rbfsearch.search.improvement import Prospect
from rbfsearch.search.shrinking import refine_candidates
from rbfsearch.strategy.auto.outputs import Outputs
from rbfsearch.strategy.auto.ranking import rank
from rbfsearch.strategy.auto.situation import Situation
from rbfsearch.surrogate.model import Model
from rbfsearch.surrogate.noise import smoothed
from rbfsearch.surrogate.values import half_gaps
from rbfsearch.surrogate.warping import LOCAL_WARPS, likeliest_warp

# The local model's spread counts for less, since the other steps do the exploring.
LOCAL_DARING = 0.7
# Above this many variables, the model borrows the global scales instead of learning a metric.
MAX_BENT_VARIABLES = 40
# Neighbours are sought among this many of the best rows and as many of the latest.
NEIGHBOUR_POOL = 300
NEWTON_SHARES = (1.0, 0.5, 0.25)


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


def local_step(situation: Situation, rows: Indices, shape: Floats | None) -> LocalResult | None:
    """Return candidates near the best of some rows, or None if no model can be built there."""
    history, survey, count = situation.history, situation.survey, len(situation.space.ordinal)
    if shape is None and count <= MAX_BENT_VARIABLES:
        shape = np.eye(count)
    succeeded = rows[~np.isnan(history.losses[rows, 0])]
    ranked = situation.leaders if survey.noisy else situation.matching(rank(history, succeeded))
    best = int(ranked[0])
    pool = np.union1d(ranked[:NEIGHBOUR_POOL], rows[-NEIGHBOUR_POOL:])
    bowl, outputs = _neighbourhood(situation, best, pool, shape)
    region = TrustRegion(bowl, situation.domain, situation.rng)
    if not outputs.gaps.any() or not region.moving.any():
        return None

    objective = _objective(situation, bowl, outputs, best)
    candidates, constraints = [region.sample()], None
    if outputs.constraints.size:
        constraints = Model(bowl, outputs.nodes, outputs.constraints)
        constraints.assume(situation.pending)
        candidates.append(region.boundary_step(objective, constraints))
    elif shape is not None:
        curvature = Curvature(objective, count)
        candidates.append(region.points(np.outer(NEWTON_SHARES, curvature.newton_step())))
        if len(outputs.rows) > count + 2 and survey.settings.learned_curvature:
            shape = curvature.bend(shape)

    seeking = constraints is not None and not history.complete[best]
    prospect = Prospect(
        None if seeking else situation.gain(objective, outputs, best, LOCAL_DARING),
        constraints,
        Model(bowl, outputs.points, outputs.success) if len(outputs.failures) else None,
    )
    points, scores = refine_candidates(
        prospect, situation.domain, np.vstack(candidates), region, situation.pending
    )
    promise = np.inf if seeking else outputs.unit * np.exp(-scores.min(initial=np.inf))
    return LocalResult(points, float(promise), shape)


def _neighbourhood(
    situation: Situation, best: int, pool: Indices, shape: Floats | None
) -> tuple[Bowl, Outputs]:
    """Return the local coordinates around a row, and the results at its nearest neighbours."""
    history, count = situation.history, len(situation.space.ordinal)
    ordinal, choices = np.split(situation.survey.covariance("0").scales, [count])
    metric = ordinal if shape is None else shape * np.exp(np.log(ordinal).mean())
    bowl = Bowl(situation.space, history.points[best], metric, choices)
    bowl, nearest = bowl.shrunk_to_neighbours(history.points[pool])
    near = np.union1d(pool[nearest], [best])
    spikes = bowl.spikes(history.points[near], half_gaps(history.losses[near, 0]))
    return bowl, Outputs(history, near, doubted=spikes & (near != best))


def _objective(situation: Situation, bowl: Bowl, outputs: Outputs, best: int) -> Model:
    """Return the local model of the objective, whose value at the centre is zero."""
    centre = outputs.rows == best
    model = Model(bowl, outputs.nodes, outputs.gaps - outputs.gaps[centre])
    if situation.survey.noisy:
        model = smoothed(model, outputs.nodes)
    if situation.survey.settings.warping and not outputs.constraints.size:
        warp = LOCAL_WARPS[likeliest_warp(LOCAL_WARPS, model.system, outputs.gaps[:, 0])]
        values = warp(outputs.gaps)
        model.fit(values - values[centre])
    return model
