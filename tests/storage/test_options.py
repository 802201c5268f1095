"""Each option is declared once, and survives every way of saving a run."""

import inspect
import json
import pickle
from dataclasses import fields

import pytest

from rbfsearch import MSRSM, Linear, RBFOptimizer, Real, minimize
from rbfsearch.optimizer import parts_of
from rbfsearch.strategy import Options

SPACE = {"x": Real(0, 1), "y": Real(0, 1)}


def is_left(params):
    return params["x"] < 0.8


# For every option, a value other than its default.
VALUES = {
    "direction": ["minimize", "maximize"],
    "budget": 2,
    "n_initial": 3,
    "noisy": True,
    "feasible": is_left,
    "strategy": MSRSM(kernel="cubic"),
    "cost_budget": 12.5,
    "linear": [Linear({"x": 1, "y": 1}, high=1)],
    "initial_params": [{"x": 0.25}, {"x": 0.5, "y": 0.125}],
    "related": [{"x": [0.1, 0.5, 1.25], "value": [2.0, None, 1.0]}],
}


def options_of(optimizer):
    return parts_of(optimizer).strategy.options


def test_the_keywords_and_the_fields_agree():
    keywords = inspect.signature(RBFOptimizer).parameters.keys() - {"space", "seed"}
    assert keywords == {option.name for option in fields(Options)} == VALUES.keys()
    assert options_of(RBFOptimizer(SPACE)) == Options()


@pytest.mark.parametrize("name", VALUES)
def test_an_option_survives_a_file_and_a_pickle(name, tmp_path):
    optimizer = RBFOptimizer(SPACE, **{name: VALUES[name]})
    options = options_of(optimizer)
    assert options != Options()
    optimizer.save(tmp_path / "run.json")
    loaded = RBFOptimizer.load(tmp_path / "run.json", feasible=options.feasible)
    assert options_of(loaded) == options
    assert options_of(pickle.loads(pickle.dumps(optimizer))) == options


@pytest.mark.parametrize("name", VALUES)
def test_an_option_of_minimize_survives_a_checkpoint(name, tmp_path):
    given, path = {"budget": 1, name: VALUES[name]}, tmp_path / "run.json"
    minimize(lambda params: None, SPACE, checkpoint=path, **given)
    loaded = RBFOptimizer.load(path, feasible=given.get("feasible"))
    assert options_of(loaded) == options_of(RBFOptimizer(SPACE, **given))


@pytest.mark.parametrize("name", sorted(VALUES.keys() - {"direction"}))
def test_load_changes_an_option(name, tmp_path):
    RBFOptimizer(SPACE).save(tmp_path / "run.json")
    loaded = RBFOptimizer.load(tmp_path / "run.json", **{name: VALUES[name]})
    assert options_of(loaded) == options_of(RBFOptimizer(SPACE, **{name: VALUES[name]}))


def test_a_file_lists_no_newer_option_that_is_at_its_default(tmp_path):
    RBFOptimizer(SPACE).save(tmp_path / "run.json")
    saved = json.loads((tmp_path / "run.json").read_text())["options"]
    assert list(saved) == ["direction", "budget", "n_initial", "noisy", "feasible", "strategy"]


def test_dropping_a_limit_frees_the_results_that_only_it_forbade(tmp_path):
    optimizer = RBFOptimizer(SPACE, feasible=is_left, linear=VALUES["linear"])
    for x, y, heat in [(0.7, 0.7, 0), (0.9, 0.7, 0), (0.9, 0.0, 0), (0.6, 0.7, 1)]:
        optimizer.tell({"x": x, "y": y}, 1.0, constraints=[heat])
    optimizer.save(tmp_path / "run.json")

    def feasible_rows(**changes):
        states = RBFOptimizer.load(tmp_path / "run.json", **changes).history()["state"]
        return states.index[states == "complete"].tolist()

    assert feasible_rows(feasible=is_left, linear=[]) == [0]
    assert feasible_rows(feasible=lambda params: True) == []
    assert feasible_rows(feasible=lambda params: True, linear=[]) == [0, 1]
