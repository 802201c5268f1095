"""Several objectives, through the public interface."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from rbfsearch import RBFOptimizer, Real

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
CUBE = SQUARE | {"z": Real(0, 1)}
TWO = ["minimize", "minimize"]
# The best trade-offs between the distances to some sites are the sites' convex hull.
SITES = np.array([[0.2, 0.2, 0.3], [0.7, 0.2, 0.3], [0.7, 0.7, 0.3], [0.2, 0.7, 0.3]])


def distances(params, count=2):
    return np.square(SITES[:count] - list(params.values())).sum(axis=1)


def advance(optimizer, objectives, count, constraints=lambda params: None, batch=1):
    for _ in range(count // batch):
        for params in optimizer.ask(batch)[::-1]:
            optimizer.tell(params, objectives(params), constraints=constraints(params))
    return optimizer


def points(frame):
    return frame.filter(like="param_").to_numpy(float)


def widest_hole(optimizer, ideal):
    """The greatest distance from a truly optimal point to the front that was found."""
    return cdist(ideal, points(optimizer.pareto_front())).min(axis=1).max()


# Fifty random points leave wider holes than these in over 95% of runs.
@pytest.mark.slow
@pytest.mark.parametrize(("count", "hole"), [(2, 0.07), (3, 0.12), (4, 0.18)])
def test_the_front_is_covered_in_mixed_directions_and_unlike_scales(count, hole):
    factors = np.array([1e-9, -1e9, 1.0, -3.0])[:count]
    direction = ["minimize" if factor > 0 else "maximize" for factor in factors]
    optimizer = RBFOptimizer(CUBE, direction=direction, seed=0)
    advance(optimizer, lambda params: factors * (distances(params, count) + 100), 50)
    ideal = np.random.default_rng(0).dirichlet(np.ones(count), 200) @ SITES[:count]
    assert widest_hole(optimizer, ideal) < hole

    truth = np.array([distances(dict(enumerate(p)), count) for p in points(optimizer.history())])
    unbeaten = [row for row, own in enumerate(truth) if not (truth < own).all(axis=1).any()]
    assert optimizer.pareto_front().index.tolist() == unbeaten
    probe = {"x": 0.5, "y": 0.3, "z": 0.35}
    estimates = optimizer.predict(probe) / factors - 100
    np.testing.assert_allclose(estimates, distances(probe, count), atol=0.02)


def test_the_units_and_direction_of_each_objective_change_nothing():
    plain = advance(RBFOptimizer(CUBE, direction=TWO, seed=0), distances, 15)
    changed = RBFOptimizer(CUBE, direction=["maximize", "minimize"], seed=0)
    advance(changed, lambda params: distances(params) * [-(2.0**-70), 2.0**70], 15)
    assert plain.ask(2) == changed.ask(2)


@pytest.mark.slow
def test_a_concave_front_along_a_constraint_is_covered_in_batches():
    def outside_a_circle(params):
        return [0.8 - math.hypot(*params.values())]

    optimizer = RBFOptimizer(SQUARE, direction=TWO, seed=0)
    advance(optimizer, lambda params: list(params.values()), 50, outside_a_circle, batch=5)
    angles = np.linspace(0, np.pi / 2, 50)
    assert widest_hole(optimizer, 0.8 * np.column_stack([np.cos(angles), np.sin(angles)])) < 0.12
    radii = np.linalg.norm(points(optimizer.pareto_front()), axis=1)
    assert radii.min() >= 0.8 - 1e-12
    assert np.median(radii) < 0.81


@pytest.mark.slow
def test_a_front_is_found_from_no_feasible_point():
    def near_a_site(params):
        return [distances(params, 3)[2] - 0.05**2]

    optimizer = advance(RBFOptimizer(CUBE, direction=TWO, seed=0), distances, 3, near_a_site)
    assert optimizer.pareto_front().empty
    advance(optimizer, distances, 40, near_a_site)
    assert len(optimizer.pareto_front()) >= 3


def test_pending_points_spread_along_the_front():
    optimizer = advance(RBFOptimizer(CUBE, direction=TWO, seed=0), distances, 20)
    batch = np.array([list(params.values()) for params in optimizer.ask(6)])
    assert pdist(batch).min() > 0.005
    assert np.ptp(batch[:, 0]) > 0.2


@pytest.mark.parametrize("failure", [None, math.nan, (0.0, math.nan), (math.inf, 0.0)])
def test_one_failed_objective_fails_the_result(failure):
    optimizer = RBFOptimizer(SQUARE, direction=TWO)
    optimizer.tell({"x": 0, "y": 0}, failure)
    optimizer.tell({"x": 1, "y": 1}, (5, 5))
    assert optimizer.history()["state"].tolist() == ["failed", "complete"]
    assert optimizer.pareto_front().index.tolist() == [1]


@pytest.mark.slow
def test_a_failing_region_across_the_front_is_avoided():
    optimizer = RBFOptimizer(CUBE, direction=TWO, seed=0)
    advance(optimizer, lambda params: None if params["x"] > 0.55 else distances(params), 50)
    assert (optimizer.history()["state"][15:] == "failed").mean() < 0.45
    assert widest_hole(optimizer, np.linspace(SITES[0], [0.5, 0.2, 0.3])) < 0.08


@pytest.mark.parametrize("second", [lambda first: 1.0, lambda first: 3 * first])
def test_objectives_that_do_not_conflict_lead_to_one_point(second):
    def objectives(params):
        return distances(params)[0], second(distances(params)[0])

    optimizer = advance(RBFOptimizer(CUBE, direction=TWO, seed=0), objectives, 35)
    assert widest_hole(optimizer, SITES[:1]) < 0.03


@pytest.mark.parametrize("value", [1.0, [1.0], (1, 2, 3), "12", np.ones((2, 2)), {"a": 1, "b": 2}])
def test_the_wrong_number_of_values_is_refused_and_changes_nothing(value):
    optimizer = RBFOptimizer(SQUARE, direction=TWO)
    params = optimizer.ask()
    with pytest.raises(ValueError, match="give a sequence of 2 numbers"):
        optimizer.tell(params, value)
    assert (optimizer.n_told, optimizer.pending) == (0, [params])


def test_there_is_no_single_best():
    optimizer = advance(RBFOptimizer(CUBE, direction=TWO), distances, 2)
    with pytest.raises(ValueError, match="use pareto_front"):
        _ = optimizer.best_params


def test_a_warm_start_carries_the_front_over():
    old = advance(
        RBFOptimizer(CUBE, direction=TWO, seed=0), distances, 15, lambda p: [p["y"] - 0.5]
    )
    new = RBFOptimizer(CUBE, direction=TWO, seed=1)
    new.tell_history(old.history())
    assert new.pareto_front().equals(old.pareto_front())
    advance(new, distances, 1, lambda params: [0])
    assert new.history()["step"].iloc[-1] != "initial"


@pytest.mark.slow
def test_every_separate_piece_of_a_front_is_found():
    def rippled(params):
        x, y, z = params.values()
        return x, (1 + y + z) * (1.5 - x + 0.25 * math.cos(6 * math.pi * x))

    optimizer = advance(RBFOptimizer(CUBE, direction=TWO, seed=0), rippled, 50)
    # The pieces end at the troughs, near 1/6, 1/2 and 5/6.
    found = points(optimizer.pareto_front())
    assert cdist([[x, 0, 0] for x in (0.17, 0.5, 0.83)], found).min(axis=1).max() < 0.04
