"""`initial_params` and `x0`."""

import json
import pickle

import numpy as np
import pytest
from scipy.optimize import rosen

from rbfsearch import Categorical, Integer, Linear, RBFOptimizer, Real, minimize

SPACE = {
    "x": Real(0, 1),
    "rate": Real(1e-4, 1, log=True),
    "kind": Categorical(["tree", "line"]),
    "depth": Integer(1, 9, when={"kind": ["tree"]}),
}
TREE = {"x": 0.1, "rate": 0.003, "kind": "tree", "depth": 4}
LINE = {"x": 0.7, "rate": 0.07, "kind": "line"}
SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}


@pytest.mark.parametrize("strategy", ["auto", "msrsm", "gutmann"])
def test_guesses_come_first_in_order_and_what_they_leave_out_is_chosen(strategy):
    guesses = [TREE, LINE | {"depth": 3}, {"depth": 7}, {"rate": 0.05}, {"rate": 0.05}]
    optimizer = RBFOptimizer(SPACE, initial_params=guesses, strategy=strategy, seed=0)
    asked = optimizer.ask(6)
    assert asked[:2] == [TREE, LINE]
    assert (asked[2]["kind"], asked[2]["depth"]) == ("tree", 7)
    assert asked[3]["rate"] == asked[4]["rate"] == 0.05 != asked[5]["rate"]
    assert asked[3] != asked[4]
    for params in asked:
        optimizer.tell(params, params["x"])
    assert optimizer.history()["step"].tolist().count("start") == 5


def test_a_guess_comes_first_after_a_history_too_unless_it_was_told():
    optimizer = RBFOptimizer(SPACE, initial_params=[TREE, LINE, LINE], seed=0)
    for x in np.linspace(0.1, 0.9, 9).tolist():
        optimizer.tell(TREE | {"x": x}, x)
    first, second = optimizer.ask(2)
    assert first == LINE
    assert second not in (TREE, LINE)
    assert RBFOptimizer(SPACE, initial_params=[LINE, LINE], noisy=True).ask(2) == [LINE, LINE]


def test_a_guess_is_asked_once_whatever_becomes_of_it():
    optimizer = RBFOptimizer(SPACE, initial_params=[TREE, LINE], seed=0)
    optimizer.cancel(optimizer.ask())
    optimizer.tell(optimizer.ask(), 1.0)
    optimizer.forget(0)
    assert optimizer.ask() not in (TREE, LINE)


def test_fixed_values_and_listed_rows_go_before_a_guess():
    assert RBFOptimizer(SPACE, initial_params=TREE).ask(fixed={"x": 0.5}) == TREE | {"x": 0.5}
    on_line = RBFOptimizer(SPACE, initial_params=TREE).ask(fixed={"kind": "line"})
    assert on_line == {"x": 0.1, "rate": 0.003, "kind": "line"}
    rows = [LINE, TREE | {"x": 0.9}, TREE | {"x": 0.2}]
    assert RBFOptimizer(SPACE, initial_params=TREE).ask(among=rows) == rows[2]
    assert RBFOptimizer(SPACE, initial_params={"x": 0.9}).ask(among=rows) == rows[1]


def test_a_saved_run_asks_only_the_guesses_that_are_left(tmp_path):
    optimizer = RBFOptimizer(SPACE, initial_params=[{"x": 0.25}, TREE], seed=0)
    optimizer.tell(optimizer.ask(), 1.0)
    optimizer.save(path := tmp_path / "run.json")
    assert pickle.loads(pickle.dumps(optimizer)).ask(3) == RBFOptimizer.load(path).ask(3)
    assert RBFOptimizer.load(path, initial_params=LINE).ask() == LINE
    assert RBFOptimizer.load(path, feasible=lambda params: params != TREE).ask() != TREE
    document = json.loads(path.read_text())
    document["working_state"]["revision"] = -1
    path.write_text(json.dumps(document))
    assert RBFOptimizer.load(path).ask() == TREE


def test_a_guess_at_a_choice_that_was_edited_survives_a_pickle():
    choices = [{"units": 1}, {"units": 2}]
    space = {"net": Categorical(choices), "x": Real(0, 1)}
    optimizer = RBFOptimizer(space, initial_params={"net": choices[1], "x": 0.5})
    choices[1]["units"] = 0
    copy = pickle.loads(pickle.dumps(optimizer))
    assert copy.ask()["net"] is copy.space["net"].choices[1]


def test_a_guess_on_a_linear_limit_is_kept_and_a_partial_one_is_completed_onto_it():
    total = Linear({"x": 1, "y": 1}, low=1, high=1)
    guesses = [{"x": 0.3, "y": 0.7}, {"x": 0.9}]
    whole, partial = RBFOptimizer(SQUARE, linear=total, initial_params=guesses).ask(2)
    assert whole == guesses[0]
    assert partial == {"x": 0.9, "y": pytest.approx(0.1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_params": {"x": 2}}, "initial_params, 'x' got 2; give a number from 0"),
        ({"initial_params": {"xx": 0.5}}, "did you mean 'x'"),
        ({"initial_params": [0.5, 0.5]}, "give a dict of values"),
        ({"initial_params": {"x": 1, "y": 1}, "feasible": lambda p: p["x"] < 1}, "breaks feasible"),
        ({"initial_params": {"x": 1}, "feasible": lambda p: p["x"] < 1}, "refused every point"),
        ({"initial_params": {"x": 1, "y": 1}, "linear": Linear({"x": 1}, high=0.5)}, "breaks lin"),
    ],
)
def test_a_guess_that_cannot_be_asked_is_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        RBFOptimizer(SQUARE, **options)


def test_x0_is_an_array_given_bounds_and_a_dict_otherwise():
    seen = []
    minimize(lambda x: seen.append(x.tolist()), [(0, 1), (0, 2)], x0=np.array([0.1, 2]), budget=1)
    minimize(lambda x: seen.append(x.tolist()), [(0, 1)], x0=[[0.2], [0.3]], budget=2)
    minimize(seen.append, SPACE, x0=TREE, budget=1)
    assert seen == [[0.1, 2.0], [0.2], [0.3], TREE]
    with pytest.raises(ValueError, match=r"x0 is \[0.5\]; give one number for each of the 2"):
        minimize(sum, [(0, 1)] * 2, x0=[0.5], budget=1)
    with pytest.raises(ValueError, match=r"x0 is \[0.5\]; give a dict"):
        minimize(len, SPACE, x0=[0.5], budget=1)
    with pytest.raises(ValueError, match="give only one"):
        minimize(len, SPACE, x0=TREE, initial_params=LINE, budget=1)


def test_a_resumed_checkpoint_does_not_evaluate_its_guess_again(tmp_path):
    seen = []
    for budget in (1, 4):
        minimize(seen.append, SQUARE, x0={"x": 0.125}, budget=budget, checkpoint=tmp_path / "run")
    assert [params["x"] == 0.125 for params in seen] == [True, False, False, False]


@pytest.mark.slow
def test_a_good_guess_shortens_the_search_and_a_bad_one_costs_little():
    def log_error(x0, budget):
        runs = (minimize(rosen, [(-5, 10)] * 3, x0=x0, budget=budget, seed=s) for s in range(8))
        return np.mean([np.log10(run.fun) for run in runs])

    without = log_error(None, 40)
    assert log_error([1.1, 1.1, 1.1], 30) < without
    assert log_error([10, -5, 10], 45) < without + 0.3
