"""The geometry of linear limits, against SciPy, closed forms and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from rbfsearch import Integer, Linear, Real
from rbfsearch.space import Space
from rbfsearch.space.projection import project


def simplex(n, **bounds):
    names = [f"x{i}" for i in range(n)]
    return Space(dict.fromkeys(names, Real(0, 1)), [Linear(dict.fromkeys(names, 1), **bounds)])


@pytest.mark.parametrize("n_rows", [1, 2, 4])
def test_projections_are_those_of_slsqp(n_rows):
    rng = np.random.default_rng(n_rows)
    matrix, points = rng.normal(size=(n_rows, 7)), rng.normal(0.5, 1, (10, 7))
    targets, lower, upper = matrix @ rng.random(7), np.zeros((10, 7)), np.ones((10, 7))
    twice = np.vstack([matrix, matrix[:1]]), np.append(targets, targets[0])
    for found, point in zip(project(points, lower, upper, *twice), points, strict=True):
        expected = optimize.minimize(
            lambda x, point=point: ((x - point) @ (x - point) / 2, x - point),
            np.full(7, 0.5),
            jac=True,
            constraints=[
                optimize.LinearConstraint(matrix, targets, targets),
                optimize.LinearConstraint(np.eye(7), 0, 1),
            ],
            tol=1e-13,
        )
        np.testing.assert_allclose(found, expected.x, atol=1e-5)
        np.testing.assert_allclose(matrix @ found, targets, atol=1e-12)


@pytest.mark.parametrize(("bounds", "others"), [({"low": 1, "high": 1}, 9), ({"high": 1}, 10)])
def test_draws_from_a_simplex_have_the_beta_marginals_of_a_uniform_sample(bounds, others):
    draws = simplex(10, **bounds).polytope.sampler.draw(2000, np.random.default_rng(0))
    assert stats.kstest(draws.ravel(), stats.beta(1, others).cdf).statistic < 0.03


def test_draws_fill_the_length_of_a_thin_slab():
    space = Space({"a": Real(0, 1), "b": Real(0, 1)}, [Linear({"a": 1, "b": -1}, low=0, high=1e-4)])
    draws = space.polytope.sampler.draw(1000, np.random.default_rng(0))
    assert stats.kstest(draws[:, 0], "uniform").statistic < 0.1
    assert stats.kstest((draws[:, 0] - draws[:, 1]) * 1e4, "uniform").statistic < 0.1


def test_equalities_that_are_only_implied_are_found():
    space = dict.fromkeys("abcde", Real(0, 1))
    limits = [
        Linear({"a": 1, "b": 1}, high=1),
        Linear({"a": 2, "b": 2}, low=2),
        Linear({"c": 1, "d": 1}, low=2),
    ]
    assert Space(space, limits).polytope.lost_directions(np.ones(5, dtype=bool)) == 3


def test_a_repair_keeps_absent_ingredients_absent_and_good_points_as_they_are():
    polytope, free = simplex(4, low=1, high=1).polytope, np.ones(4, dtype=bool)
    short, good = [0.0, 0.3, 0.5, 0.0], [0.1, 0.2, 0.3, 0.4]
    repaired = polytope.repair(np.array([short, good]), free)
    np.testing.assert_allclose(repaired[0], [0, 0.4, 0.6, 0], rtol=1e-12)
    assert repaired[1].tolist() == good


def test_enumeration_passes_over_most_of_the_box_and_none_of_the_polytope():
    weights = {"a": 2, "b": 3, "c": 5, "d": -1}
    space = Space(dict.fromkeys(weights, Integer(0, 12)), [Linear(weights, low=11, high=11)])
    points = np.array(list(space.all_points({})))
    found = {tuple(space.decode(x).values()) for x in points[space.polytope.holds(points)]}
    grid = product(range(13), repeat=4)
    assert found == {x for x in grid if np.dot(x, list(weights.values())) == 11}
    assert len(points) < 2 * len(found)


def test_a_gradient_by_features_is_pulled_back_as_finite_differences_say():
    variables = {"a": Real(0, 9), "t": Real(0, 360, periodic=True), "b": Real(0, 9)}
    space = Space(variables | {"c": list("xyz")}, [Linear({"a": 1, "b": 2}, high=3)])
    point, gradient = np.array([0.1, 0.8, 0.05, 0.5]), np.arange(1.0, space.features.count + 1)
    moved = point + 1e-7 * np.eye(4)[:3]
    expected = (space.embed(moved) - space.embed(point[None])) @ gradient / 1e-7
    np.testing.assert_allclose(space.features.pull_back(point, gradient)[:3], expected, rtol=1e-5)
