from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from rbfsearch.strategy.auto.acquisition import log_improvement
from rbfsearch.strategy.auto.hypervolume import log_hypervolume_improvement, nondominated_boxes


def log_by_quadrature(z):
    """log E[max(z - Y, 0)] for standard normal Y."""
    if z > 0:
        return np.log(quad(lambda y: (z - y) * norm.pdf(y), -12, min(z, 12))[0])
    # With the density at z taken out and the gain in units of 1 / rate, nothing underflows.
    rate = 1 - z
    integral = quad(lambda u: u * np.exp(z * u / rate - (u / rate) ** 2 / 2), 0, np.inf)[0]
    return norm.logpdf(z) + np.log(integral / rate**2)


@pytest.mark.parametrize("z", [-1e8, -1e4, -1001, -999, -40, -5, -1, 0, 0.5, 5, 19, 21, 1e6])
@pytest.mark.parametrize("std", [1e-9, 3.0])
def test_log_improvement_matches_quadrature(z, std):
    found = log_improvement(0.0, np.array([-z * std]), np.array([std]))[0]
    assert found - np.log(std) == pytest.approx(log_by_quadrature(z), rel=1e-6)


def test_log_improvement_orders_points_far_into_both_tails():
    means = np.sinh(np.linspace(-25, 25, 20_001))
    assert (np.diff(log_improvement(0.0, means, np.ones_like(means))) < 0).all()


@pytest.mark.parametrize("n_objectives", [2, 3, 4, 5])
@pytest.mark.parametrize("tied", [False, True])
def test_each_undominated_point_is_in_exactly_one_box(n_objectives, tied):
    rng = np.random.default_rng(0)
    front = rng.uniform(0, 1.2, (12, n_objectives))  # some dominated, some past the reference
    front = np.round(4 * front) / 4 if tied else front
    lower, upper = nondominated_boxes(front, np.ones(n_objectives))
    probes = rng.uniform(-0.3, 1.1, (4000, 1, n_objectives))
    is_open = (probes[:, 0] < 1).all(axis=1) & ~(front <= probes).all(axis=2).any(axis=1)
    assert (((lower < probes) & (probes < upper)).all(axis=2).sum(axis=1) == is_open).all()


def gains(samples, front, reference):
    """The hypervolume that each sample adds, by inclusion and exclusion."""
    total = 0
    for size in range(len(front) + 1):
        for subset in combinations(front, size):
            corners = np.maximum(samples, np.max(subset, axis=0, initial=-np.inf))
            total += (-1) ** size * np.maximum(reference - corners, 0).prod(axis=1)
    return total


@pytest.mark.parametrize("n_objectives", [2, 3, 4])
@pytest.mark.parametrize("std", [1e-9, 0.3])
def test_expected_hypervolume_gain_matches_monte_carlo(n_objectives, std):
    rng = np.random.default_rng(0)
    front, reference = rng.dirichlet(np.ones(n_objectives), 4), rng.uniform(1, 2, n_objectives)
    means, stds = rng.uniform(0, 0.3, n_objectives), std * rng.uniform(0.5, 1, n_objectives)
    sampled = gains(rng.normal(means, stds, (50_000, n_objectives)), front, reference)
    (log_gain,) = log_hypervolume_improvement(front, reference, [np.copy] * n_objectives)(
        means[None], stds[None]
    )
    error = sampled.std() / np.sqrt(len(sampled))
    assert sampled.mean() > 50 * error
    assert np.exp(log_gain) == pytest.approx(sampled.mean(), abs=4 * error + 1e-9)


def test_the_volume_is_measured_in_the_units_before_the_warp():
    rng = np.random.default_rng(0)
    front, reference = rng.dirichlet(np.ones(2), 5), np.array([1.5, 1.2])
    # Straight between the front's levels, where the formula is exact.
    knots = [np.concatenate([[-9], np.sort(front[:, j]), [reference[j], 9]]) for j in range(2)]
    curves = [lambda x, k=k: np.interp(x, k, np.exp(k)) for k in knots]

    def unwarped(rows):
        return np.stack([curve(rows[..., j]) for j, curve in enumerate(curves)], axis=-1)

    means, stds = np.array([0.3, 0.2]), np.array([0.3, 0.2])
    samples = unwarped(rng.normal(means, stds, (50_000, 2)))
    sampled = gains(samples, unwarped(front), unwarped(reference))
    (log_gain,) = log_hypervolume_improvement(front, reference, curves)(means[None], stds[None])
    assert np.exp(log_gain) == pytest.approx(sampled.mean(), rel=0.02)
