"""The default strategy's global model, against the textbook formulas of a Gaussian process."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.distance import pdist
from scipy.stats import multivariate_normal

from rbfsearch import Categorical, Integer, Real
from rbfsearch.space import Space
from rbfsearch.surrogate.likelihood import Likelihood, Prior, fit
from rbfsearch.surrogate.metric import RIDGE, ScaledMatern
from rbfsearch.surrogate.model import Model
from rbfsearch.surrogate.nodes import thin
from rbfsearch.surrogate.noise import ripple_share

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
    return space.snap(space.spread(rng.random((count, space.dimension))))


def some_logs(rng, ridge=-3.0):
    logs = rng.normal(0, 0.5, len(Prior(MIXED, noisy=False).mean))
    logs[RIDGE] = ridge
    return logs


def gram(covariance, left, right):
    return covariance.between(covariance.place(left), covariance.place(right))


@pytest.mark.parametrize("ridge", [-14.0, -2.0])
def test_forecasts_are_those_of_ordinary_kriging(rng, ridge):
    covariance = ScaledMatern(MIXED, some_logs(rng, ridge))
    nodes, points, values = draw(MIXED, rng, 20), draw(MIXED, rng, 9), rng.normal(3, 1, (20, 2))
    matrix = gram(covariance, nodes, nodes) + np.exp(ridge) * np.eye(20)
    inverse = np.linalg.inv(np.block([[matrix, np.ones((20, 1))], [np.ones(20), 0]]))
    rows = np.column_stack([gram(covariance, points, nodes), np.ones(9)])
    power = np.diag(gram(covariance, points, points) - rows @ inverse @ rows.T)
    variances = np.diag(values.T @ inverse[:20, :20] @ values) / 19

    model = Model(covariance, nodes, values)
    mean, spread = model.forecast(points)
    np.testing.assert_allclose(mean, rows @ inverse[:, :20] @ values, rtol=1e-4)
    np.testing.assert_allclose(spread**2, np.outer(power, variances), rtol=1e-4)
    np.testing.assert_allclose(model.mean(points), mean)


def test_temporary_nodes_remove_the_spread_and_keep_the_mean(rng):
    nodes, pending, others = (draw(MIXED, rng, count) for count in (15, 3, 9))
    model = Model(ScaledMatern(MIXED, some_logs(rng, -18.0)), nodes, rng.normal(size=(15, 1)))
    means, spreads = model.mean(others), model.forecast(pending)[1]
    model.assume(pending)
    np.testing.assert_allclose(model.mean(others), means, atol=1e-5)
    assert (model.forecast(pending)[1] < 0.02 * spreads).all()
    model.assume(others[:1], least=means[0, 0] + 1)
    assert model.mean(others[:1]) == pytest.approx(means[0, 0] + 1, abs=1e-3)


def test_the_likelihood_is_the_normal_density_of_contrasts(rng):
    nodes, values = draw(MIXED, rng, 15), rng.normal(3, 1, (15, 2))
    contrasts = null_space(np.ones((1, 15))).T

    def log_density(logs):
        kernel = gram(ScaledMatern(MIXED, logs), nodes, nodes) + np.exp(logs[RIDGE]) * np.eye(15)
        matrix = contrasts @ kernel @ contrasts.T
        return np.mean(
            [
                multivariate_normal.logpdf(y, cov=matrix * (y @ np.linalg.solve(matrix, y)) / 14)
                for y in (contrasts @ values).T
            ]
        )

    likelihood = Likelihood(MIXED, nodes, values)
    sums = [likelihood.penalty(logs)[0] + log_density(logs) for logs in map(some_logs, [rng] * 4)]
    assert np.ptp(sums) < 1e-5


@pytest.mark.parametrize("term", ["prior", "noisy prior", "one output", "three outputs"])
def test_gradients_match_finite_differences(rng, term):
    nodes, values = draw(MIXED, rng, 18), rng.normal(size=(18, 3))
    penalty = {
        "prior": Prior(MIXED, noisy=False),
        "noisy prior": Prior(MIXED, noisy=True),
        "one output": Likelihood(MIXED, nodes, values[:, :1]),
        "three outputs": Likelihood(MIXED, nodes, values * [1, 10, 0.1]),
    }[term].penalty
    logs = some_logs(rng)
    nudges = 1e-5 * np.eye(len(logs))
    slopes = [(penalty(logs + nudge)[0] - penalty(logs - nudge)[0]) / 2e-5 for nudge in nudges]
    np.testing.assert_allclose(penalty(logs)[1], slopes, rtol=1e-4, atol=1e-6)


def test_a_fit_finds_the_variable_that_matters_and_the_size_of_the_noise(rng):
    space = Space({name: Real(0, 1) for name in "abc"})
    nodes, prior = draw(space, rng, 120), Prior(space, noisy=True)
    values = np.sin(9 * nodes[:, 1:2]) + rng.normal(0, 0.1, (120, 1))
    logs = prior.mean
    for _ in range(5):
        logs = fit(prior, Likelihood(space, nodes, values), logs)
    covariance = ScaledMatern(space, logs)
    assert covariance.scales[1] > 5 * covariance.scales[[0, 2]].max()
    variance = Model(covariance, nodes, values).variances[0] * covariance.ridge
    assert np.sqrt(variance) == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("share", [0.0, 0.5, 0.9])
def test_replicates_tell_ripples_from_noise(rng, share):
    points, ripples = rng.random((1000, 2)), rng.normal(0, np.sqrt(share), 1000)
    values = np.tile(ripples, 3) + rng.normal(0, np.sqrt(1 - share), 3000)
    assert ripple_share(np.tile(points, (3, 1)), values, 1.0) == pytest.approx(share, abs=0.1)
    assert ripple_share(points, values[:1000], 1.0) == 0


@pytest.mark.parametrize(("count", "dimension"), [(1, 1), (30, 2), (5000, 1), (5000, 20)])
def test_thinning_is_bounded_and_keeps_the_best_first(rng, count, dimension):
    kept = thin(rng.random((count, dimension)), 50)
    assert kept[0] == 0
    assert (np.diff(kept) > 0).all()
    assert min(count, 50) / 4 <= len(kept) <= 50


def test_thinning_gives_a_tight_cluster_one_node_and_keeps_the_rest(rng):
    spread = np.stack(np.meshgrid(*[np.linspace(0, 1, 6)] * 2), axis=-1).reshape(-1, 2)
    points = np.vstack([0.5 + rng.normal(0, 1e-6, (500, 2)), spread])
    kept = thin(points, 50)
    assert kept.tolist() == [0, *range(500, 536)]
    assert pdist(points[kept]).min() > 0.1
