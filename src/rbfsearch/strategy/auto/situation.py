"""What every step of the default strategy starts from."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.search.criteria import Criterion
from rbfsearch.search.domain import Domain
from rbfsearch.search.improvement import improvement
from rbfsearch.strategy.auto.outputs import Outputs
from rbfsearch.strategy.auto.ranking import rank
from rbfsearch.strategy.auto.survey import Survey
from rbfsearch.surrogate.model import Model
from rbfsearch.surrogate.noise import replicate_groups

MAX_TEMPORARY_NODES = 64
# Under noise, this many of the best points are evaluated again.
CONTENDERS = 2


class Situation:
    """One suggestion's view of a search.

    Attributes
    ----------
    pending : ndarray of shape (count, dimension)
        The latest pending points.
    leaders : ndarray of int
        The rows of the global models' nodes, best first: by their estimates, under noise.
    """

    def __init__(self, survey: Survey, domain: Domain, rng: np.random.Generator) -> None:
        self.survey, self.domain, self.rng = survey, domain, rng
        self.history, self.space = domain.history, domain.space
        self.pending = self.history.latest_pending(MAX_TEMPORARY_NODES)
        estimates = survey.estimates(survey.outputs.nodes) if survey.noisy else None
        self.leaders = self.matching(rank(self.history, survey.outputs.rows, estimates))

    def matching(self, ranked: Indices) -> Indices:
        """Keep the rows that agree with what is fixed, if any do: only they can be improved on."""
        matching = self.domain.matches(self.history.points[ranked])
        return ranked[matching] if matching.any() else ranked

    def gain(self, model: Model, outputs: Outputs, row: int, daring: float) -> Criterion:
        """Return the criterion of improving on a row, after giving `model` its temporary nodes."""
        if self.survey.noisy:
            target = float(model.mean(self.history.points[[row]])[0, 0])
        else:
            target = float(model.values[outputs.rows == row][0, 0])
        blanks = np.vstack([self.pending, outputs.failures])
        if outputs.constraints.size:
            model.assume(blanks)  # Values below the target are usual where it is infeasible.
        else:
            if len(self.pending):
                # Believing that they will deliver lets the next point go further.
                target = min(target, float(model.mean(self.pending).min()))
            model.assume(blanks, least=target)
        return improvement(model, target, daring)

    def contenders(self) -> Floats:
        """Return the best few different points, the least often evaluated first."""
        points = self.history.points[self.leaders]
        groups = replicate_groups(points)
        firsts = np.unique(groups, return_index=True)[1][:CONTENDERS]
        order = np.argsort(np.bincount(groups)[:CONTENDERS], kind="stable")
        return self.domain.repair(points[firsts[order]], self.rng)
