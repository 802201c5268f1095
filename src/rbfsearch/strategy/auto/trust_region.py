"""The local kernel, a quadratic in a metric that it learns, and its trust region."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rbfsearch.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.acquisition import step_sizes
from rbfsearch.surrogate.kernels import TINY, Kernel, matern, squared_norms
from rbfsearch.surrogate.model import Surrogate

# Limits on the ratios between curvatures in one step, and between the metric's axes.
FLATTEST_CURVATURE = 0.02
NARROWEST_AXIS = 1e-4
# Where nothing improves, ever shorter steps look best, and would end on the center itself.
MIN_STEP = 1e-3
# Of the forward differences, as a share of the region.
DIFFERENCE = 1e-5


class LocalKernel(Kernel):
    """k(z, z') = a (1 + z·z') + (z·z')² + |z|²|z'|² + b (c + |z|²)(c + |z'|²) Matérn(|z - z'|).

    The first three terms are a quadratic with a normal prior on its linear part, on its Hessian,
    and on a multiple of the identity in that. The last is a remainder that grows with the distance,
    so that far nodes inform the curvature without disturbing the fit at the center. a, b and c are
    `LINEAR_TERM`, `REMAINDER_TERM` and `REMAINDER_FLOOR`. The trust region is |z| ≤ 1.

    Parameters
    ----------
    center : ndarray of shape (n_features,)
    scales : ndarray of shape (n_features,)
    metric : ndarray of shape (n, n), or None for the identity
        z is ``(x - center) * scales``, with its first n entries then multiplied by the metric.
    ridge : float
    """

    degree = -1  # Projecting out a constant would mix far nodes' rounding errors into near ones.

    def __init__(
        self, center: Floats, scales: Floats, metric: Floats | None, ridge: float = 0.0
    ) -> None:
        self.center, self.scales, self.metric, self.ridge = center, scales, metric, ridge

    def transform(self, features: Floats) -> Floats:
        z = (features - self.center) * self.scales
        if self.metric is not None:
            z[:, : len(self.metric)] = z[:, : len(self.metric)] @ self.metric
        return z

    def matrix(self, left: Floats, right: Floats) -> Floats:
        near, far, inner = squared_norms(left)[:, None], squared_norms(right), left @ right.T
        matrix = matern(np.maximum(near + far - 2 * inner, 0))
        matrix *= const.REMAINDER_TERM * (const.REMAINDER_FLOOR + near)
        matrix *= const.REMAINDER_FLOOR + far
        return matrix + inner * (const.LINEAR_TERM + inner) + near * far + const.LINEAR_TERM

    def diagonal(self, inputs: Floats) -> Floats:
        squares = squared_norms(inputs)
        remainder = const.REMAINDER_TERM * (const.REMAINDER_FLOOR + squares) ** 2
        return remainder + squares * (const.LINEAR_TERM + 2 * squares) + const.LINEAR_TERM


def hessian(model: Surrogate[LocalKernel], count: int) -> Floats:
    """Return the quadratic's Hessian, 2 Σ λ_i (z_i z_i' + |z_i|² I), in the first `count` z."""
    weights, z = model.weights[:, 0], model.inputs[:, :count]
    isotropic = weights @ squared_norms(model.inputs) * np.eye(count)
    return np.asarray(2 * ((z.T * weights) @ z + isotropic))


def updated_metric(metric: Floats, model: Surrogate[LocalKernel]) -> Floats:
    """Return M |H|^(α / 2), symmetric and of unit determinant, for the model's Hessian H.

    α is `LEARNING_RATE`; at 1, the quadratic would be round in the new metric. As in a quasi-Newton
    method, curvature is thus remembered after the points that showed it have left the model.
    """
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian(model, len(metric))))
    ratios = np.maximum(np.abs(curvatures) / (np.abs(curvatures).max() + TINY), FLATTEST_CURVATURE)
    directions, lengths, _ = np.linalg.svd(metric @ (axes * ratios ** (const.LEARNING_RATE / 2)))
    lengths = np.maximum(lengths / lengths[0], NARROWEST_AXIS)
    # The symmetric form is unique, so round-off cannot turn the axes between equal lengths.
    return np.asarray(directions * (lengths / np.exp(np.log(lengths).mean())) @ directions.T)


class TrustRegion:
    """The unit ball of a kernel's z around the point `center`. Only ordered variables move."""

    def __init__(
        self, kernel: LocalKernel, center: Floats, domain: Domain, rng: np.random.Generator
    ) -> None:
        self.kernel, self.center, self.domain, self.rng = kernel, center, domain, rng
        self.space, self.count = domain.space, len(domain.space.ordinal)
        movable = domain.free & ~self.space.unordered & ~np.isnan(center)
        self.moving = np.flatnonzero(movable[self.space.ordinal])
        inverse = np.eye(self.count) if kernel.metric is None else np.linalg.inv(kernel.metric)
        self._to_offsets = (inverse / kernel.scales[: self.count])[:, self.moving]

    def _points(self, steps: Floats) -> Floats:
        """Return the points that rows of z lead to, with lengths from `MIN_STEP` to 1."""
        lengths = np.linalg.norm(steps, axis=1, keepdims=True) + TINY
        steps = steps / lengths * lengths.clip(MIN_STEP, 1)
        points = np.tile(self.center, (len(steps), 1))
        points[:, self.space.ordinal[self.moving]] += steps @ self._to_offsets
        return self.domain.repair(points, self.rng)

    def breed(self, parents: Floats, progress: float, count: int = const.POPULATION) -> Floats:
        """Perturb points: across the whole ball at first, then by the best one's own step."""
        steps = self.kernel.transform(self.space.embed(parents))[:, : self.count]
        width = 2 * (np.linalg.norm(steps[0]) if progress else 1)
        noise = self.rng.standard_normal((count, self.count)) / np.sqrt(self.count)
        origins = steps[self.rng.integers(len(steps), size=count)]
        return self._points(origins + width * step_sizes(count, progress, self.rng) * noise)

    def constrained_step(
        self, objective: Surrogate[Kernel], constraints: Surrogate[Kernel]
    ) -> Floats:
        """Return, as one row, the point of least mean where each constraint's mean + std is ≤ 0.

        Where several constraints meet, the improving points form a wedge too thin to hit by chance.
        """
        size, units = len(self.moving), np.linalg.norm(self._to_offsets, axis=0)
        stencil = np.vstack([np.zeros(size), DIFFERENCE * np.eye(size)])

        def features_at(offsets: Floats) -> Floats:
            features = np.tile(self.kernel.center, (len(offsets), 1))
            features[:, self.moving] += offsets * units
            return features

        @lru_cache(maxsize=1)
        def measure(*offset: float) -> tuple[Floats, Floats]:
            """Return the objective, then all slacks, and their gradients by differences."""
            features = features_at(offset + stencil)
            mean, std = constraints.posterior(features)
            room = 1 - squared_norms(self.kernel.transform(features))
            # The box is given as slacks, because SLSQP warns when it oversteps its own bounds.
            walls = features[:, self.moving] / units, (1 - features[:, self.moving]) / units
            rows = np.column_stack([objective.mean(features), -mean - std, room, *walls])
            return rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T / DIFFERENCE)

        slacks: Any = {
            "type": "ineq",
            "fun": lambda x: measure(*x)[0][1:],
            "jac": lambda x: measure(*x)[1][1:],
        }

        def goal(offset: Floats) -> tuple[float, Floats]:
            values, gradients = measure(*offset)
            return float(values[0]), gradients[0].copy()

        found = minimize(
            goal,
            np.zeros(size),
            jac=True,
            method="SLSQP",
            constraints=slacks,
            tol=DIFFERENCE,
            options={"maxiter": const.SLSQP_STEPS},
        ).x
        steps = self.kernel.transform(features_at(np.nan_to_num(found)[None]))
        return self._points(steps[:, : self.count])
