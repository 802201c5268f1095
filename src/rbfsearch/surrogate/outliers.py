"""Find the values that are far too high for any smooth function through the others."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Mask
from rbfsearch.surrogate.kernels import TINY, Kernel, squared_distances
from rbfsearch.surrogate.model import Surrogate

# The largest share of the nodes that may be outliers, and the fewest nodes that are screened.
MAX_OUTLIER_SHARE, MIN_NODES = 0.45, 12
# Each outlier adds this to the deviance. It is -2 log(1 / 7), for prior odds of 1 to 7 that a node
# is an outlier.
OUTLIER_DEVIANCE = 4.0
# The outliers count as scattered if most of their nearest so many nodes are not outliers.
NEIGHBORS = 5


def find_outliers(model: Surrogate[Kernel]) -> Mask:
    """Mark the outliers among the nodes of a surrogate of one output.

    Nodes are left out one at a time, always the node with the largest standardized leave-one-out
    residual. With P = W'W, leaving out node i subtracts λ_i² / P_ii from y'λ, and one column of a
    pivoted Cholesky factor from P. Outliers can mask each other, so their number is chosen only at
    the end, by maximum likelihood. An outlier's value is taken to be uniform over the range of the
    values.

    Faulty evaluations occur anywhere in the space. High values that form a cluster are part of the
    function, and then no node is marked.
    """
    count, freedom = len(model.values), model.system.freedom
    marked = np.zeros(count, dtype=bool)
    # Nodes that tie for the best value count as one. A constant fits them exactly, which would make
    # every other node look like an outlier.
    n_informative = 1 + np.count_nonzero(model.values > model.values.min())
    if n_informative < MIN_NODES or not model.signal_variance[0]:
        return marked
    precision = model.system.whitener.T @ model.system.whitener
    weights, diagonal = model.weights[:, 0].copy(), precision.diagonal().copy()
    factor = np.zeros((int(MAX_OUTLIER_SHARE * n_informative), count))
    order, squared_residuals, pivots = [], [0.0], [1.0]
    for column in factor:
        scores = weights / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        node = int(np.argmax(scores))
        if not scores[node] > 0:
            break
        order.append(node)
        squared_residuals.append(scores[node] ** 2)
        pivots.append(diagonal[node])
        column[:] = (precision[node] - factor[:, node] @ factor) / np.sqrt(diagonal[node])
        weights -= scores[node] * column
        diagonal -= column**2
        diagonal[node] = 0
    left_out = np.arange(len(squared_residuals))
    total = model.signal_variance[0] * freedom
    remaining = np.maximum(total - np.cumsum(squared_residuals), 1e-12 * total)
    variances = remaining / (freedom - left_out)
    penalty = OUTLIER_DEVIANCE + np.log(np.ptp(model.values) ** 2 / (2 * np.pi * np.e) + TINY)
    deviances = (
        (freedom - left_out) * np.log(variances) + np.cumsum(np.log(pivots)) + penalty * left_out
    )
    marked[order[: int(np.argmin(deviances))]] = True
    if marked.any():
        squared = squared_distances(model.nodes[marked], model.nodes)
        squared[np.arange(len(squared)), np.flatnonzero(marked)] = np.inf
        nearest = np.argsort(squared, axis=1, kind="stable")[:, :NEIGHBORS]
        marked &= marked[nearest].mean() < 0.5
    return marked
