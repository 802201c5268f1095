"""The global kernel, and the fit of its hyperparameters by restricted likelihood under a prior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.optimize import Bounds, minimize

from rbfsearch.arrays import Floats
from rbfsearch.space import Space
from rbfsearch.strategy.auto import constants as const
from rbfsearch.surrogate.kernels import (
    TINY,
    Kernel,
    matern,
    matern_slope,
    squared_distances,
    squared_norms,
)
from rbfsearch.surrogate.system import Factorization

# Beyond these logarithms, the kernel matrix no longer changes or no longer factorizes.
LENGTH_BOUNDS, TREND_BOUNDS, RIDGE_BOUNDS = (-4.0, 6.0), (-6.0, 4.0), (-18.0, 2.0)


@dataclass(frozen=True)
class Hyperparameters:
    """θ: the logarithms of l, one per variable, of τ and of η."""

    log_lengths: Annotated[Floats, "log length scales"]
    log_trend: Annotated[float, "log size of the trend"]
    log_ridge: Annotated[float, "log ridge"]

    @property
    def vector(self) -> Floats:
        """All of them, in that order."""
        return np.append(self.log_lengths, [self.log_trend, self.log_ridge])

    @classmethod
    def from_vector(cls, vector: Floats) -> Hyperparameters:
        """Undo `vector`."""
        return cls(vector[:-2], float(vector[-2]), float(vector[-1]))


class GlobalKernel(Kernel):
    """k(x, x') = Matérn(|(x - x') / l|) + τ² t(x)·t(x'), with the ridge η.

    t(x) holds each ordered variable, its square and the sum of those squares, so the second part
    is a quadratic trend with coefficients shrunk toward zero. An input is x / l, then τ t(x).
    """

    degree = 0

    def __init__(self, space: Space, theta: Hyperparameters) -> None:
        self.space, self.lengths = space, np.exp(theta.log_lengths[space.owners])
        self.trend, self.ridge = np.exp([theta.log_trend, theta.log_ridge]).tolist()

    def transform(self, features: Floats) -> Floats:
        centered = features[:, : len(self.space.ordinal)] - 0.5
        squares = centered * centered
        bowl = const.BOWL_TERM * squares.sum(axis=1, keepdims=True)
        terms = np.concatenate([centered, const.SQUARE_TERM * squares, bowl], axis=1)
        return np.concatenate([features / self.lengths, self.trend * terms], axis=1)

    def matrix(self, left: Floats, right: Floats) -> Floats:
        split = self.space.n_features
        matrix = matern(squared_distances(left[:, :split], right[:, :split]))
        matrix += left[:, split:] @ right[:, split:].T
        return matrix

    def diagonal(self, inputs: Floats) -> Floats:
        return 1 + squared_norms(inputs[:, self.space.n_features :])


class Prior:
    """A normal prior on θ, in which the log lengths share a common deviation from their means.

    That deviation and each length's own have unit variance. The means grow with √n, so that the box
    keeps its diameter.
    """

    def __init__(self, space: Space, *, noisy: bool) -> None:
        varying = max(int((space.sizes > 1).sum()), 1)
        lengths = const.LENGTH_SCALE * np.sqrt(varying) * const.CHOICE_STRETCH**space.unordered
        trend, ridge = const.TREND_PRIOR, const.NOISY_RIDGE_PRIOR if noisy else const.RIDGE_PRIOR
        self.mean = Hyperparameters(np.log(lengths), trend[0], ridge[0])
        self.std = np.append(np.ones(space.dimension), [trend[1], ridge[1]])

    def negative_log(self, theta: Hyperparameters) -> tuple[float, Floats]:
        """Return minus the log prior, up to a constant, and its gradient."""
        deviations = theta.vector - self.mean.vector
        common = deviations[:-2].mean()
        deviations[:-2] -= common
        gradient = deviations / self.std**2
        value = (deviations @ gradient + common**2) / 2
        gradient[:-2] += common / len(theta.log_lengths)
        return float(value), gradient


def negative_log_likelihood(
    space: Space, theta: Hyperparameters, features: Floats, values: Floats
) -> tuple[float, Floats]:
    """Return minus the restricted log likelihood per output, and its gradient with respect to θ.

    With σ² at its optimum, it is ((k - r) log |W y|² + log det L L') / 2 up to a constant, for each
    column y of `values`. Its derivative by K is G / 2, where G = W'W - λ λ' / σ² (Rasmussen and
    Williams 2006, equation 5.9).
    """
    kernel = GlobalKernel(space, theta)
    inputs = kernel.transform(features)
    system = Factorization(kernel, inputs)
    whitened = system.whitener @ values
    quadratic_forms = squared_norms(whitened.T) + TINY
    value = (system.freedom * np.log(quadratic_forms).mean() + system.log_determinant) / 2

    scaled = whitened * np.sqrt(system.freedom / quadratic_forms / len(quadratic_forms))
    weights = system.whitener.T @ scaled
    g = system.whitener.T @ system.whitener - weights @ weights.T
    x, terms = inputs[:, : space.n_features], inputs[:, space.n_features :]
    by_distance = g * matern_slope(squared_distances(x, x))
    by_feature = 2 * (np.einsum("ij,ij->j", x, by_distance @ x) - by_distance.sum(axis=1) @ x**2)
    by_length = np.bincount(space.owners, by_feature, space.dimension)
    by_trend, by_ridge = np.vdot(g @ terms, terms), np.trace(g) * kernel.ridge / 2
    return float(value), np.append(by_length, [by_trend, by_ridge])


def fit_hyperparameters(
    space: Space, prior: Prior, start: Hyperparameters, features: Floats, values: Floats
) -> Hyperparameters:
    """Return a more probable θ than `start`, after a few steps of L-BFGS-B on the log posterior."""

    # Measured in the prior's standard deviations, all parameters move at a like pace.
    def objective(standardized: Floats) -> tuple[float, Floats]:
        theta = Hyperparameters.from_vector(standardized * prior.std)
        prior_term, prior_gradient = prior.negative_log(theta)
        data_term, data_gradient = negative_log_likelihood(space, theta, features, values)
        return prior_term + data_term, (prior_gradient + data_gradient) * prior.std

    bounds = np.array([LENGTH_BOUNDS] * space.dimension + [TREND_BOUNDS, RIDGE_BOUNDS])
    steps = const.FIT_STEPS if len(values) < const.SETTLED_NODES else const.SETTLED_STEPS
    found = minimize(
        objective,
        start.vector / prior.std,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*bounds.T / prior.std),
        options={"maxiter": steps, "maxfun": steps + 2, "maxls": 5, "ftol": 5e-4},
    ).x
    return Hyperparameters.from_vector(found * prior.std) if np.isfinite(found).all() else start
