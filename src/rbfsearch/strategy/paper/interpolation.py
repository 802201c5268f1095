"""What the paper's methods interpolate, and how they repair a singular system."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.history import History, Proposal
from rbfsearch.search.box import Box
from rbfsearch.search.population import sampling_search
from rbfsearch.strategy.incumbent import rank
from rbfsearch.strategy.paper.criteria import MIN_DISTANCE
from rbfsearch.surrogate.kernels import RadialKernel, distances
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.nodes import select_nodes, separated
from rbfsearch.surrogate.system import Factorization
from rbfsearch.surrogate.transforms import gaps, median_gap

MAX_NODES = 250
# The paper's thresholds compare magnitudes, and so depend on the objective's units and offset.
# Here the thresholds are multiples of a unit, which is this quantile of the positive gaps.
UNIT_QUANTILE = 0.1
CLIP_ABOVE = 1e3
LOG_ABOVE = 1e6
# Restoration tries this many of the newest nodes, since each try is a factorization.
MAX_REMOVALS_TRIED = 16
RESTORATION_SAMPLE = 1000


def scale_values(losses: Floats) -> Floats:
    """Map losses to [0, 1], keeping their order; failures become 1 (paper, section 4).

    If the largest gap exceeds `CLIP_ABOVE` units, gaps above the median are clipped to the median.
    If the median exceeds `LOG_ABOVE` units, the scale is logarithmic.
    """
    losses = losses / 4  # Only ratios matter, and now no sum of two gaps can overflow.
    values = gaps(losses)
    positive = np.sort(values[values > 0])
    if len(positive):
        unit, median = positive[int(UNIT_QUANTILE * len(positive))], median_gap(losses)
        if positive[-1] / CLIP_ABOVE > unit:
            values = np.minimum(values, median)
        if median / LOG_ABOVE > unit:
            values = np.log(values + unit) - np.log(unit)
        values = values / np.nanmax(values)
    return np.where(np.isnan(values), 1.0, values)


class Nodes:
    """At most `MAX_NODES` of some rows of the history, no two closer than `MIN_DISTANCE`.

    Attributes
    ----------
    rows : ndarray of int, shape (k,)
        Best first.
    features : ndarray of shape (k, n)
    values : ndarray of shape (k, 1)
        Scaled to [0, 1].
    """

    def __init__(self, history: History, rows: Indices) -> None:
        rows = select_nodes(rank(history, rows), MAX_NODES)
        features = history.space.embed(history.points[rows])
        apart = separated(features, MIN_DISTANCE)
        self.rows, self.features = rows[apart], features[apart]
        self.values = scale_values(history.losses[self.rows, 0])[:, None]

    def interpolate(
        self, kernel: RadialKernel, pending: Floats | None = None
    ) -> Surrogate[RadialKernel] | None:
        """Return the surrogate, or None if its system is singular.

        The features `pending` are fantasy points, at no less than the least value (section 4.6).
        """
        try:
            model = Surrogate(kernel, self.features, self.values)
            if pending is None or not len(pending):
                return model
            apart = separated(np.vstack([self.features, pending]), MIN_DISTANCE)
            return model.with_fantasies(pending[apart[len(self.rows) :]], floor=0.0)
        except np.linalg.LinAlgError:
            return None

    def restore(
        self, kernel: RadialKernel, pending: Floats, box: Box
    ) -> tuple[Proposal | None, list[int]]:
        """Return the point farthest from all others, and the row that it replaces (section 4.4).

        The replaced row is the newest node, other than the best, without which the system is
        solvable. If there is no such node, no point is returned. If only the fantasy points make
        the system singular, no row is replaced.
        """
        removals = [[node] for node in 1 + np.argsort(-self.rows[1:])[:MAX_REMOVALS_TRIED]]
        for removed in [[], *removals]:
            with suppress(np.linalg.LinAlgError):
                Factorization(kernel, others := np.delete(self.features, removed, axis=0))
                break
        else:
            return None, []
        others, embed = np.vstack([others, pending]), box.space.embed
        farthest = sampling_search(lambda x: -distances(embed(x), others), box, RESTORATION_SAMPLE)
        return box.domain.first(farthest, "restoration"), self.rows[removed].tolist()
