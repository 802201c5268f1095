"""The global and the regional step, which follow the global models."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.history import nondominated
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import Criterion
from rbfsearch.search.improvement import Prospect, hypervolume_improvement
from rbfsearch.search.shrinking import SparseMoves, refine_candidates
from rbfsearch.strategy.auto.situation import Situation
from rbfsearch.strategy.auto.survey import CONSTRAINTS, SUCCESS
from rbfsearch.surrogate.metric import TREND
from rbfsearch.surrogate.nodes import evenly

# The first round of a search: uniform points, and points scattered around the best few nodes.
UNIFORM_CANDIDATES = 100
SCATTERED_CANDIDATES = 200
LEADERS = 10
GLOBAL_MOVE = 0.25
# The spread counts for more, since parameters fitted to few points make a model too sure.
WIDE_DARING = 1.25
# Half the side of a regional step's box is drawn from this range, in the logarithm.
REGION_RADII = (0.12, 0.55)
# No variable moves more than this many times further, or less far, than the typical one.
MAX_STRETCH = 3.0
# How far the hypervolume's reference lies beyond the front: a share of the front's own extent, a
# share of the way from there to the worst values, and a little more in case both are zero.
REFERENCE_BEYOND = 0.1
REFERENCE_TO_WORST = 0.2
REFERENCE_LEAST = 1e-3
# The most points of the front that are kept, by the number of objectives; boxes multiply with it.
MAX_FRONT = {2: 200, 3: 100, 4: 40}
MAX_FRONT_BEYOND = 12


def global_step(situation: Situation) -> Floats:
    """Return candidates from the whole box, best first."""
    moves = SparseMoves(Box(situation.domain, situation.rng), GLOBAL_MOVE * _stretch(situation))
    origins = _origins(situation, SCATTERED_CANDIDATES, LEADERS)
    scattered = moves.scatter(origins, 1 / GLOBAL_MOVE, octaves=5)
    return _search(situation, np.vstack([moves.box.sample(UNIFORM_CANDIDATES), scattered]), moves)


def regional_step(situation: Situation) -> Floats:
    """Return candidates from a box around the best point, best first."""
    centre = _origins(situation, 1, 1)[0]
    radii = np.exp(situation.rng.uniform(*np.log(REGION_RADII))) * _stretch(situation)
    moves = SparseMoves(Box(situation.domain, situation.rng, centre, radii), radii)
    origins = np.tile(centre, (SCATTERED_CANDIDATES, 1))
    return _search(situation, moves.scatter(origins, 1.6, octaves=4.3), moves)


def _stretch(situation: Situation) -> Floats:
    """Return each variable's learned length, relative to the typical one."""
    logs = situation.survey.logs()[:TREND]
    return np.asarray(np.exp(logs.mean() - logs).clip(1 / MAX_STRETCH, MAX_STRETCH))


def _origins(situation: Situation, count: int, among: int) -> Floats:
    """Draw points from the best `among` leaders, favouring the first, or evenly from a front."""
    history, rows = situation.history, situation.leaders
    draws = situation.rng.random(count)
    if len(history.signs) > 1 and history.complete[rows[0]]:
        rows = rows[history.complete[rows]]
        rows = rows[nondominated(history.losses[rows])]
    else:
        rows, draws = rows[:among], draws**3
    return history.points[rows[(draws * len(rows)).astype(np.intp)]]


def _search(situation: Situation, candidates: Floats, moves: SparseMoves) -> Floats:
    survey, outputs, best = situation.survey, situation.survey.outputs, situation.leaders[0]
    constraints = survey.model(CONSTRAINTS) if outputs.constraints.size else None
    if constraints is not None:
        constraints.assume(situation.pending)
    if not outputs.gaps.any() or (constraints is not None and not situation.history.complete[best]):
        gain = None
    elif len(situation.history.signs) == 1:
        gain = situation.gain(survey.model("0"), outputs, int(best), WIDE_DARING)
    else:
        gain = _front_gain(situation)
    prospect = Prospect(gain, constraints, survey.model(SUCCESS) if len(outputs.failures) else None)
    return refine_candidates(prospect, situation.domain, candidates, moves, situation.pending)[0]


def _front_gain(situation: Situation) -> Criterion:
    """Return the criterion of adding hypervolume to the front, pending points included."""
    survey, outputs, models = (
        situation.survey,
        situation.survey.outputs,
        situation.survey.objectives(),
    )
    values = np.hstack([m.mean(outputs.nodes) if survey.noisy else m.values for m in models])
    eligible = np.isin(outputs.rows, situation.leaders) & situation.history.complete[outputs.rows]
    front = values[eligible] if eligible.any() else values
    front = front[nondominated(front)]
    nadir = front.max(axis=0)
    reference = nadir + REFERENCE_BEYOND * np.ptp(front, axis=0) + REFERENCE_LEAST
    reference += REFERENCE_TO_WORST * (values.max(axis=0) - nadir)

    most = MAX_FRONT.get(len(models), MAX_FRONT_BEYOND)
    for model in models:
        model.assume(np.vstack([situation.pending, outputs.failures]))
    guesses = np.hstack([model.values[len(values) :][:most] for model in models])
    front = np.vstack([front[evenly(len(front), most)], guesses])
    return hypervolume_improvement(models, front, reference)
