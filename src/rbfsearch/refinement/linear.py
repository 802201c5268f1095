"""The paper's refinement step: descent on a linear model of the nearest points (section 4.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import History, Proposal
from rbfsearch.refinement.chart import Chart
from rbfsearch.search.criteria import MIN_DISTANCE
from rbfsearch.search.domain import Domain
from rbfsearch.space.hypercube import RANK_TOLERANCE

DESCENT_STEP = "refinement"
GEOMETRY_STEP = "geometry"
STEPS = (DESCENT_STEP, GEOMETRY_STEP)

ROUNDINGS_A_DIMENSION = 10
MAX_ROUNDINGS = 500
# The most halvings of a step that the known rule forbids.
MAX_RETREATS = 4


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The paper's parameters of a refinement, which `MSRSM` documents."""

    min_radius: float = 1e-3
    radius_doublings: float = 2.0
    shrink_ratio: float = 0.2
    expand_ratio: float = 0.6
    accept_ratio: float = 0.1
    min_gradient: float = 1e-2


@dataclass
class Trial:
    """A proposed point whose result has not been read.

    Attributes
    ----------
    since : int
        The length of the history when it was proposed.
    expected : float
        The decrease that the model promised, in units.
    replaces : int or None
        For a geometry step, the row that it replaces.
    """

    since: int
    expected: float = 0.0
    replaces: int | None = None


@dataclass
class LinearRefinement:
    """One refinement under way.

    Attributes
    ----------
    centre : int
        The row of the history that is the iterate.
    others : list of int
        The other rows that the model interpolates, one for each column of the chart.
    radius : float
    unit : float
        Half the difference in loss that counts as 1.
    steps : int
        The points proposed so far, which its owner counts and limits.
    """

    centre: int
    others: list[int]
    radius: float
    unit: float
    steps: int = 0
    trial: Trial | None = None

    @classmethod
    def start(
        cls, domain: Domain, centre: int, rows: Indices, unit: float, rules: Rules
    ) -> LinearRefinement | None:
        """Build the model from the `rows` nearest to `centre`, unless there are too few."""
        history = domain.history
        chart = Chart(domain, history.points[centre])
        rows = rows[chart.covers(history.points[rows]) & np.isfinite(history.losses[rows, 0])]
        distances = np.linalg.norm(chart.offsets(history.points[rows]), axis=1)
        order = np.argsort(distances, kind="stable")
        nearest = order[distances[order] > 0][: chart.size]
        if not 0 < chart.size == len(nearest):
            return None
        middle = float(distances[nearest[max(chart.size // 2 - 1, 0)]])
        radius = max(middle, rules.min_radius * 2**rules.radius_doublings)
        return cls(centre, rows[nearest].tolist(), radius, unit)

    def propose(self, domain: Domain, rng: np.random.Generator, rules: Rules) -> Proposal | None:
        """Return the next point, or None if the refinement is over."""
        history = domain.history
        chart = Chart(domain, history.points[self.centre])
        points = history.points[[self.centre, *self.others]]
        same_pins = domain.matches(points).all() and chart.covers(points).all()
        if self.radius < rules.min_radius or chart.size != len(self.others) or not same_pins:
            return None
        offsets = chart.offsets(points[1:])
        proposal = self._repair_geometry(chart, offsets, rng)
        return proposal or self._descend(chart, offsets, rng, rules)

    def _repair_geometry(
        self, chart: Chart, offsets: Floats, rng: np.random.Generator
    ) -> Proposal | None:
        """Step in a direction that the points do not span, if there is one."""
        basis, triangle, pivots = qr(offsets.T, pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > RANK_TOLERANCE).sum())
        missing = basis[:, rank:]
        # A discrete variable may need a longer step than the radius to move at all.
        doublings = max(math.ceil(math.log2(math.sqrt(chart.size) / self.radius)), 0)
        lengths = np.outer(self.radius * 2.0 ** np.arange(doublings + 1), [1, -1]).reshape(-1, 1)
        for direction in missing.T:
            points = chart.nearest(lengths * direction, rng)
            novelty = np.linalg.norm(chart.offsets(points) @ missing, axis=1)
            if proposal := chart.domain.first(points[novelty > MIN_DISTANCE], GEOMETRY_STEP):
                self.trial = Trial(len(chart.domain.history), replaces=self.others[pivots[-1]])
                return proposal
        return None

    def _descend(
        self, chart: Chart, offsets: Floats, rng: np.random.Generator, rules: Rules
    ) -> Proposal | None:
        """Step against the model's gradient, projected at the bounds."""
        history = chart.domain.history
        rises = self._rises(history, self.others)
        if not np.isfinite(rises).all():
            return None
        gradient = np.linalg.lstsq(offsets, rises, rcond=None)[0]
        room = np.where(gradient > 0, -chart.lower, chart.upper)
        downhill = np.where(room > 0, -gradient, 0)
        slope = np.linalg.norm(downhill)
        if not rules.min_gradient < slope < np.inf:
            return None
        discrete = np.isfinite(chart.space.sizes[chart.domain.free]).any()
        count = min(ROUNDINGS_A_DIMENSION * chart.size, MAX_ROUNDINGS) if discrete else 1
        for retreat in range(MAX_RETREATS + 1):
            points = chart.roundings(downhill * self.radius / 2**retreat / slope, count, rng)
            moves = chart.offsets(points)
            changes = moves @ gradient
            useful = (changes < 0) & (np.linalg.norm(moves, axis=1) > MIN_DISTANCE)
            ranked = points[useful][np.argsort(changes[useful], kind="stable")]
            if proposal := chart.domain.first(ranked, DESCENT_STEP):
                expected = -chart.offsets(proposal.point[None])[0] @ gradient
                self.trial = Trial(len(history), float(expected))
                return proposal
        return None

    def _rises(self, history: History, rows: list[int]) -> Floats:
        """Return how far the losses of some rows lie above the iterate's, in units."""
        losses = history.losses[:, 0]
        return np.asarray((losses[rows] / 2 - losses[self.centre] / 2) / self.unit)

    def observe(self, history: History, rules: Rules) -> None:
        """Read the result of the trial, which is no longer pending; it may have been cancelled."""
        trial, self.trial = self.trial, None
        if trial is None:
            return
        later = range(trial.since, len(history))
        row = next((row for row in later if history.inside[row].step in STEPS), None)
        if row is None:
            return
        decrease = -self._rises(history, [row])[0]
        if not np.isfinite(decrease):
            self.radius /= 2
        elif trial.replaces is not None:
            self.others.remove(trial.replaces)
            self._take_in(history, row, move=decrease > 0)
        else:
            if decrease <= rules.shrink_ratio * trial.expected:
                self.radius /= 2
            elif decrease >= rules.expand_ratio * trial.expected:
                self.radius = min(2 * self.radius, math.sqrt(len(self.others)))
            self._take_in(history, row, move=decrease >= rules.accept_ratio * trial.expected)
            features = history.space.embed(history.points[[self.centre, *self.others]])
            del self.others[int(np.argmax(np.linalg.norm(features[1:] - features[0], axis=1)))]

    def _take_in(self, history: History, row: int, *, move: bool) -> None:
        if move and history.complete[row]:
            self.centre, row = row, self.centre
        self.others.append(row)
