"""Ways out of the incumbent's basin, taken one after another while the search is stalled.

A restart is a trust-region search from another point, or a search among the points that have
another choice than the incumbent. Each is dropped as soon as it is plain that it will not win.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_step import local_step
from rbfsearch.strategy.auto.schedule import GLOBAL, LOCAL, RESTART, Schedule
from rbfsearch.strategy.auto.trust_region import TrustRegion
from rbfsearch.surrogate.kernels import distances, squared_distances

Branch = tuple[int, float]  # The column of an unordered variable, and one of its coordinates.

# Limits on the work: the best results, and the choices of a variable, that are considered.
MAX_STARTS, MAX_CHOICES = 200, 100
# Random points, of which the farthest from all results is a new start.
DRAWS = 8
# Those keep this far from the walls, where the farthest points would otherwise be.
MARGIN = 0.1


@dataclass
class Restarts:
    """The restart under way, which is a `region` or a `branch`, and where earlier ones began."""

    region: Annotated[TrustRegion | None, "trust region"] = None
    branch: Annotated[Branch | None, "choice"] = None
    progress: Annotated[Schedule, "progress with that choice"] = field(default_factory=Schedule)
    starts: Annotated[list[int], "results started from"] = field(default_factory=list)
    branches: Annotated[list[Branch], "choices tried"] = field(default_factory=list)

    def observe(self, history: History, row: int, loss: float) -> None:
        """Take note of a restart's result. Its loss is infinite if it is not feasible."""
        if self.branch:
            self.progress.observe(GLOBAL, loss)
        elif self.region and self.region.center is not None:
            self.region.observe(history, row)
        elif self.region and not np.isnan(history.losses[row, 0]):
            self.region.center = row

    def confine(
        self, domain: Domain, ranked: Indices, patience: float, rng: np.random.Generator
    ) -> Domain | None:
        """Return the branch to search next, or None if it is a trust region's turn.

        `ranked` holds the rows to build on, best first.
        """
        if self.region and not self._is_alive(self.region, domain.history, ranked):
            self.region = None
        if self.progress.since_large_gain > patience:
            self.branch = None
        if not self.region and not self.branch and rng.random() < 0.5:
            self.branch, self.progress = self._next_branch(domain, ranked), Schedule()
            self.branches += [self.branch] if self.branch else []
        return domain.confined(*self.branch) if self.branch else None

    def _next_branch(self, domain: Domain, ranked: Indices) -> Branch | None:
        """Return the least tried choice; among those, an unseen one or that of the best result."""
        space, points = domain.space, domain.history.points[ranked]
        places = {
            (column, level): int(np.argmax(points[:, column] == level))
            for column in np.flatnonzero(space.unordered & domain.free).tolist()
            for level in islice(space.axes[column].levels(), MAX_CHOICES)
            if level != points[0, column] and not np.isnan(points[0, column])
        }
        return min(places, key=lambda b: (self.branches.count(b), places[b]), default=None)

    @staticmethod
    def _is_alive(region: TrustRegion, history: History, ranked: Indices) -> bool:
        """Whether a region is still wide, and not next to a better point of an earlier descent."""
        if region.center not in ranked[1:] or region.radius < const.LAST_RADIUS:
            return False
        place = int(np.argmax(ranked == region.center))
        features = _features(history, ranked[: place + 1])
        near = ranked[:place][distances(features[:-1], features[-1:]) < const.SAME_BASIN]
        if any(history.modeled[row].step in (LOCAL, RESTART) for row in near.tolist()):
            return False
        region.center = int(near[0] if len(near) else ranked[place])
        return True

    def descend(
        self, domain: Domain, ranked: Indices, fit: GlobalFit, rng: np.random.Generator
    ) -> Proposal | None:
        """Return the next point of the trust region, or else the first of a new one."""
        self.branch = None
        if self.region and (proposal := local_step(self.region, fit, domain, rng, RESTART)):
            return proposal
        history, self.region = domain.history, TrustRegion()
        if rng.random() < 0.5 and (start := self._next_start(history, ranked, fit)) is not None:
            self.region.center = start
            self.starts.append(start)
            return local_step(self.region, fit, domain, rng, RESTART)
        points = domain.sample(DRAWS, rng)
        inner = MARGIN + (1 - 2 * MARGIN) * points
        points = domain.repair(np.where(domain.space.unordered, points, inner), rng)
        squared = squared_distances(
            domain.space.embed(points), domain.space.embed(history.points[ranked])
        )
        room = squared.min(axis=1)
        if history.has_costs:  # A start costs about what the result nearest to it did.
            costs = history.charges()[ranked[squared.argmin(axis=1)]]
            room = room / (costs / (costs.max() or 1) + 1e-3).round(6)
        return domain.first(points[np.argsort(-room)], RESTART)

    def _next_start(self, history: History, ranked: Indices, fit: GlobalFit) -> int | None:
        """Return the best result that is far from any better one, and was no part of a descent.

        This is the rule of multi-level single linkage (Rinnooy Kan and Timmer 1987).
        """
        rows, space = ranked[:MAX_STARTS], history.space
        scaled = _features(history, rows) / np.exp(
            fit.log_lengths(space)[space.features.owners] / 2
        )
        squared = squared_distances(scaled, scaled)
        squared[np.triu_indices(len(rows))] = np.inf
        used = [r in self.starts or history.modeled[r].step in (LOCAL, RESTART) for r in rows]
        room = np.where(used, 0, squared.min(axis=1))[1:]
        return int(rows[1 + np.argmax(room > room.max() / 2)]) if room.any() else None


def _features(history: History, rows: Indices) -> Floats:
    """Return features between which a distance is about the mean offset per variable."""
    return np.asarray(history.space.embed(history.points[rows]) / history.space.dimension**0.5)
