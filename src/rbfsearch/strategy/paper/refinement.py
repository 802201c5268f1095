"""The paper's refinement step: descent on a linear model of the nearest points (section 4.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.linalg import qr

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.space.hypercube import RANK_TOLERANCE
from rbfsearch.strategy.paper.coordinates import LocalCoordinates
from rbfsearch.strategy.paper.criteria import MIN_DISTANCE
from rbfsearch.strategy.paper.settings import PaperSettings
from rbfsearch.surrogate.transforms import median_gap

REFINEMENT_STEPS = DESCENT_STEP, GEOMETRY_STEP = "refinement", "geometry"
# A step in discrete variables is the best of this many random roundings.
ROUNDINGS_PER_DIMENSION = 10
MAX_ROUNDINGS = 500
# A step whose point is taken or forbidden is halved at most this many times.
MAX_BACKTRACKS = 4


@dataclass
class Refinement:
    """One refinement under way. Rows are those of the history.

    The linear model interpolates the center and one other row per independent direction. The
    last three fields describe the proposed point whose result has not been read yet.
    """

    center: Annotated[int, "iterate"]
    others: Annotated[list[int], "other results in the model"]
    radius: Annotated[float, "trust radius"]
    unit: Annotated[float, "unit of loss"]
    steps: Annotated[int, "points proposed"] = 0
    since: Annotated[int | None, "results before the step"] = None
    expected: Annotated[float, "expected decrease"] = 0.0
    replaces: Annotated[int | None, "result that a geometry step replaces"] = None

    @classmethod
    def start(
        cls, domain: Domain, center: int, rows: Indices, settings: PaperSettings
    ) -> Refinement | None:
        """Build the model from the `rows` nearest to `center`, unless there are too few."""
        history = domain.history
        coords = LocalCoordinates(domain, history.points[center])
        unit = median_gap(history.losses[rows, 0]) or 1.0
        rows = rows[domain.contains(rows)]
        rows = rows[coords.covers(history.points[rows]) & np.isfinite(history.losses[rows, 0])]
        distances = np.linalg.norm(coords.offsets(history.points[rows]), axis=1)
        order = np.argsort(distances, kind="stable")
        nearest = order[distances[order] > 0][: coords.size]
        if not 0 < coords.size == len(nearest):
            return None
        middle = float(distances[nearest[max(coords.size // 2 - 1, 0)]])
        radius = max(middle, settings.min_radius * 2**settings.radius_doublings)
        return cls(center, rows[nearest].tolist(), radius, unit)

    def propose(
        self, domain: Domain, rng: np.random.Generator, settings: PaperSettings
    ) -> Proposal | None:
        """Return the next point, or None if the refinement is over."""
        history = domain.history
        coords = LocalCoordinates(domain, history.points[self.center])
        points = history.points[rows := np.array([self.center, *self.others])]
        same_pins = domain.contains(rows).all() and coords.covers(points).all()
        if self.radius < settings.min_radius or coords.size != len(self.others) or not same_pins:
            return None
        offsets = coords.offsets(points[1:])
        proposal = self._repair_geometry(coords, offsets, rng)
        return proposal or self._descend(coords, offsets, rng, settings)

    def _repair_geometry(
        self, coords: LocalCoordinates, offsets: Floats, rng: np.random.Generator
    ) -> Proposal | None:
        """Step in a direction that the points do not span, if there is one."""
        basis, triangle, pivots = qr((offsets @ coords.tangents).T, pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > RANK_TOLERANCE).sum())
        missing = coords.tangents @ basis[:, rank:]
        # A discrete variable may need a longer step than the radius to move at all.
        doublings = max(math.ceil(math.log2(math.sqrt(coords.size) / self.radius)), 0)
        lengths = np.outer(self.radius * 2.0 ** np.arange(doublings + 1), [1, -1]).reshape(-1, 1)
        for direction in missing.T:
            points = coords.nearest(lengths * direction, rng)
            new_extent = np.linalg.norm(coords.offsets(points) @ missing, axis=1)
            if proposal := coords.domain.first(points[new_extent > MIN_DISTANCE], GEOMETRY_STEP):
                self.since, self.replaces = len(coords.domain.history), self.others[pivots[-1]]
                return proposal
        return None

    def _descend(
        self,
        coords: LocalCoordinates,
        offsets: Floats,
        rng: np.random.Generator,
        settings: PaperSettings,
    ) -> Proposal | None:
        """Step against the model's gradient, projected at the bounds."""
        history = coords.domain.history
        rises = self._rises(history, self.others)
        if not np.isfinite(rises).all():
            return None
        gradient = np.linalg.lstsq(offsets, rises, rcond=None)[0].astype(float)
        downhill = coords.project_direction(-gradient)
        slope = np.linalg.norm(downhill)
        if not settings.min_gradient < slope < np.inf:
            return None
        discrete = np.isfinite(coords.space.sizes[coords.domain.free]).any()
        count = min(ROUNDINGS_PER_DIMENSION * coords.size, MAX_ROUNDINGS) if discrete else 1
        for halvings in range(MAX_BACKTRACKS + 1):
            points = coords.roundings(downhill * self.radius / 2**halvings / slope, count, rng)
            moves = coords.offsets(points)
            changes = moves @ gradient
            useful = (changes < 0) & (np.linalg.norm(moves, axis=1) > MIN_DISTANCE)
            ranked = points[useful][np.argsort(changes[useful], kind="stable")]
            if proposal := coords.domain.first(ranked, DESCENT_STEP):
                self.expected = float(-coords.offsets(proposal.point[None])[0] @ gradient)
                self.since, self.replaces = len(history), None
                return proposal
        return None

    def _rises(self, history: History, rows: list[int]) -> Floats:
        """Return how far the losses of some rows lie above the iterate's, divided by `unit`."""
        losses = history.losses[:, 0]
        return np.asarray((losses[rows] - losses[self.center]) / self.unit)

    def observe(self, history: History, settings: PaperSettings) -> None:
        """Read the result of the step, which is no longer pending; it may have been cancelled."""
        later = range(self.since or len(history), len(history))
        self.since = None
        row = next((row for row in later if history.modeled[row].step in REFINEMENT_STEPS), None)
        if row is None:
            return
        decrease = -self._rises(history, [row])[0]
        if not np.isfinite(decrease):
            self.radius /= 2
        elif self.replaces is not None:
            self.others.remove(self.replaces)
            self._add_row(history, row, move=decrease > 0)
        else:
            if decrease <= settings.shrink_ratio * self.expected:
                self.radius /= 2
            elif decrease >= settings.expand_ratio * self.expected:
                self.radius = min(2 * self.radius, math.sqrt(len(self.others)))
            self._add_row(history, row, move=decrease >= settings.accept_ratio * self.expected)
            features = history.space.embed(history.points[[self.center, *self.others]])
            del self.others[int(np.argmax(np.linalg.norm(features[1:] - features[0], axis=1)))]

    def _add_row(self, history: History, row: int, *, move: bool) -> None:
        """Add a row to the model. With `move`, it becomes the iterate unless it is infeasible."""
        if move and history.complete[row]:
            self.center, row = row, self.center
        self.others.append(row)
