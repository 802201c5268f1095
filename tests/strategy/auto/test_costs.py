"""Told costs and fidelities, through the optimizer's public face."""

import math
import pickle
import time

import numpy as np
import pandas as pd
import pytest

from rbfsearch import Categorical, Fidelity, Integer, RBFOptimizer, Real, minimize

CUBE = {name: Real(0, 1) for name in "abcd"}
OPTIMUM = np.array([0.3, 0.65, 0.2, 0.8])


def bowl(params):
    return float(np.square([params[name] for name in "abcd"] - OPTIMUM).sum())


def spend(space, objective, cost, total, *, told=True, batch=1, seed=0, **options):
    optimizer, spent = RBFOptimizer(space, seed=seed, **options), 0
    while spent < total:
        for params in optimizer.ask(batch):
            spent += cost(params)
            optimizer.tell(params, objective(params), cost=cost(params) if told else None)
    return optimizer


def size(params):
    return params["size"]


def level(params):
    return params["level"]


COSTLY = CUBE | {"size": Integer(10, 1000, log=True)}
LEVELED = CUBE | {"level": Fidelity(0.1, 100)}


@pytest.mark.slow
def test_a_costly_variable_that_does_not_help_is_kept_cheap():
    aware = spend(COSTLY, bowl, size, 6000, cost_budget=6000)
    assert aware.n_told >= 3 * spend(COSTLY, bowl, size, 6000, told=False).n_told
    assert aware.best_value < 1e-3


def test_a_costly_variable_that_helps_is_paid_for():
    def objective(params):
        return bowl(params) - 5 * math.log10(params["size"]) / 2

    assert spend(COSTLY, objective, size, 15_000, cost_budget=15_000).best_params["size"] > 300


@pytest.mark.slow
@pytest.mark.parametrize(("space", "cost"), [(COSTLY, size), (LEVELED, level)])
def test_the_unit_of_cost_changes_no_suggestion(space, cost):
    def asked(unit):
        optimizer = RBFOptimizer(space, cost_budget=3000 * unit, seed=0)
        for _ in range(30):
            params = optimizer.ask()
            optimizer.tell(params, bowl(params), cost=unit * cost(params))
        return optimizer.told

    assert asked(1) == asked(1e-7) == asked(3600)


@pytest.mark.parametrize("bias", [lambda x: 1 / x, lambda x: x / 100], ids=["worse", "better"])
def test_the_top_level_is_reached_early_and_alone_counts(bias):
    optimizer = spend(LEVELED, lambda p: bowl(p) + bias(p["level"]), level, 500, cost_budget=500)
    history = optimizer.history()
    at_top = history[history["param_level"] == 100]
    assert history["cost"].cumsum()[at_top.index[0]] <= 250
    assert optimizer.best_value == at_top["value"].min()
    assert optimizer.pareto_front()["param_level"].tolist() == [100]
    assert bowl(optimizer.best_params) < 0.01  # Five random points leave 0.18 in the median.


def test_until_then_there_is_no_best_and_the_error_says_why():
    optimizer = RBFOptimizer(LEVELED)
    optimizer.tell(dict.fromkeys("abcd", 0.5) | {"level": 3}, 1.0)
    with pytest.raises(ValueError, match=r"top level of the fidelity, level=100\.0"):
        _ = optimizer.best_params
    assert "1 told" in repr(optimizer)
    assert optimizer.ask(fixed={"level": 100})["level"] == 100
    assert optimizer.ask(fixed={"level": 7})["level"] == 7


@pytest.mark.parametrize(
    "below",
    [lambda p: -bowl(p), lambda p: 1.0, lambda p: math.sin(1e4 * bowl(p))],
    ids=["mislead", "are flat", "are noise"],
)
def test_low_levels_that_are_no_guide_are_left(below):
    space = CUBE | {"level": Fidelity(1, 27)}
    optimizer = spend(space, lambda p: bowl(p) if level(p) == 27 else below(p), level, 27 * 45)
    assert optimizer.best_value < 0.01
    assert (optimizer.history()["param_level"][-10:] == 27).mean() >= 0.7


@pytest.mark.slow
def test_levels_work_with_batches_conditions_and_constraints():
    space = {
        "kind": Categorical(["plain", "shifted"]),
        "x": Real(0, 1),
        "shift": Real(0, 1, when={"kind": ["shifted"]}),
        "epochs": Fidelity(1, 27, resumable=True),
    }
    optimizer = RBFOptimizer(space, budget=80, seed=0)
    for _ in range(20):
        for params in optimizer.ask(4):
            assert type(params["epochs"]) is int
            value = params["x"] ** 2 + params.get("shift", 0.5) + 1 / params["epochs"]
            optimizer.tell(params, value, constraints=[0.3 - params["x"]])
    history = optimizer.history()
    assert "cost" not in history
    assert not history.filter(like="param_").duplicated().any()
    assert history["param_epochs"].nunique() > 1
    assert optimizer.best_value == pytest.approx(0.09 + 1 / 27, abs=0.03)


@pytest.mark.parametrize("cost", [-1, math.nan, math.inf, "3", True, [1, 2], 1j])
def test_a_bad_cost_is_refused_and_changes_nothing(cost):
    optimizer = RBFOptimizer(CUBE)
    params = optimizer.ask()
    with pytest.raises((TypeError, ValueError), match=r"cost is .*at least 0"):
        optimizer.tell(params, 1.0, cost=cost)
    assert (optimizer.n_told, optimizer.pending) == (0, [params])


@pytest.mark.parametrize("costs", [[0], [0, 0, 5], [None, 2.0], [1e-300, 1e280]])
def test_costs_that_are_zero_missing_or_extreme(costs):
    optimizer = RBFOptimizer(
        CUBE | {"level": Fidelity(1, 9, resumable=True)}, cost_budget=9, seed=0
    )
    for call in range(40):
        params = optimizer.ask()
        optimizer.tell(params, bowl(params), cost=costs[call % len(costs)])
    assert optimizer.best_value < 0.1


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ({"n": Fidelity(0, 5)}, {}, "'n' has low=0"),
        ({"n": Fidelity(5, 1)}, {}, "'n' has low=5 above"),
        ({"n": Fidelity(1, "9")}, {}, "'n' has high='9'"),
        ({"n": Fidelity(1, 9, resumable="yes")}, {}, "'n' has resumable='yes'"),
        ({"n": Fidelity(1, 9), "m": Fidelity(1, 9)}, {}, "each a Fidelity"),
        ({"n": Fidelity(1, 9), "x": Real(0, 1, when={"n": [9]})}, {}, "depends on the Fidelity"),
        (LEVELED, {"strategy": "msrsm"}, "does not support a Fidelity"),
        (LEVELED, {"direction": ["minimize"] * 2}, "single objective"),
        (CUBE, {"strategy": "gutmann", "cost_budget": 5}, "does not support cost_budget"),
        (CUBE, {"cost_budget": 0}, "cost_budget is 0"),
    ],
)
def test_what_is_not_supported_is_refused_at_once(space, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RBFOptimizer(space, **options)


@pytest.mark.parametrize("fidelity", [Fidelity(1, 27, resumable=True), Fidelity(1.0, 27.0)])
def test_levels_and_costs_survive_files_pickles_and_tables(fidelity, tmp_path):
    space = CUBE | {"level": fidelity}
    optimizer = spend(space, lambda p: bowl(p) + 1 / level(p), level, 80, cost_budget=300)
    optimizer.save(tmp_path / "run.json")
    optimizer.history().to_csv(tmp_path / "run.csv", index=False)
    warm = RBFOptimizer(space)
    warm.tell_history(pd.read_csv(tmp_path / "run.csv", dtype=str))
    assert warm.history().equals(optimizer.history())
    twins = RBFOptimizer.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(optimizer))
    expected = optimizer.ask(5)
    for twin in twins:
        assert (repr(twin.space["level"]), twin.cost_budget) == (repr(fidelity), 300)
        assert twin.ask(5) == expected


def test_a_users_column_named_cost_is_read_only_by_a_run_that_deals_in_costs():
    table = {"x": [0.1, 0.2], "value": [1.0, 2.0], "cost": [3.0, "-"]}
    RBFOptimizer({"x": Real(0, 1)}).tell_history(table)
    with pytest.raises(ValueError, match="row 1, column 'cost'"):
        RBFOptimizer({"x": Real(0, 1)}, cost_budget=9).tell_history(table)


def nap(params):
    time.sleep(0.001 * params["level"])
    return (params["x"] - 0.3) ** 2 + 1 / params["level"]


def test_minimize_runs_against_the_clock_and_resumes(tmp_path):
    space, file = {"x": Real(0, 1), "level": Fidelity(1, 20)}, tmp_path / "run.json"
    options = {"timeout": 60, "checkpoint": file, "callback": lambda result: result.success}
    first = minimize(nap, space, **options)
    history = first.optimizer.history()
    assert first.x["level"] == 20
    assert (history["cost"] >= 0.001 * history["param_level"]).all()
    assert minimize(nap, space, **options).optimizer.history()[: first.nfev].equals(history)
    counted = minimize(nap, space, budget=8)
    assert counted.x["level"] == 20
    assert "cost" not in counted.optimizer.history()
    with pytest.raises(TypeError, match=r"budget is None; give .* a finite timeout"):
        minimize(nap, space)
