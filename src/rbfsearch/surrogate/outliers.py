"""Find the values that are far too high for any smooth function through the others."""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Mask
from rbfsearch.surrogate.kernels import TINY, Kernel, squared_distances
from rbfsearch.surrogate.model import Surrogate

# The largest share of the nodes that may be outliers, and the fewest nodes that can show any.
BREAKDOWN, MIN_NODES = 0.45, 12
# What an outlier adds to the deviance: -2 log of the prior odds that a node is one, 1 to 7.
EVIDENCE = 4.0
# The nearest nodes of each outlier, of which most must be none.
NEIGHBORS = 5


def find_outliers(model: Surrogate[Kernel]) -> Mask:
    """Mark the outliers among the nodes of a surrogate of one output.

    Nodes are left out one at a time, always the one whose value is most surprisingly high. With
    P = W'W, leaving out node i takes λ_i² / P_ii from y'λ and one column of a pivoted Cholesky
    factor from P. Many outliers mask each other, so the likeliest number is chosen only at the
    end, an outlier being uniform over the range of the values.

    Mishaps strike anywhere. High values that keep together are part of the function, and stay.
    """
    count, freedom = len(model.values), model.system.freedom
    marked = np.zeros(count, dtype=bool)
    # Ties for the best count once. A constant fits them exactly, so all else would be an outlier.
    telling = 1 + np.count_nonzero(model.values > model.values.min())
    if telling < MIN_NODES or not model.signal_variance[0]:
        return marked
    precision = model.system.whitener.T @ model.system.whitener
    weights, diagonal = model.weights[:, 0].copy(), precision.diagonal().copy()
    factor = np.zeros((int(BREAKDOWN * telling), count))
    order, surprises, pivots = [], [0.0], [1.0]
    for column in factor:
        scores = weights / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        node = int(np.argmax(scores))
        if not scores[node] > 0:
            break
        order.append(node)
        surprises.append(scores[node] ** 2)
        pivots.append(diagonal[node])
        column[:] = (precision[node] - factor[:, node] @ factor) / np.sqrt(diagonal[node])
        weights -= scores[node] * column
        diagonal -= column**2
        diagonal[node] = 0
    left_out = np.arange(len(surprises))
    total = model.signal_variance[0] * freedom
    variances = np.maximum(total - np.cumsum(surprises), 1e-12 * total) / (freedom - left_out)
    cost = EVIDENCE + np.log(np.ptp(model.values) ** 2 / (2 * np.pi * np.e) + TINY)
    deviances = (
        (freedom - left_out) * np.log(variances) + np.cumsum(np.log(pivots)) + cost * left_out
    )
    marked[order[: int(np.argmin(deviances))]] = True
    if marked.any():
        squared = squared_distances(model.nodes[marked], model.nodes)
        squared[np.arange(len(squared)), np.flatnonzero(marked)] = np.inf
        nearest = np.argsort(squared, axis=1, kind="stable")[:, :NEIGHBORS]
        marked &= marked[nearest].mean() < 0.5
    return marked
