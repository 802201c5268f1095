"""A SciPy stand-in for Bonmin, which RBFOpt calls to minimize its surrogate but pip cannot install.

Like Bonmin on these non-convex problems, it finds a local minimum near the best node.
"""

import numpy as np
from rbfopt.rbfopt_utils import bulk_evaluate_rbf
from scipy.optimize import Bounds, minimize

DIFFERENCE_STEP = 1e-6
MAX_MOVES = 50


def minimize_rbf(settings, n, k, lower, upper, integers, categorical, nodes, weights, tail, start):
    """Descend with the integers relaxed, round, improve by discrete moves, and descend again.

    The signature is that of `rbfopt.rbfopt_aux_problems.minimize_rbf`, which this replaces.
    """

    def surrogate(points):
        return bulk_evaluate_rbf(settings, points, n, k, nodes, weights, tail)

    blocks = [columns for *_, columns in categorical[2]] if categorical else []
    discrete = np.isin(np.arange(n), integers)
    one_hot = np.isin(np.arange(n), [column for block in blocks for column in block])
    bounds = np.array([lower, upper], dtype=float)

    point = _descend(surrogate, start, bounds, ~one_hot)
    if not discrete.any():
        return point
    point[discrete] = point[discrete].round()
    for _ in range(MAX_MOVES):
        options = np.clip([point, *_neighbors(point, discrete & ~one_hot, blocks)], *bounds)
        chosen = options[surrogate(options).argmin()]
        if (chosen == point).all():
            break
        point = chosen
    return _descend(surrogate, point, bounds, ~discrete)


def _descend(surrogate, start, bounds, free):
    """L-BFGS-B over the `free` coordinates, with central differences taken in one batch."""
    point = np.array(start, dtype=float)
    if not free.any():
        return point
    widths = DIFFERENCE_STEP * np.maximum(np.ptp(bounds, axis=0), DIFFERENCE_STEP)
    offsets = np.diag(widths)[free]

    def value_and_slope(coordinates):
        point[free] = coordinates
        values = surrogate(np.vstack([point + offsets, point - offsets, point]))
        ahead, behind = values[:-1].reshape(2, -1)
        return values[-1], (ahead - behind) / (2 * widths[free])

    options = {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 100}
    box = Bounds(*bounds[:, free])
    point[free] = minimize(
        value_and_slope, point[free], jac=True, method="L-BFGS-B", bounds=box, options=options
    ).x
    return point


def _neighbors(point, integer, blocks):
    """The points that differ by one unit in an integer, or by the choice in one one-hot block."""
    for unit in np.eye(len(point))[integer]:
        yield point + unit
        yield point - unit
    for block in blocks:
        for choice in np.eye(len(block)):
            neighbor = point.copy()
            neighbor[block] = choice
            yield neighbor
