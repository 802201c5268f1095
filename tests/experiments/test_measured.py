"""Results as they come from a bench: measured, rounded, mistyped, out of range, in a context."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from rbfsearch import Integer, RBFOptimizer, Real, minimize

REACTOR = {"heat": Real(20, 120), "flow": Real(0, 10)}
STRATEGIES = ["auto", "msrsm", "gutmann"]


def loss(p):
    return ((p["heat"] - 63.4) / 50) ** 2 + ((p["flow"] - 2.72) / 5) ** 2


def started(count=8, **options):
    optimizer = RBFOptimizer(REACTOR, seed=0, **options)
    for _ in range(count):
        optimizer.tell(params := optimizer.ask(), loss(params))
    return optimizer


def through_a_file(optimizer, tmp_path):
    optimizer.save(tmp_path / "run.json")
    return RBFOptimizer.load(tmp_path / "run.json")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_settings_as_measured_settle_what_was_asked(strategy, tmp_path):
    optimizer, rng = RBFOptimizer(REACTOR, strategy=strategy, seed=0), np.random.default_rng(0)
    for _ in range(30):
        asked = optimizer.ask()
        measured = asked | {"heat": asked["heat"] + rng.normal(0, 0.3)}
        optimizer.tell(measured, loss(measured), asked=asked)
        assert (optimizer.pending, optimizer.told[-1]) == ([], measured)
    assert optimizer.best_value < 1e-3
    assert "external" not in set(optimizer.history()["step"])
    assert through_a_file(optimizer, tmp_path).ask(2) == optimizer.ask(2)


def test_a_measurement_beyond_a_bound_is_kept_and_is_not_the_best(tmp_path):
    optimizer = started()
    asked = optimizer.ask(fixed={"heat": 120})
    with pytest.raises(ValueError, match=r"'heat' got 120\.3.*asked="):
        optimizer.tell(asked | {"heat": 120.3}, -1)
    optimizer.tell(asked | {"heat": 120.3}, -1, asked=asked)
    loaded = through_a_file(optimizer, tmp_path)
    assert loaded.history().iloc[-1][["param_heat", "state"]].tolist() == [120.3, "outside"]
    assert loaded.best_value > 0
    assert not loaded.pending
    assert loaded.ask(2) == optimizer.ask(2)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"asked": {"heat": 21.2345, "flow": 1.2345}}, "is not pending"),
        ({"asked": 3}, "asked is 3"),
        ({"params": {"heat": np.nan, "flow": 1}}, "'heat' got nan"),
        ({"params": {"heat": 130}}, "lacks 'flow'"),
        ({"cost": -1}, "cost is -1"),
    ],
)
def test_a_refused_result_leaves_its_point_pending(change, complaint):
    optimizer = started(2)
    asked = optimizer.ask()
    with pytest.raises(ValueError, match=complaint):
        optimizer.tell(**{"params": asked, "value": 1, "asked": asked} | change)
    assert (optimizer.n_told, optimizer.pending) == (2, [asked])


def test_a_near_miss_is_recorded_with_a_warning_that_names_asked():
    optimizer = RBFOptimizer(REACTOR, seed=0)
    asked = optimizer.ask()
    optimizer.tell({"heat": 30, "flow": 1}, 0)
    with pytest.warns(UserWarning, match="stays pending.*asked=") as caught:
        optimizer.tell(asked | {"heat": asked["heat"] + 0.3}, 1)
    assert caught[0].filename == __file__
    with pytest.raises(UserWarning):  # as these tests treat warnings
        optimizer.tell(asked | {"heat": asked["heat"] - 0.3}, 1)
    assert (optimizer.n_told, optimizer.pending) == (3, [asked])


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("step", [1, 5])
def test_a_rig_that_rounds_runs_no_experiment_more_than_three_times(strategy, step, tmp_path):
    optimizer = RBFOptimizer(REACTOR, strategy=strategy, seed=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(40):
            asked = optimizer.ask()
            told = {"heat": step * round(asked["heat"] / step), "flow": round(asked["flow"], 1)}
            optimizer.tell(told, loss(told), asked=asked if step > 1 else None)
    runs = Counter(tuple(params.values()) for params in optimizer.told)
    assert max(runs.values()) <= 3
    assert len(caught) == (len(runs) < 40)
    assert all(f"step=0.1 for 'flow', step={step} for 'heat'" in str(w.message) for w in caught)
    assert optimizer.best_params == {"heat": step * round(63.4 / step), "flow": 2.7}
    assert through_a_file(optimizer, tmp_path).ask(3) == optimizer.ask(3)


def test_a_rig_with_few_steps_goes_on_once_all_are_run():
    optimizer = RBFOptimizer({"x": Real(0, 10)}, seed=0)
    with pytest.warns(UserWarning, match="step=1 for 'x'"):  # noqa: PT031
        for _ in range(13):
            asked = optimizer.ask()
            optimizer.tell({"x": round(asked["x"])}, abs(round(asked["x"]) - 3), asked=asked)
    assert {params["x"] for params in optimizer.told} == set(range(11))


def test_a_common_factor_of_a_few_results_is_not_taken_for_the_step():
    optimizer = RBFOptimizer({"x": Real(0, 10)}, initial_params=[{"x": x} for x in (9.2, 3.1, 2.8)])
    *others, last = optimizer.ask(3)
    for asked in others:
        optimizer.tell({"x": round(asked["x"])}, 1.0, asked=asked)
    with pytest.warns(UserWarning, match="step=1 for 'x'"):
        optimizer.tell({"x": 3}, 1.0, asked=last)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_forgotten_result_leaves_no_trace(strategy, tmp_path):
    optimizer = started(strategy=strategy)
    clean, typo, pending = optimizer.history(), optimizer.ask(), optimizer.ask()
    optimizer.tell(typo, -500)
    optimizer.cancel(optimizer.ask())
    optimizer.forget(optimizer.history()["value"].idxmin())
    assert optimizer.history().equals(clean)
    assert (optimizer.best_value, optimizer.pending) == (clean["value"].min(), [pending])
    assert optimizer.predict(typo) == pytest.approx(loss(typo), abs=0.3)
    assert through_a_file(optimizer, tmp_path).ask(3) == optimizer.ask(3)


def test_forgetting_frees_points_and_the_names_of_constraints():
    optimizer = RBFOptimizer({"n": Integer(0, 2)})
    for n in range(3):
        optimizer.tell({"n": n}, n, constraints={"typo": -1})
    optimizer.forget(optimizer.history().query("param_n != 1").index)
    assert sorted(params["n"] for params in optimizer.ask(3)) == [0, 2]
    optimizer.forget([0, 0])
    optimizer.tell({"n": 0}, 0, constraints={"stress": -1})
    assert list(optimizer.history().filter(like="constraint")) == ["constraint_stress"]


@pytest.mark.parametrize("index", [3, -1, [0, 7], True, 1.0, "0", None, np.array([True] * 3)])
def test_a_bad_index_forgets_nothing(index):
    optimizer = started(3)
    with pytest.raises(ValueError, match="from 0 to 2"):
        optimizer.forget(index)
    assert optimizer.n_told == 3


def test_a_checkpoint_and_the_result_follow_a_callback_that_forgets(tmp_path):
    path, calls = tmp_path / "run.json", []

    def function(params):
        if calls:
            assert (RBFOptimizer.load(path).history()["value"] >= 0).all()
        calls.append(params)
        return -500 if len(calls) in (4, 9) else loss(params)

    def callback(result):
        if result.fun < 0:
            result.optimizer.forget(result.nfev - 1)

    result = minimize(function, REACTOR, budget=12, callback=callback, checkpoint=path, seed=0)
    loaded = RBFOptimizer.load(path)
    assert (len(calls), result.fun) == (14, loaded.best_value)
    assert loaded.ask(2) == result.optimizer.ask(2)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("space", [Real(0, 1), Real(0, 1, step=0.01)])
def test_results_outside_the_space_inform_the_model(strategy, space, tmp_path):
    def bowl(p):
        return (p["a"] - 0.8) ** 2 + (p["b"] - 0.25) ** 2 + (p["c"] - 0.7) ** 2

    rows = pd.DataFrame(np.random.default_rng(0).uniform(-1, 2, (60, 3)), columns=list("abc"))
    rows = rows[((rows < 0) | (rows > 1)).any(axis=1)][:40]
    optimizer = RBFOptimizer(dict.fromkeys("abc", space), strategy=strategy, seed=0)
    with pytest.warns(UserWarning, match="40 of 40 rows are outside"):
        optimizer.tell_history(rows.assign(value=bowl(rows)))
    with pytest.raises(ValueError, match="no evaluation inside the space"):
        optimizer.best_params  # noqa: B018
    for _ in range(4 if strategy == "auto" else 7):
        optimizer.tell(params := optimizer.ask(), bowl(params))
    assert optimizer.best_value < 0.01
    assert through_a_file(optimizer, tmp_path).ask() == optimizer.ask()


def test_rows_that_have_no_place_are_only_kept():
    space = {"x": Real(1, 9, log=True), "kind": ["a", "b"]}
    optimizer = RBFOptimizer(space, direction=["minimize"] * 2, seed=0)
    rows = {"x": [-1, 1e300, 2, 10, 3], "kind": list("aaqab")}
    with pytest.warns(UserWarning, match="4 of 5"):
        optimizer.tell_history(rows | {"value_0": [0, 0, 0, 0, 1], "value_1": [0, 0, 0, 0, 1]})
    assert optimizer.pareto_front().index.tolist() == [4]
    assert pickle.loads(pickle.dumps(optimizer)).ask(3) == optimizer.ask(3)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [None, 0])
def test_the_controls_are_optimized_for_a_measured_context(digits):
    def regret(p):
        room = (p["room"] - 15) / 15
        return (p["a"] - 0.2 - 0.6 * room) ** 2 + (p["b"] - 0.8 + 0.5 * room) ** 2

    space, ours, chance = {"a": Real(0, 1), "b": Real(0, 1), "room": Real(15, 30)}, [], []
    for seed in range(3):
        optimizer, rng = RBFOptimizer(space, seed=seed), np.random.default_rng(seed)
        for _ in range(45):
            room = rng.uniform(15, 30)
            params = optimizer.ask(fixed={"room": room if digits is None else round(room)})
            optimizer.tell(params, regret(params) + params["room"] / 10)
        ours += map(regret, optimizer.told[30:])
        chance += [regret(p | {"a": rng.random(), "b": rng.random()}) for p in optimizer.told]
    assert np.mean(ours) < np.mean(chance) / 10
