"""The default strategy's global model, against the textbook formulas of a Gaussian process."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from rbfsearch import Categorical, Integer, Real
from rbfsearch.space import Space
from rbfsearch.strategy.auto.gp import (
    GlobalKernel,
    Hyperparameters,
    Hyperprior,
    fit_hyperparameters,
    negative_log_likelihood,
)
from rbfsearch.surrogate.model import Surrogate

MIXED = Space(
    {
        "x": Real(0, 1),
        "kind": Categorical(["a", "b", "c"]),
        "n": Integer(1, 9),
        "depth": Real(0, 1, when={"kind": ["a"]}),
    }
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def draw(space, rng, count):
    return space.embed(space.snap(space.spread(rng.random((count, space.dimension)))))


def some_theta(rng, ridge=-3.0):
    return Hyperparameters(rng.normal(0, 0.5, MIXED.dimension), rng.normal(-1, 0.5, 3), -1.0, ridge)


def gram(kernel, left, right):
    return kernel.matrix(kernel.transform(left), kernel.transform(right))


@pytest.mark.parametrize("ridge", [-14.0, -2.0])
def test_the_posterior_is_that_of_ordinary_kriging(rng, ridge):
    kernel = GlobalKernel(MIXED, some_theta(rng, ridge))
    nodes, points, values = draw(MIXED, rng, 20), draw(MIXED, rng, 9), rng.normal(3, 1, (20, 2))
    matrix = gram(kernel, nodes, nodes) + np.exp(ridge) * np.eye(20)
    inverse = np.linalg.inv(np.block([[matrix, np.ones((20, 1))], [np.ones(20), 0]]))
    rows = np.column_stack([gram(kernel, points, nodes), np.ones(9)])
    power = np.diag(gram(kernel, points, points) - rows @ inverse @ rows.T)
    variances = np.diag(values.T @ inverse[:20, :20] @ values) / 19

    model = Surrogate(kernel, nodes, values)
    mean, std = model.posterior(points)
    np.testing.assert_allclose(mean, rows @ inverse[:, :20] @ values, rtol=1e-4)
    np.testing.assert_allclose(std**2, np.outer(power, variances), rtol=1e-4)
    np.testing.assert_allclose(model.mean(points), mean)


def test_fantasy_points_remove_the_variance_and_keep_the_mean(rng):
    nodes, pending, others = (draw(MIXED, rng, count) for count in (15, 3, 9))
    model = Surrogate(GlobalKernel(MIXED, some_theta(rng, -18.0)), nodes, rng.normal(size=(15, 1)))
    means, stds = model.mean(others), model.posterior(pending)[1]
    model = model.with_fantasies(pending)
    np.testing.assert_allclose(model.mean(others), means, atol=1e-5)
    assert (model.posterior(pending)[1] < 0.02 * stds).all()
    model = model.with_fantasies(others[:1], floor=means[0, 0] + 1)
    assert model.mean(others[:1]) == pytest.approx(means[0, 0] + 1, abs=1e-3)


def test_the_likelihood_is_the_normal_density_of_contrasts(rng):
    nodes, values = draw(MIXED, rng, 15), rng.normal(3, 1, (15, 2))
    contrasts = null_space(np.ones((1, 15))).T

    def log_density(theta):
        full = gram(GlobalKernel(MIXED, theta), nodes, nodes) + np.exp(theta.log_ridge) * np.eye(15)
        matrix = contrasts @ full @ contrasts.T
        return np.mean(
            [
                multivariate_normal.logpdf(y, cov=matrix * (y @ np.linalg.solve(matrix, y)) / 14)
                for y in (contrasts @ values).T
            ]
        )

    sums = [
        negative_log_likelihood(MIXED, theta, nodes, values)[0] + log_density(theta)
        for theta in map(some_theta, [rng] * 4)
    ]
    assert np.ptp(sums) < 1e-5


@pytest.mark.parametrize("term", ["prior", "noisy prior", "one output", "three outputs"])
def test_gradients_match_finite_differences(rng, term):
    nodes, values = draw(MIXED, rng, 18), rng.normal(size=(18, 3)) * [1, 10, 0.1]
    function = {
        "prior": Hyperprior(MIXED, noisy=False).negative_log,
        "noisy prior": Hyperprior(MIXED, noisy=True).negative_log,
        "one output": lambda theta: negative_log_likelihood(MIXED, theta, nodes, values[:, :1]),
        "three outputs": lambda theta: negative_log_likelihood(MIXED, theta, nodes, values),
    }[term]
    theta = some_theta(rng)
    nudges = 1e-5 * np.eye(len(theta.vector))
    above, below = (
        np.array([function(Hyperparameters.from_vector(vector))[0] for vector in vectors])
        for vectors in (theta.vector + nudges, theta.vector - nudges)
    )
    np.testing.assert_allclose(function(theta)[1], (above - below) / 2e-5, rtol=1e-4, atol=1e-6)


def test_a_fit_finds_the_variable_that_matters_and_the_size_of_the_noise(rng):
    space = Space({name: Real(0, 1) for name in "abc"})
    nodes, prior = draw(space, rng, 120), Hyperprior(space, noisy=True)
    values = np.sin(9 * nodes[:, 1:2]) + rng.normal(0, 0.1, (120, 1))
    theta = prior.mean
    for _ in range(5):
        theta = fit_hyperparameters(space, prior, theta, nodes, values)
    kernel = GlobalKernel(space, theta)
    assert 5 * kernel.lengths[1] < kernel.lengths[[0, 2]].min()
    variance = Surrogate(kernel, nodes, values).signal_variance[0] * kernel.ridge
    assert np.sqrt(variance) == pytest.approx(0.1, rel=0.25)


def test_the_covariance_is_that_of_ordinary_kriging(rng):
    kernel = GlobalKernel(MIXED, some_theta(rng))
    nodes, points = draw(MIXED, rng, 20), draw(MIXED, rng, 6)
    matrix = gram(kernel, nodes, nodes) + kernel.ridge * np.eye(20)
    inverse = np.linalg.inv(np.block([[matrix, np.ones((20, 1))], [np.ones(20), 0]]))
    rows = np.column_stack([gram(kernel, points, nodes), np.ones(6)])
    model = Surrogate(kernel, nodes, rng.normal(size=(20, 1)))
    expected = (gram(kernel, points, points) - rows @ inverse @ rows.T) * model.signal_variance
    np.testing.assert_allclose(model.covariance(points, points[0])[:, 0], expected[0], atol=1e-6)
