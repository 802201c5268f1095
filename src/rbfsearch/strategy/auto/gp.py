"""The global kernel, and the fit of its hyperparameters by restricted likelihood under a prior."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from scipy.optimize import Bounds, minimize

from rbfsearch.common.arrays import Floats, Mask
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
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.system import Factorization

# Bounds on the logarithms in θ. Beyond them, the kernel matrix hardly changes or is singular.
LENGTH_BOUNDS, TREND_BOUNDS, VARIANCE_BOUNDS = (-4.0, 6.0), (-6.0, 4.0), (-18.0, 2.0)
# The short-range kernel is the Matérn kernel squared this many times, m¹²⁸, which has about a
# fifteenth of its range.
SQUARINGS = 7
# Correlations are raised to at least this before they are squared. The short-range kernel is
# negligible either way, and smaller ones would give subnormal numbers, which are slow.
MIN_CORRELATION = 0.03


@dataclass(frozen=True)
class Hyperparameters:
    """θ: the logarithms of the length scales l, the trend's sizes τ, ω and the ridge η."""

    log_lengths: Annotated[Floats, "log length scales"]
    log_trend: Annotated[Floats, "log sizes of the trend"]
    log_omega: Annotated[float, "log variance of the detail"]
    log_ridge: Annotated[float, "log ridge"]

    @property
    def vector(self) -> Floats:
        """The hyperparameters in one array, in the order of the fields."""
        return np.concatenate([self.log_lengths, self.log_trend, [self.log_omega, self.log_ridge]])

    @classmethod
    def from_vector(cls, vector: Floats) -> Hyperparameters:
        """Undo `vector`."""
        return cls(vector[:-5], vector[-5:-2], float(vector[-2]), float(vector[-1]))


class GlobalKernel(Kernel):
    """k(x, x') = m + ω m¹²⁸ + t(x)·t(x'), where m = Matérn(|(x - x') / l|), with the ridge η.

    The second term is a short-range kernel. Without it, fine structure would be fitted as noise,
    and the posterior variance between the nodes would be too small.

    The third term is a trend whose coefficients are shrunk toward zero. t(x) holds each ordered
    variable times τ₁ and its square times τ₂; τ₃ times the sum of all squares; and each choice's
    indicator divided by its length scale. `transform` returns x / l followed by t(x).

    The descriptors of a choice follow the indicators, in x and in t(x). Each has a length scale of
    its own, after those of the variables. It is infinite while the results do not support them.
    """

    degree = 0

    def __init__(self, space: Space, theta: Hyperparameters) -> None:
        self.space, self.owners = space, space.features.owners
        if n_descriptors := len(space.features.described):
            self.owners = np.append(self.owners, space.dimension + np.arange(n_descriptors))
        self.lengths = np.exp(theta.log_lengths[self.owners])
        self.omega, self.ridge = math.exp(theta.log_omega), math.exp(theta.log_ridge)
        count = len(space.features.ordinal)
        self._sizes = np.repeat(np.exp(theta.log_trend), (count, count, 1))

    def transform(self, features: Floats) -> Floats:
        count = len(self.space.features.ordinal)
        scaled = self.space.features.with_descriptors(features) / self.lengths
        x = features[:, :count] - 0.5
        squares = x * x
        terms = np.concatenate([x, squares, squared_norms(x)[:, None]], 1)
        return np.concatenate([scaled, self._sizes * terms, scaled[:, count:]], axis=1)

    def matrix(self, left: Floats, right: Floats) -> Floats:
        split = len(self.lengths)
        matrix = matern(squared_distances(left[:, :split], right[:, :split]))
        matrix += self.short_range(matrix)
        matrix += left[:, split:] @ right[:, split:].T
        return matrix

    def short_range(self, correlations: Floats) -> Floats:
        """Return ω m¹²⁸."""
        powers = np.maximum(correlations, MIN_CORRELATION)
        for _ in range(SQUARINGS):
            powers *= powers
        powers *= self.omega
        return powers

    def diagonal(self, inputs: Floats) -> Floats:
        return 1 + self.omega + squared_norms(inputs[:, len(self.lengths) :])


def smooth_part(model: Surrogate[GlobalKernel]) -> Callable[[Floats], Floats]:
    """Return a surrogate's mean as a quick function, less its constant and its short-range term."""
    split, weights = len(model.kernel.lengths), model.weights[:, 0]
    nodes, trend = model.inputs[:, :split], weights @ model.inputs[:, split:]
    # With these columns beside them, one product gives the squared distances |x|² - 2 x·y + |y|².
    right = np.vstack([-2 * nodes.T, np.ones(len(nodes)), squared_norms(nodes)])

    def mean(features: Floats) -> Floats:
        inputs = model.kernel.transform(features)
        x, terms = inputs[:, :split], inputs[:, split:]
        squared = np.column_stack([x, squared_norms(x), np.ones(len(x))]) @ right
        return np.asarray(matern(np.abs(squared, out=squared)) @ weights + terms @ trend)

    return mean


class Hyperprior:
    """A normal prior on θ, under which the log length scales are correlated.

    Each log length scale is its mean, plus a deviation that all of them share, plus a deviation of
    its own. Both deviations have unit variance. The median length scales grow with √n, so that the
    box has the same diameter in length scales for any n.

    A few choices can each be tried, and many cannot. So with many described choices, the length
    scale of the indicators is longer than those of the descriptors. The descriptors do not share
    the common deviation.
    """

    def __init__(self, space: Space, *, noisy: bool) -> None:
        varying = max(int((space.sizes > 1).sum()), 1)
        lengths = const.LENGTH_SCALE * np.sqrt(varying) * const.CHOICE_STRETCH**space.unordered
        described, self._n_variables = space.features.described, space.dimension
        ratios = (space.sizes[described] / const.MANY_CHOICES) ** 2
        lengths = np.append(lengths, lengths[described])
        lengths[described] *= ratios.clip(1, const.MAX_DESCRIBED_STRETCH)
        omega = const.SHORT_RANGE_PRIOR
        ridge = const.NOISY_RIDGE_PRIOR if noisy else const.RIDGE_PRIOR
        self.mean = Hyperparameters(np.log(lengths), np.log(const.TREND_SIZES), omega[0], ridge[0])
        self.std = np.append(np.ones(len(lengths)), [*[const.TREND_STD] * 3, omega[1], ridge[1]])

    def negative_log(self, theta: Hyperparameters) -> tuple[float, Floats]:
        """Return minus the log prior, up to a constant, and its gradient."""
        deviations, count = theta.vector - self.mean.vector, self._n_variables
        common = deviations[:count].sum() / count
        deviations[:count] -= common
        gradient = deviations / self.std**2
        value = (deviations @ gradient + common**2) / 2
        gradient[:count] += common / count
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
    x, terms = inputs[:, : len(kernel.lengths)], inputs[:, len(kernel.lengths) :]
    squared = squared_distances(x, x)
    correlations = matern(squared)
    short_range = kernel.short_range(correlations)
    system = Factorization(kernel, inputs, correlations + short_range + terms @ terms.T)
    whitened = system.whitener @ values
    quadratic_forms = squared_norms(whitened.T) + TINY
    value = (system.freedom * np.log(quadratic_forms).mean() + system.log_determinant) / 2

    scaled = whitened * np.sqrt(system.freedom / quadratic_forms / len(quadratic_forms))
    weights = system.whitener.T @ scaled
    g = system.whitener.T @ system.whitener - np.dot(weights, weights.T)
    # Each `by_` array is the derivative by that quantity, through the chain rule.
    short_range *= g
    by_correlation = g + 2**SQUARINGS * short_range / np.maximum(correlations, MIN_CORRELATION)
    by_distance = by_correlation * matern_slope(squared, correlations)
    by_feature = 2 * (np.einsum("ij,ij->j", x, by_distance @ x) - by_distance.sum(axis=1) @ x**2)
    count, by_term = len(space.features.ordinal), np.einsum("ij,ij->j", g @ terms, terms)
    by_polynomial, by_squared_norm = by_term[: 2 * count].reshape(2, count), by_term[2 * count]
    by_feature[count:] -= by_term[2 * count + 1 :]
    by_length = np.bincount(kernel.owners, by_feature, len(theta.log_lengths))
    by_trend = (*by_polynomial.sum(axis=1), by_squared_norm)
    by_omega, by_ridge = short_range.sum() / 2, g.trace() * kernel.ridge / 2
    return float(value), np.append(by_length, [*by_trend, by_omega, by_ridge])


def is_large_model(space: Space, nodes: int) -> bool:
    """Whether a model has so many nodes that a few more will hardly change it."""
    return nodes > max(
        const.LARGE_MODEL_NODES, const.LARGE_MODEL_NODES_PER_VARIABLE * space.dimension
    )


def fit_hyperparameters(
    space: Space, prior: Hyperprior, start: Hyperparameters, features: Floats, values: Floats
) -> Hyperparameters:
    """Return a more probable θ than `start`, without the descriptors that the data do not support.

    A variable with c choices keeps its descriptors if they raise the log posterior by more than
    `DESCRIPTOR_EVIDENCE` × log(`MANY_CHOICES` / c). Even weak descriptors can do harm: among
    untried choices that would otherwise tie, they always favor the most unusual one.
    """
    described, count = space.features.described, space.dimension
    start = Hyperparameters.from_vector(
        np.where(np.isinf(start.vector), prior.mean.vector, start.vector)
    )
    is_unused = np.zeros(len(start.log_lengths), dtype=bool)
    theta = _descend(space, prior, start, features, values, is_unused)
    if not len(described):
        return theta
    with_all = negative_log_likelihood(space, theta, features, values)[0]
    deviations = theta.log_lengths - prior.mean.log_lengths
    for column in np.unique(described):
        own = np.append(np.zeros(count, dtype=bool), described == column)
        without = negative_log_likelihood(space, _without(theta, own), features, values)[0]
        support = without - with_all - np.sum(deviations[own] ** 2) / 2
        needed = const.DESCRIPTOR_EVIDENCE * np.log(const.MANY_CHOICES / space.sizes[column])
        is_unused |= own & (support < needed)
    return _descend(space, prior, start, features, values, is_unused) if is_unused.any() else theta


def _without(theta: Hyperparameters, is_unused: Mask) -> Hyperparameters:
    """Return θ with the marked length scales infinite, so that their inputs have no effect."""
    if not is_unused.any():
        return theta
    return replace(theta, log_lengths=np.where(is_unused, np.inf, theta.log_lengths))


def _descend(
    space: Space,
    prior: Hyperprior,
    start: Hyperparameters,
    features: Floats,
    values: Floats,
    is_unused: Mask,
) -> Hyperparameters:
    """Take a few steps of L-BFGS-B on the log posterior, with some length scales infinite."""

    # The variables are θ divided by the prior's standard deviations, which scales them alike.
    def objective(standardized: Floats) -> tuple[float, Floats]:
        theta = Hyperparameters.from_vector(standardized * prior.std)
        prior_term, prior_gradient = prior.negative_log(theta)
        used = _without(theta, is_unused)
        data_term, data_gradient = negative_log_likelihood(space, used, features, values)
        return prior_term + data_term, (prior_gradient + data_gradient) * prior.std

    bounds = np.array(
        [LENGTH_BOUNDS] * len(start.log_lengths) + [TREND_BOUNDS] * 3 + [VARIANCE_BOUNDS] * 2
    )
    steps = const.LARGE_MODEL_FIT_STEPS if is_large_model(space, len(values)) else const.FIT_STEPS
    found = minimize(
        objective,
        start.vector / prior.std,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*bounds.T / prior.std),
        options={"maxiter": steps, "maxfun": steps + 2, "maxls": 5, "ftol": 5e-4},
    ).x
    theta = Hyperparameters.from_vector(found * prior.std) if np.isfinite(found).all() else start
    return _without(theta, is_unused)
