"""Restarts, which look outside the incumbent's basin while the main search is stalled.

A restart is a trust-region search from another point. One restart runs at a time, and it is dropped
as soon as it is unlikely to beat the incumbent.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.global_model import GlobalFit
from rbfsearch.strategy.auto.local_step import local_step
from rbfsearch.strategy.auto.schedule import LOCAL, RESTART
from rbfsearch.strategy.auto.trust_region import TrustRegion
from rbfsearch.surrogate.kernels import distances, squared_distances


@dataclass
class Restarts:
    """The restart under way, and where earlier ones began."""

    region: Annotated[TrustRegion | None, "trust region"] = None
    starts: Annotated[list[int], "results started from"] = field(default_factory=list)

    def observe(self, history: History, row: int) -> None:
        """Take note of a restart's result."""
        if self.region and self.region.center is not None:
            self.region.observe(history, row)
        elif self.region and not np.isnan(history.losses[row, 0]):
            self.region.center = row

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
        `ranked` holds the rows that a step may start from, best first.
        """
        if self.region and not self._is_worth_continuing(self.region, domain.history, ranked):
            self.region = None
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
