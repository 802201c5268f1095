"""What is ordinary in tuning must not stall the default strategy."""

import math
from itertools import count

import numpy as np
import pytest
from scipy.stats import ortho_group

from rbfsearch import Integer, RBFOptimizer, Real

OPTIMUM = np.array([0.3, 0.65, 0.2, 0.8])


def start(dimension, seed=0, **options):
    return RBFOptimizer({f"x{i}": Real(0, 1) for i in range(dimension)}, seed=seed, **options)


def advance(optimizer, objective, evaluations):
    for _ in range(evaluations):
        params = optimizer.ask()
        optimizer.tell(params, objective(np.array(list(params.values()))))
    return optimizer


def bowl(x):
    return float(np.square(x - OPTIMUM[: len(x)]).sum())


def miss(optimizer):
    return math.sqrt(bowl(np.array(list(optimizer.best_params.values()))))


@pytest.mark.parametrize(("scale", "offset"), [(1e-290, 0), (3e290, -7e293)])
def test_accuracy_at_the_ends_of_the_range_of_floats(scale, offset):
    assert miss(advance(start(2), lambda x: scale * bowl(x) + offset, 25)) < 1e-3


def test_terraces_with_many_ties_are_descended():
    assert advance(start(4), lambda x: math.floor(50 * bowl(x)), 60).best_value == 0


@pytest.mark.slow
def test_wide_terraces_are_not_taken_for_the_bottom():
    def terraces(x):
        return math.floor(6 * math.dist(x, [0.3, 0.8, 0.2, 0.8, 0.75, 0.2]))

    assert sum(advance(start(6, seed), terraces, 40).best_value == 0 for seed in range(40)) >= 32


@pytest.mark.parametrize("seed", range(4))
def test_a_plateau_that_is_the_best_so_far_is_left_for_a_far_corner(seed):
    def ledge(x):
        return min(float(np.square(x[:3] / 0.35).sum()), 1) + max(x[3] - 0.6, 0)

    assert advance(start(6, seed), ledge, 40).best_value < 0.5


def test_a_well_in_a_wide_plateau_is_found_and_descended():
    # The well covers a twelfth of the box.
    assert miss(advance(start(2), lambda x: min(bowl(x), 0.16**2), 80)) < 0.01


def test_a_constant_objective_is_met_by_filling_the_space():
    points = advance(start(2), lambda x: 1.0, 200).history().filter(like="param_").to_numpy()
    inner = (np.abs(points - 0.5) < 1 / 3).all(axis=1)
    assert inner.mean() == pytest.approx(4 / 9, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bad_value", "period"), [(None, 3), (1.5, 3), (50.0, 3), (4e17, 3), (50.0, 7), (4e17, 7)]
)
def test_scattered_failures_and_outliers_do_not_stall_the_search(bad_value, period):
    calls = count(1)
    optimizer = advance(start(2), lambda x: bowl(x) if next(calls) % period else bad_value, 60)
    assert miss(optimizer) < 0.02


@pytest.mark.slow
def test_an_optimum_at_the_edge_of_a_failing_region_is_approached():
    optimizer = advance(start(2), lambda x: None if x[0] < 0.45 else bowl(x), 70)
    assert optimizer.best_value < bowl(np.array([0.48, 0.65]))


def test_the_search_goes_on_from_a_lone_success_among_failures():
    optimizer = start(2)
    optimizer.tell({"x0": 0.33, "x1": 0.62}, 2 * 0.03**2)
    advance(optimizer, lambda x: bowl(x) if bowl(x) < 0.06**2 else None, 50)
    assert miss(optimizer) < 0.01


def test_an_island_among_failures_is_found_and_searched():
    optimizer = advance(start(2), lambda x: bowl(x) if bowl(x - 0.05) < 0.18**2 else None, 80)
    assert miss(optimizer) < 0.01


def test_values_over_many_orders_of_magnitude():
    assert miss(advance(start(3), lambda x: math.expm1(40 * bowl(x)), 60)) < 0.02


def test_a_narrow_rotated_valley_is_followed_to_many_digits():
    rotation = ortho_group.rvs(4, random_state=0)

    def valley(x):
        return np.square(rotation @ (x - OPTIMUM)) @ np.geomspace(1, 1e3, 4)

    assert advance(start(4), valley, 120).best_value < 1e-4


@pytest.mark.slow
def test_a_curved_valley_is_followed_to_many_digits():
    def rosenbrock(x):
        x = 4 * x - 2
        return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    assert advance(start(3), rosenbrock, 170).best_value < 1e-6


@pytest.mark.slow
def test_the_best_levels_are_found_in_a_rotated_valley():
    rotation, best = ortho_group.rvs(4, random_state=1), np.array([4, 11, 7, 0.3])
    optimizer = RBFOptimizer({name: Integer(0, 15) for name in "abc"} | {"x": Real(0, 15)}, seed=0)
    advance(optimizer, lambda x: np.square(rotation @ (x - best)) @ np.geomspace(1, 300, 4), 110)
    assert optimizer.best_value < 1e-4


@pytest.mark.slow
def test_a_step_that_rounding_cuts_short_does_not_end_the_search_for_better_levels():
    space = {name: Integer(0, 15) for name in "abcdefg"} | {"x": Real(0, 15)}
    best, curvatures = np.array([4, 11, 7, 9, 3, 12, 6, 5.3]), np.geomspace(1, 300, 8)

    def is_solved(seed):
        rotation, optimizer = ortho_group.rvs(8, random_state=seed), RBFOptimizer(space, seed=seed)
        for _ in range(20):
            advance(optimizer, lambda x: np.square(rotation @ (x - best)) @ curvatures, 10)
            if optimizer.best_value < 1e-3:
                return True
        return False

    assert sum(map(is_solved, range(10))) >= 8


@pytest.mark.parametrize("seed", range(6))
def test_a_choice_that_is_poor_nearly_everywhere_gets_a_search_of_its_own(seed):
    def loss(kind, x, y):
        return bowl(np.array([x, y])) if kind == "safe" else 3 * math.hypot(x - 0.8, y - 0.2) - 0.1

    space = {"kind": ["safe", "bold"], "x": Real(0, 1), "y": Real(0, 1)}
    optimizer = RBFOptimizer(space, seed=seed)
    for x, y in np.random.default_rng(seed).random((20, 2)):
        optimizer.tell({"kind": "safe", "x": x, "y": y}, loss("safe", x, y))
    while optimizer.best_value > -0.09:
        optimizer.tell(params := optimizer.ask(), loss(**params))
        assert optimizer.n_told < 150
    far_behind = optimizer.history().query("step == 'restart' and value > 1")
    moves = np.hypot(*far_behind[["param_x", "param_y"]].diff().dropna().to_numpy().T)
    assert (moves < 0.005).sum() <= 2


def test_a_few_variables_that_matter_are_found_among_many():
    assert advance(start(30), lambda x: bowl(x[[7, 19, 23]]), 80).best_value < 1e-3


def test_a_search_that_has_converged_goes_on_to_a_deeper_basin():
    def basins(x):
        return min(bowl(x), 6 * np.square(x - [0.8, 0.2]).sum() - 0.05)

    optimizer = start(2)
    for x in OPTIMUM[:2] + np.random.default_rng(0).normal(0, 0.05, (20, 2)):
        optimizer.tell({"x0": x[0], "x1": x[1]}, basins(x))
    while optimizer.best_value > -0.05 + 1e-4:
        assert advance(optimizer, basins, 1).n_told < 400


def test_a_restart_finds_a_narrow_funnel_that_the_main_search_rates_as_poor():
    def basins(x):
        return min(np.square(x - 0.25).sum(), 0.8 * np.square(x - 0.75).sum() ** 0.25 - 0.1)

    def finder(seed):
        optimizer = start(4, seed)
        for x in np.random.default_rng(0).normal(0.25, 0.05, (20, 4)):
            optimizer.tell(dict(zip(optimizer.space, x, strict=True)), basins(x))
        while optimizer.best_value > -1e-3 and optimizer.n_told < 400:
            advance(optimizer, basins, 1)
        history = optimizer.history()
        return history["step"][history["value"] < -1e-3]

    assert any(finder(seed).str.startswith("restart").any() for seed in range(4))


@pytest.mark.slow
def test_saving_changes_nothing_in_the_middle_of_restarts(tmp_path):
    def step(optimizer):
        params = optimizer.ask()
        x = np.array(list(params.values()))
        optimizer.tell(params, bowl(x), constraints=[0.4 - x[0]])
        return params

    optimizer = start(2)
    while optimizer.history()["step"].str.startswith("restart").sum() < 5:
        assert optimizer.n_told < 150
        for _ in range(5):
            step(optimizer)
    optimizer.save(tmp_path / "run.json")
    resumed = RBFOptimizer.load(tmp_path / "run.json")
    assert [step(resumed) for _ in range(10)] == [step(optimizer) for _ in range(10)]
