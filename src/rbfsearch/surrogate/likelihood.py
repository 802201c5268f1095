"""Learn one scale a variable, and a ridge, by restricted likelihood."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from rbfsearch.arrays import Floats, Indices
from rbfsearch.surrogate.kernels import Matern
from rbfsearch.surrogate.system import System


def fit_scales(features: Floats, owners: Indices, values: Floats, start: Floats) -> Floats:
    """Return the logarithms of the scales, followed by that of the ridge."""

    def objective(logs: Floats) -> tuple[float, Floats]:
        nodes = features * np.exp(logs[owners])
        system = System(nodes, Matern(), np.exp(logs[-1]))
        weights = system.solve(values)[0]
        energy = values @ weights + 1e-300
        outer = system.whitener.T @ system.whitener - np.outer(weights, weights) * (
            system.freedom / energy
        )
        pull = outer * system.kernel.slope(system.squared)
        by_feature = 2 * (pull.sum(axis=1) @ nodes**2 - np.einsum("ij,ij->j", nodes, pull @ nodes))
        gradient = np.bincount(owners, by_feature, len(logs))
        gradient[-1] = np.trace(outer) * np.exp(logs[-1]) / 2 + (logs[-1] + 9) / 16
        mean = logs[:-1].mean()
        gradient[:-1] += logs[:-1] - mean + mean / (len(logs) - 1)
        prior = ((logs[:-1] - mean) ** 2).sum() + mean**2 + (logs[-1] + 9) ** 2 / 16
        return (system.freedom * np.log(energy) + system.log_determinant + prior) / 2, gradient

    bounds = [(-5.0, 4.0)] * (len(start) - 1) + [(-18.0, 0.0)]
    return minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 8}
    ).x
