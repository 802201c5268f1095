"""Learn the global model's scales, trend and ridge by restricted likelihood with a prior."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds, minimize

from rbfsearch.arrays import Floats
from rbfsearch.space import Space
from rbfsearch.surrogate.kernels import TINY, squared_distances
from rbfsearch.surrogate.metric import MATERN, RIDGE, TREND, ScaledMatern, trend_terms

# Normal priors on the logarithms. Scales fall with the root of the dimension, so that the box
# keeps its diameter, and each is pulled towards the mean of all.
SCALE_MEAN = 0.38
UNORDERED_SHIFT = -0.4
SCALE_SD = 1.0
COMMON_SD = 1.0
TREND_MEAN = -0.8
TREND_SD = 1.4
RIDGE_MEAN = -6.5
RIDGE_SD = 4.0
NOISY_RIDGE_MEAN = -3.0
NOISY_RIDGE_SD = 2.5
# Among more variables than this, most tend not to matter. With the logarithm of their number,
# the scales may differ more, and the trend, which treats all alike, fades.
FEW_VARIABLES = 10
SCALE_SD_GROWTH = 0.27
TREND_FADE = 0.7

SCALE_BOUNDS = (-6.0, 4.0)
RIDGE_BOUNDS = (-18.0, 2.0)
# Each fit starts from the last, so a few steps are enough; fewer once the nodes are many, when a
# step costs more and a new node changes less.
FIT_STEPS = 10
SETTLED_STEPS = 4
SETTLED_NODES = 50


class Prior:
    """What is believed about the parameters of a `ScaledMatern` before any data."""

    def __init__(self, space: Space, *, noisy: bool) -> None:
        self.space = space
        varying = max(int((space.sizes > 1).sum()), 1)
        scales = SCALE_MEAN - np.log(varying) / 2 + UNORDERED_SHIFT * space.unordered
        crowding = max(np.log(varying / FEW_VARIABLES), 0)
        ridge_mean, ridge_sd = (
            (NOISY_RIDGE_MEAN, NOISY_RIDGE_SD) if noisy else (RIDGE_MEAN, RIDGE_SD)
        )
        self.mean: Floats = np.append(scales, [TREND_MEAN - TREND_FADE * crowding, ridge_mean])
        scale_sd = SCALE_SD + SCALE_SD_GROWTH * crowding
        self.sd = np.append(np.full(space.dimension, scale_sd), [TREND_SD, ridge_sd])

    def penalty(self, logs: Floats) -> tuple[float, Floats]:
        """Return minus the log density, up to a constant, and its gradient."""
        apart = logs - self.mean
        common = apart[:TREND].mean()
        apart[:TREND] -= common
        gradient = apart / self.sd**2
        value = (apart @ gradient + (common / COMMON_SD) ** 2) / 2
        gradient[:TREND] += common / COMMON_SD**2 / self.space.dimension
        return float(value), gradient


class Likelihood:
    """The restricted likelihood of values, shape (k, m), each output at its likeliest variance."""

    def __init__(self, space: Space, points: Floats, values: Floats) -> None:
        self.space, self.values = space, values
        self.features = space.embed(points)
        terms = trend_terms(space, self.features)
        self.trend_matrix = terms @ terms.T

    def penalty(self, logs: Floats) -> tuple[float, Floats]:
        """Return minus the log likelihood of the mean output, and its gradient."""
        covariance = ScaledMatern(self.space, logs)
        nodes = self.features * covariance.scales
        squared = squared_distances(nodes, nodes)
        trend = covariance.trend**2 * self.trend_matrix
        system = covariance.factorise(MATERN(squared) + trend)
        whitened = system.whitener @ self.values
        energies = np.einsum("ij,ij->j", whitened, whitened) + TINY
        value = (system.freedom * np.log(energies).mean() + system.log_determinant) / 2

        # Twice the derivative of the value with respect to each entry of the matrix.
        weights = system.whitener.T @ (
            whitened * np.sqrt(system.freedom / energies / len(energies))
        )
        by_entry = system.whitener.T @ system.whitener - weights @ weights.T
        pull = by_entry * MATERN.slope(squared)
        by_feature = 2 * (pull.sum(axis=1) @ nodes**2 - np.einsum("ij,ij->j", nodes, pull @ nodes))
        gradient = np.zeros(len(logs))
        np.add.at(gradient, self.space.owners, by_feature)
        gradient[TREND] = np.vdot(by_entry, trend)
        gradient[RIDGE] = np.trace(by_entry) * covariance.ridge / 2
        return float(value), gradient


def fit(prior: Prior, likelihood: Likelihood, start: Floats) -> Floats:
    """Return parameters that are more probable than `start`, after some steps of L-BFGS-B."""

    # Measured in the prior's deviations, all parameters move at a like pace.
    def objective(standard: Floats) -> tuple[float, Floats]:
        logs = standard * prior.sd
        (belief, pull), (misfit, push) = prior.penalty(logs), likelihood.penalty(logs)
        return belief + misfit, (pull + push) * prior.sd

    steps = FIT_STEPS if len(likelihood.values) < SETTLED_NODES else SETTLED_STEPS
    lower, upper = np.array([SCALE_BOUNDS] * (len(start) - 1) + [RIDGE_BOUNDS]).T / prior.sd
    found = minimize(
        objective,
        start / prior.sd,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lower, upper),
        options={"maxiter": steps, "maxfun": steps + 2, "maxls": 5, "ftol": 5e-4},
    ).x
    return found * prior.sd if np.isfinite(found).all() else start
