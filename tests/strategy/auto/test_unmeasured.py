"""An objective that was not measured is not a failure."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

from rbfsearch import RBFOptimizer, Real

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
TWO = ["minimize", "minimize"]


def truth(x, y):
    """The front is the line from (0.1, 0.5) to (0.9, 0.5)."""
    return [(x - 0.1) ** 2 + (y - 0.5) ** 2, (x - 0.9) ** 2 + (y - 0.5) ** 2]


def lacking_on_the_right(missing):
    optimizer = RBFOptimizer(SQUARE, direction=TWO, seed=0)
    for x, y in np.random.default_rng(0).random((30, 2)).tolist():
        first, second = truth(x, y)
        optimizer.tell({"x": x, "y": y}, [first, missing if x > 0.6 else second])
    return optimizer


def asks_on_the_right(optimizer, missing=False):
    asked = []
    for _ in range(24):
        asked.append(params := optimizer.ask())
        first, second = truth(**params)
        optimizer.tell(
            params, [first, second if missing is False or params["x"] <= 0.6 else missing]
        )
    return [params for params in asked if params["x"] > 0.7]


@pytest.mark.parametrize("missing", [None, math.nan])
def test_the_objective_that_was_measured_is_learned_from(missing):
    corner = {"x": 0.95, "y": 0.9}
    estimate = lacking_on_the_right(missing).predict(corner)[0]
    assert estimate == pytest.approx(truth(**corner)[0], abs=0.02)


def test_a_region_is_avoided_after_failures_and_not_after_gaps():
    after_gaps = asks_on_the_right(lacking_on_the_right(None))
    after_failures = asks_on_the_right(lacking_on_the_right(math.nan), math.nan)
    assert len(after_gaps) > 2 * len(after_failures)


def test_a_region_that_is_never_measured_does_not_take_over():
    assert len(asks_on_the_right(lacking_on_the_right(None), None)) <= 12


@pytest.mark.parametrize(
    ("values", "state"),
    [
        ([None, 0, 0], "incomplete"),
        ([None, None, 0], "incomplete"),
        ([None, None, None], "failed"),
        ([None, math.nan, 0], "failed"),
        ([None, math.inf, 0], "failed"),
    ],
)
def test_the_state_survives_saving_and_tables(values, state, tmp_path):
    optimizer, other = (RBFOptimizer(SQUARE, direction=["minimize"] * 3) for _ in range(2))
    optimizer.tell({"x": 0, "y": 0}, values)
    optimizer.tell({"x": 1, "y": 1}, (5, 5, 5))
    optimizer.save(tmp_path / "run.json")
    optimizer.history().to_csv(tmp_path / "run.csv")
    other.tell_history(tmp_path / "run.csv")
    loaded = RBFOptimizer.load(tmp_path / "run.json")
    for each in optimizer, other, loaded, pickle.loads(pickle.dumps(optimizer)):
        assert each.history()["state"].tolist() == [state, "complete"]
        assert each.pareto_front().index.tolist() == [1]


def test_a_blank_cell_beside_a_number_was_not_measured():
    optimizer = RBFOptimizer(SQUARE, direction=TWO)
    table = pd.DataFrame({"x": [0, 1], "y": [0, 1], "mass": [2, None], "cost": [None, None]})
    optimizer.tell_history(table, value=["mass", "cost"])
    assert optimizer.history()["state"].tolist() == ["incomplete", "failed"]
