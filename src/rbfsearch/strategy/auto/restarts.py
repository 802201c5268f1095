"""Restarts, which look outside the incumbent's basin while the main search is stalled.

A restart is either a trust-region search from another point, or a global search in which one
categorical variable is held at another choice than the incumbent's. One restart runs at a time, and
it is dropped as soon as it is unlikely to beat the incumbent.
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

Choice = tuple[int, float]  # The column of an unordered variable, and the coordinate of a choice.


@dataclass
class Restarts:
    """The restart under way, which has a `region` or a `choice`, and where earlier ones began."""

    region: Annotated[TrustRegion | None, "trust region"] = None
    choice: Annotated[Choice | None, "choice"] = None
    progress: Annotated[Schedule, "progress with that choice"] = field(default_factory=Schedule)
    starts: Annotated[list[int], "results started from"] = field(default_factory=list)
    tried_choices: Annotated[list[Choice], "choices tried"] = field(default_factory=list)

    def observe(self, history: History, row: int, loss: float) -> None:
        """Take note of a restart's result. Its loss is infinite if it is not feasible."""
        if self.choice:
            self.progress.observe(GLOBAL, loss)
        elif self.region and self.region.center is not None:
            self.region.observe(history, row)
        elif self.region and not np.isnan(history.losses[row, 0]):
            self.region.center = row

    def confine(
        self, domain: Domain, ranked: Indices, patience: float, rng: np.random.Generator
    ) -> Domain | None:
        """Return the domain confined to the restart's choice, or None for a trust-region restart.

        A restart that is finished is dropped first. A new one has another choice half of the time.
        `ranked` holds the rows that a step may start from, best first.
        """
        if self.region and not self._is_worth_continuing(self.region, domain.history, ranked):
            self.region = None
        if self.progress.since_large_gain > patience:
            self.choice = None
        if not self.region and not self.choice and rng.random() < 0.5:
            self.choice, self.progress = self._next_choice(domain, ranked), Schedule()
            self.tried_choices += [self.choice] if self.choice else []
        return domain.confined(*self.choice) if self.choice else None

    def _next_choice(self, domain: Domain, ranked: Indices) -> Choice | None:
        """Return the least tried choice that is not the incumbent's.

        Among equals, a choice without results comes first, and then the one with the best result.
        """
        space, points = domain.space, domain.history.points[ranked]
        best_ranks = {
            (column, level): int(np.argmax(points[:, column] == level))
            for column in np.flatnonzero(space.unordered & domain.free).tolist()
            for level in islice(space.axes[column].levels(), const.MAX_RESTART_CHOICES)
            if level != points[0, column] and not np.isnan(points[0, column])
        }
        return min(
            best_ranks, key=lambda c: (self.tried_choices.count(c), best_ranks[c]), default=None
        )

    @staticmethod
    def _is_worth_continuing(region: TrustRegion, history: History, ranked: Indices) -> bool:
        """Whether a region is still wide, and not in a basin that a local search has explored.

        If another step has found a better point in the region's basin, the region moves there.
        """
        if region.center not in ranked[1:] or region.radius < const.RESTART_MIN_RADIUS:
            return False
        position = int(np.argmax(ranked == region.center))
        features = _features(history, ranked[: position + 1])
        near = ranked[:position][distances(features[:-1], features[-1:]) < const.SAME_BASIN]
        if any(history.modeled[row].step in (LOCAL, RESTART) for row in near.tolist()):
            return False
        region.center = int(near[0] if len(near) else ranked[position])
        return True

    def descend(
        self, domain: Domain, ranked: Indices, fit: GlobalFit, rng: np.random.Generator
    ) -> Proposal | None:
        """Return the next point of the trust region, or else the first point of a new one.

        A new region starts from an earlier result or from an unexplored place, with equal chances.
        """
        self.choice = None
        if self.region and (proposal := local_step(self.region, fit, domain, rng, RESTART)):
            return proposal
        history, self.region = domain.history, TrustRegion()
        if rng.random() < 0.5 and (start := self._next_start(history, ranked, fit)) is not None:
            self.region.center = start
            self.starts.append(start)
            return local_step(self.region, fit, domain, rng, RESTART)
        points = domain.sample(const.RESTART_DRAWS, rng)
        inner = const.RESTART_MARGIN + (1 - 2 * const.RESTART_MARGIN) * points
        points = domain.repair(np.where(domain.space.unordered, points, inner), rng)
        squared = squared_distances(
            domain.space.embed(points), domain.space.embed(history.points[ranked])
        )
        remoteness = squared.min(axis=1)
        # Prefer cheap places. A point is taken to cost what its nearest result did.
        if history.has_costs:
            costs = history.charges()[ranked[squared.argmin(axis=1)]]
            remoteness = remoteness / (costs / (costs.max() or 1) + 1e-3).round(6)
        return domain.first(points[np.argsort(-remoteness)], RESTART)

    def _next_start(self, history: History, ranked: Indices, fit: GlobalFit) -> int | None:
        """Return the best result that is far from any better one, and is from no local search.

        This is the rule of multi-level single linkage (Rinnooy Kan and Timmer 1987).
        """
        rows, space = ranked[: const.MAX_RESTART_RESULTS], history.space
        scaled = _features(history, rows) / np.exp(
            fit.log_lengths(space)[space.features.owners] / 2
        )
        squared = squared_distances(scaled, scaled)
        squared[np.triu_indices(len(rows))] = np.inf
        used = [r in self.starts or history.modeled[r].step in (LOCAL, RESTART) for r in rows]
        remoteness = np.where(used, 0, squared.min(axis=1))[1:]
        return (
            int(rows[1 + np.argmax(remoteness > remoteness.max() / 2)])
            if remoteness.any()
            else None
        )


def _features(history: History, rows: Indices) -> Floats:
    """Return features scaled so that a distance is the root-mean-square offset per variable."""
    return np.asarray(history.space.embed(history.points[rows]) / history.space.dimension**0.5)
