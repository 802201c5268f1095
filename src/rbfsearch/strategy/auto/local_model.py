"""The local surrogates around one result: their nodes, their warp and their kernels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.history import History
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.local_kernel import LocalKernel, Metric
from rbfsearch.strategy.auto.outputs import OBJECTIVE, Outputs, likeliest_warp, warped
from rbfsearch.strategy.incumbent import rank
from rbfsearch.surrogate.kernels import TINY, squared_norms
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.nodes import select_nodes
from rbfsearch.surrogate.outliers import find_outliers
from rbfsearch.surrogate.transforms import gaps

LocalSurrogate = Surrogate[LocalKernel]

# Multiplying a term of the kernel by this factor makes the other terms negligible.
DOMINANT = 1e7
# The step of the forward difference that gives a warp's slope.
DIFFERENCE = 1e-6


class LocalModel:
    """The local surrogates around a successful row of the history, which is their first node.

    Parameters
    ----------
    history : History
    row : int
    metric : Metric
        The metric in which the region of interest is the unit ball.
    limit : int
        The largest number of nodes, which are the results nearest to `row`.
    ridges : sequence of float
        The ridges to choose from, by likelihood.
    has_outliers : bool
        Whether the global model has found outliers. If not, only extreme ones are screened out.

    Attributes
    ----------
    outputs : Outputs
    objective : Surrogate
        The surrogate of the warped objective.
    unit : float
        The change in loss per unit of the warped objective, at the center.
    """

    def __init__(
        self,
        history: History,
        row: int,
        metric: Metric,
        limit: int,
        *,
        ridges: Sequence[float] = (0.0,),
        has_outliers: bool = False,
    ) -> None:
        rows, center, distances = _neighbors(history, row, metric, limit)
        # The kernel is scaled so that its unit ball holds the n + 1 nodes that a gradient needs.
        length = max(distances[: len(metric.ordered) + 1][-1], 0.5)
        kernel = LocalKernel(center, metric.in_units_of(length), const.LINEAR_TERM)
        rises = gaps(np.maximum(history.losses[rows, 0], history.losses[row, 0]))
        outliers = _too_steep(distances / length, rises)
        self.outputs = Outputs(history, rows, outliers, const.LOCAL_LINEAR_RANGE)
        if has_outliers:
            model = self._fit(OBJECTIVE, replace(kernel, ridge=ridges[len(ridges) // 2]))
            outliers[1:] |= np.isin(rows[1:], self.outputs.rows[find_outliers(model)])
            self.outputs = Outputs(history, rows, outliers, const.LOCAL_LINEAR_RANGE)
        self._history = history
        models = [self._fit(OBJECTIVE, replace(kernel, ridge=ridge)) for ridge in ridges]
        model = min(models, key=lambda model: model.deviance()[0]) if models[1:] else models[0]
        told = model.values[:, 0]
        warp = likeliest_warp(const.LOCAL_WARPS, model.system, told, from_first=True)
        values = warped(np.append(told, told[0] + DIFFERENCE), warp)[:, None]
        self.objective = model.with_values(values[:-1], values[0])
        slope = float(values[-1, 0] - values[0, 0]) / DIFFERENCE
        self.unit = self.outputs.median_gap / (slope + TINY)

    def _fit(self, name: str, kernel: LocalKernel) -> LocalSurrogate:
        features, values = self.outputs.data[name]
        return Surrogate(kernel, features, values, values[0])

    def surrogate(self, name: str) -> LocalSurrogate:
        """Return the surrogate of one output."""
        return self.objective if name == OBJECTIVE else self._fit(name, self.objective.kernel)

    def cost_gradient(self) -> Floats | None:
        """Return the gradient of the log cost by the ordered variables, if all costs are known."""
        if not self._history.has_costs:
            return None
        costs = self._history.full_costs[self.outputs.rows]
        if not (costs > 0).all():
            return None
        weights = self.objective.system.solve(np.log(costs / costs[0]).round(6)[:, None])[0]
        return self.objective.kernel.derivatives(self.objective.inputs, weights[:, 0])[0]

    def structured(self, name: str) -> list[tuple[Indices, LocalSurrogate]]:
        """Group an output's columns by their likeliest kernel: the usual, linear or separable.

        Returns each group's columns and surrogate. Constraints are often linear or separable, and
        the matching kernel then fits them exactly from few nodes.
        """
        usual = self.objective.kernel
        linear = replace(usual, linear=DOMINANT * usual.linear)
        models = [self._fit(name, k) for k in (usual, linear, replace(linear, separable=DOMINANT))]
        deviances = np.array([model.deviance() for model in models])
        deviances[1:] += const.STRUCTURE_EVIDENCE
        choices, groups = np.argmin(deviances, axis=0), []
        for index, model in enumerate(models):
            if len(columns := np.flatnonzero(choices == index)):
                values = model.values[:, columns]
                groups.append((columns, model.with_values(values, values[0])))
        return groups


def node_limit(n: int) -> int:
    """Return the largest number of nodes for n ordered variables."""
    return min(int(const.NEIGHBORS_PER_VARIABLE * (n + 1)), max(const.MAX_NODES, 3 * n))


def _neighbors(
    history: History, row: int, metric: Metric, limit: int
) -> tuple[Indices, Floats, Floats]:
    """Return a row and its neighbors, nearest first; the row's features; and the distances."""
    pool = np.flatnonzero(history.at_top)
    if len(pool) > const.MAX_NEIGHBOR_POOL:
        pool = select_nodes(rank(history, pool), const.MAX_NEIGHBOR_POOL)
    # Rows that lack a constraint's value are left out, unless they failed. The missing value would
    # be modeled as the worst violation, a jump that no quadratic fits.
    unmeasured = np.isnan(history.constraints[pool]) & ~np.isnan(history.constraints[row])
    pool = pool[~unmeasured.any(axis=1) | np.isnan(history.losses[pool, 0])]
    pool = np.append(row, pool[pool != row])
    features = history.space.embed(history.points[pool])
    z = metric(metric.offsets(features, features[0]))
    distances = np.sqrt(squared_norms(z))
    nearest = np.argsort(distances, kind="stable")[:limit]
    return pool[nearest], features[0], distances[nearest]


def _too_steep(distances: Floats, rises: Floats) -> Mask:
    """Mark the rises from the center that are far steeper than most: outliers, or penalties."""
    steepness = rises / (0.5 + distances**2)
    rising = np.sort(steepness[steepness > 0])
    typical = rising[len(rising) // 2] if len(rising) else np.inf
    return np.asarray(steepness / const.OUTLIER_RATIO > typical)
