"""Noisy objectives, through the public interface."""

import math

import numpy as np
import pytest

from rbfsearch import Categorical, RBFOptimizer, Real, minimize

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
NOISE = 0.05


def bowl(x, y):
    return (x - 0.3) ** 2 + (y - 0.3) ** 2


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scattered(rng, count):
    return [dict(zip(SQUARE, row, strict=True)) for row in rng.random((count, 2)).tolist()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "direction", "sign"), [(100, "maximize", -1), (400, "minimize", 1)]
)
def test_the_model_smooths_and_passes_over_a_lucky_draw(rng, count, direction, sign):
    optimizer = RBFOptimizer(SQUARE, direction=direction, noisy=True)
    told = scattered(rng, count)
    for params in told:
        optimizer.tell(params, sign * (bowl(**params) + rng.normal(0, NOISE)))
    luckiest = (sign * optimizer.history()["value"]).min()
    optimizer.tell({"x": 0.6, "y": 0.5}, sign * (luckiest - 0.01))

    errors = sign * optimizer.predict(told) - [bowl(**params) for params in told]
    assert np.sqrt(np.mean(errors**2)) < 0.6 * NOISE
    assert optimizer.best_params in told
    assert bowl(**optimizer.best_params) < 0.6 * NOISE
    assert optimizer.best_value == pytest.approx(optimizer.predict(optimizer.best_params))
    assert abs(optimizer.best_value) < NOISE


def test_replicates_are_averaged():
    optimizer = RBFOptimizer({"kind": ["steady", "erratic", "poor"]}, noisy=True)
    draws = {"steady": [0.9, 1.1, 1.0, 1.0], "erratic": [0.5, 2.0, 1.8, 1.7], "poor": [3, 3.4, 2.6]}
    for kind, values in draws.items():
        for value in values * 2:
            optimizer.tell({"kind": kind}, value)
    assert optimizer.best_params == {"kind": "steady"}
    assert optimizer.best_value == pytest.approx(1.0, abs=0.2)


def test_a_small_space_never_runs_out_and_replicates_go_to_the_contenders(rng):
    means = {"a": 0.0, "b": 0.4, "c": 3.0, "d": 4.0}
    optimizer = RBFOptimizer({"kind": Categorical(list(means))}, noisy=True, seed=0)
    for size in [6] + [1] * 30:
        batch = optimizer.ask(size)
        assert len(batch) == len(optimizer.pending) == size
        for params in batch:
            optimizer.tell(params, rng.normal(means[params["kind"]], 0.3))
    assert (optimizer.pending, optimizer.exhausted) == ([], False)
    assert optimizer.best_params == {"kind": "a"}
    assert optimizer.history()["param_kind"].isin(["a", "b"]).mean() > 0.65


def test_a_space_of_one_point_gives_the_mean():
    optimizer = RBFOptimizer({"only": Categorical([1])}, noisy=True)
    for value in (1.0, 1.4, 0.6, 1.2, 0.8):
        optimizer.tell(optimizer.ask(), value)
    assert optimizer.best_value == pytest.approx(1.0, abs=0.1)


@pytest.mark.slow
def test_the_recommendation_is_far_closer_than_the_noise(rng):
    def measure(params):
        return bowl(**params) + rng.normal(0, NOISE)

    results = [minimize(measure, SQUARE, budget=60, noisy=True, seed=seed) for seed in range(3)]
    assert np.median([bowl(**result.x) for result in results]) < 0.25 * NOISE
    for result in results:
        assert result.fun == result.optimizer.best_value
        assert result.fun > result.optimizer.history()["value"].min()


def test_exact_values_are_still_optimized():
    assert bowl(**minimize(lambda p: bowl(**p), SQUARE, budget=35, noisy=True, seed=0).x) < 1e-3


@pytest.mark.slow
def test_the_best_is_feasible_under_noise_and_failures(rng):
    def measure(params):
        value = math.nan if params["y"] > 0.7 else bowl(**params) + rng.normal(0, 0.01)
        return value, [0.6 - params["x"]]

    best = minimize(measure, SQUARE, budget=50, noisy=True, seed=0).x
    assert best["x"] >= 0.6
    assert bowl(**best) < bowl(0.6, 0.3) + 0.025


@pytest.mark.slow
def test_several_noisy_objectives_are_smoothed_and_the_front_has_told_rows(rng):
    def truth(x, y):
        return np.array([bowl(x, y), bowl(1 - x, y)])

    optimizer = RBFOptimizer(SQUARE, direction=["minimize"] * 2, noisy=True, seed=0)
    for _ in range(45):
        params = optimizer.ask()
        optimizer.tell(params, truth(**params) + rng.normal(0, 0.01, 2))
    front = optimizer.pareto_front()
    assert front.equals(optimizer.history().loc[front.index])
    assert (front["param_y"] - 0.3).abs().median() < 0.1
    np.testing.assert_allclose(optimizer.predict({"x": 0.5, "y": 0.3}), truth(0.5, 0.3), atol=0.015)


def test_reading_the_best_changes_no_later_ask(rng):
    watched, alone = (RBFOptimizer(SQUARE, noisy=True, seed=0) for _ in range(2))
    for _ in range(20):
        params = alone.ask()
        assert watched.ask() == params
        value = bowl(**params) + rng.normal(0, NOISE)
        for optimizer in (watched, alone):
            optimizer.tell(params, value)
        assert math.isfinite(watched.best_value)


@pytest.mark.slow
@pytest.mark.parametrize("outlier", [0, 1.5])
def test_a_bowl_in_six_variables_is_found_to_a_fraction_of_the_noise(rng, outlier):
    center = rng.uniform(0.2, 0.8, 6)

    def truth(params):
        return np.square(np.array(list(params.values())) - center).sum()

    def regret(seed):
        optimizer = RBFOptimizer({name: Real(0, 1) for name in "abcdef"}, noisy=True, seed=seed)
        for call in range(110):
            params = optimizer.ask()
            optimizer.tell(params, truth(params) + rng.normal(0, 0.05) + outlier * (call % 3 == 2))
        return truth(optimizer.best_params)

    assert np.median([regret(seed) for seed in range(9)]) < 0.3 * 0.05


def test_replicates_keep_a_poor_model_from_recommending_a_plainly_worse_point(rng):
    # No model follows this function, so it takes it all for noise, around a slope to the left.
    optimizer = RBFOptimizer({"x": Real(0, 1)}, noisy=True)
    truth = {x: x + rng.random() for x in rng.random(150)}
    for x in [*truth, *list(truth)[:8]]:
        optimizer.tell({"x": x}, truth[x] + rng.normal(0, 0.002))
    assert truth[optimizer.best_params["x"]] < min(truth.values()) + 0.01


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_batch_from_few_points_is_mostly_distinct(listed, seed):
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1.5, 7).tolist()
    rows = [{"x": x, "y": y} for x in grid for y in grid]
    space = dict.fromkeys("xy", Real(0, 1.5, step=None if listed else 0.25))
    optimizer = RBFOptimizer(space, noisy=True, seed=seed)
    for row in rng.choice(rows, 12, replace=False):
        optimizer.tell(row, bowl(**row) + rng.normal(0, NOISE))
    batch = optimizer.ask(8, among=rows if listed else None)
    assert len({tuple(params.values()) for params in batch}) >= 6


def test_outcomes_of_zero_and_one_are_judged_by_their_rate():
    optimizer = RBFOptimizer({"recipe": list("ABC")}, direction="maximize", noisy=True)
    for recipe, passes in {"A": 6, "B": 9, "C": 7}.items():
        for run in range(10):
            optimizer.tell({"recipe": recipe}, run < passes)
    assert optimizer.best_params == {"recipe": "B"}
    assert optimizer.best_value == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("levels", [[-1, 1, 1, 1, 1], [0.1, 0.1, -5, 0.1, 0.1]])
def test_a_point_that_was_feasible_by_luck_is_not_recommended(levels):
    optimizer = RBFOptimizer({"recipe": list("AB")}, direction="maximize", noisy=True)
    for run, level in enumerate(levels):
        optimizer.tell({"recipe": "A"}, 90 + run / 10, constraints=[level])
        optimizer.tell({"recipe": "B"}, 80 - run / 10, constraints=[-1])
    assert optimizer.best_params == {"recipe": "B"}
    assert optimizer.pareto_front()["param_recipe"].tolist() == ["B"]


def test_the_only_feasible_result_is_the_best_even_if_it_was_luck():
    optimizer = RBFOptimizer({"recipe": list("AB")}, noisy=True)
    for recipe, level in zip("AAABB", [1, -0.1, 1, 2, 2], strict=True):
        optimizer.tell({"recipe": recipe}, level, constraints=[level])
    assert optimizer.best_params == {"recipe": "A"}


def test_a_lucky_result_does_not_reach_the_front(rng):
    means = {"cheap": (0, 2), "good": (2, 0), "poor": (3, 3)}
    options = {"direction": ["minimize"] * 2, "noisy": True}
    optimizer = RBFOptimizer({"kind": list(means)}, **options)
    for kind in [*means] * 8:
        optimizer.tell({"kind": kind}, rng.normal(means[kind], 0.3))
    optimizer.tell({"kind": "poor"}, (-1, -1))
    assert optimizer.pareto_front()["param_kind"].tolist() == ["cheap", "good"]

    run = minimize(
        lambda p: rng.normal(means[p["kind"]], 0.3), optimizer.space, budget=12, **options
    )
    assert [params["kind"] for params in run.x] == run.optimizer.pareto_front()[
        "param_kind"
    ].tolist()


def test_an_outlier_is_not_recommended_on_the_strength_of_a_trend(rng):
    optimizer = RBFOptimizer(SQUARE, noisy=True)
    for count, params in enumerate([{"x": 0.0, "y": 0.0}, *scattered(rng, 30)]):
        optimizer.tell(params, sum(params.values()) + rng.normal(0, NOISE) + 9 * (count % 6 == 0))
    assert optimizer.predict({"x": 0.0, "y": 0.0}) < optimizer.best_value
    assert 0 < sum(optimizer.best_params.values()) < 0.6
