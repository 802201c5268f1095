import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from rbfsearch.space import Real, Space
from rbfsearch.strategy.paper.criteria import Bumpiness, Estimate, WeightedScore
from rbfsearch.surrogate.kernels import RADIAL, RadialKernel, distances
from rbfsearch.surrogate.model import Surrogate

SPACE = Space({"x": Real(0, 1), "y": Real(0, 1)})
RNG = np.random.default_rng(0)
NODES, POINTS, VALUES = RNG.random((9, 2)), RNG.random((20, 2)), RNG.random(9)
CUBIC = Surrogate(RadialKernel("cubic"), NODES, VALUES[:, None])


def bumpiness(nodes, values):
    """The semi-norm of a cubic interpolant, lambda' Phi lambda, from a plain solve."""
    phi, tail = cdist(nodes, nodes) ** 3, np.column_stack([nodes, np.ones(len(nodes))])
    matrix = np.block([[phi, tail], [tail.T, np.zeros((3, 3))]])
    weights = np.linalg.solve(matrix, np.pad(values, (0, 3)))[:-3]
    return weights @ phi @ weights


@pytest.mark.parametrize("weights", [(0.6, 1), (0.6, 0.4), (1, 0)])
def test_the_weighted_score_is_the_papers_formula(weights):
    dist = cdist(POINTS, NODES).min(axis=1)
    values = RBFInterpolator(NODES, VALUES, kernel="cubic")(POINTS)
    terms = [
        (dist.max() - dist) / np.ptp(dist),
        (values - values.min()) / np.ptp(values),
    ]
    score = WeightedScore(SPACE, CUBIC, POINTS, weights)
    np.testing.assert_allclose(score(POINTS), np.dot(weights, terms), atol=1e-9)
    np.testing.assert_allclose(distances(POINTS, NODES), dist)


def test_gutmanns_criterion_is_the_bumpiness_that_reaching_the_target_adds():
    added = [
        bumpiness(np.vstack([NODES, point]), np.append(VALUES, -0.7)) - bumpiness(NODES, VALUES)
        for point in POINTS
    ]
    np.testing.assert_allclose(np.exp(Bumpiness(SPACE, CUBIC, -0.7)(POINTS)), added, rtol=1e-6)


def test_an_infinite_target_is_the_limit_of_low_ones():
    limit = Bumpiness(SPACE, CUBIC, -1e9)(POINTS) - np.log(1e18)
    np.testing.assert_allclose(Bumpiness(SPACE, CUBIC, -np.inf)(POINTS), limit, atol=1e-6)


def test_points_next_to_a_node_are_ruled_out():
    for criterion in (Bumpiness(SPACE, CUBIC, -1), WeightedScore(SPACE, CUBIC, POINTS, (0.05, 1))):
        assert (criterion(NODES + 1e-6) == np.inf).all()


@pytest.mark.parametrize("name", RADIAL)
def test_gradients_match_finite_differences(name):
    model = Surrogate(RadialKernel(name, 1.0), NODES, VALUES[:, None])
    criteria = [
        Estimate(SPACE, model),
        WeightedScore(SPACE, model, POINTS, (0.4, 1)),
        Bumpiness(SPACE, model, -0.7),
        Bumpiness(SPACE, model, -np.inf),
    ]
    for criterion in criteria:
        score, gradient = criterion.with_gradient(POINTS[0])
        expected = approx_fprime(POINTS[0], lambda x, f=criterion: f(x[None])[0], 1e-6)
        assert score == pytest.approx(criterion(POINTS)[0])
        np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-3)
