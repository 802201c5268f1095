"""Large spaces, batches and histories. A test that enumerated a space here would never end."""

import tracemalloc

import numpy as np
import pytest

from rbfsearch import Categorical, Integer, RBFOptimizer, Real
from rbfsearch.strategy import PRESETS

every_strategy = pytest.mark.parametrize("strategy", PRESETS)
LARGE = {
    "huge integers": {"a": Integer(-(10**30), 10**30), "b": Integer(1, 10**18, log=True)},
    "huge ranges": {"a": range(0, 10**25, 7), "b": Real(0, 1, step=1e-12)},
    "huge product": {f"x{index}": Integer(0, 9) for index in range(60)},
    "500 variables": {f"x{index}": Real(0, 1) for index in range(500)},
    "1,000 choices": {"c": Categorical(range(1000)), "x": Real(0, 1)},
}


@every_strategy
@pytest.mark.parametrize("name", LARGE)
def test_large_spaces(strategy, name):
    optimizer = RBFOptimizer(LARGE[name], strategy=strategy, n_initial=4, seed=0)
    asked = set()
    for _ in range(12):
        assert not optimizer.exhausted
        params = optimizer.ask()
        optimizer.tell(params, sum(abs(value) ** 0.1 for value in params.values()))
        asked.add(tuple(params.values()))
    assert len(asked) == 12
    assert optimizer.pending == []
    assert not optimizer.history()["step"][4:].isin(["initial", "random"]).any()


@pytest.mark.slow
@every_strategy
def test_a_batch_of_ten_thousand(strategy):
    optimizer = RBFOptimizer({"x": Real(0, 1), "n": Integer(0, 9)}, strategy=strategy, seed=0)
    for _ in range(8):
        params = optimizer.ask()
        optimizer.tell(params, params["x"] + params["n"])
    assert len({tuple(params.values()) for params in optimizer.ask(10_000)}) == 10_000


@pytest.mark.slow
@every_strategy
def test_a_long_history_gets_a_bounded_model_that_still_improves_on_it(strategy):
    optimizer = RBFOptimizer(dict.fromkeys("abcd", Real(-1, 1)), strategy=strategy, seed=0)
    points = np.random.default_rng(0).uniform(-1, 1, (5000, 4))
    for point in points.tolist():
        optimizer.tell(dict(zip("abcd", point, strict=True)), np.dot(point, point))
    before = optimizer.best_value
    tracemalloc.start()
    try:
        optimizer.cancel(optimizer.ask())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(points) ** 2 / 10  # A tenth of one matrix on all the points.
    for _ in range(12):
        params = optimizer.ask()
        optimizer.tell(params, sum(value**2 for value in params.values()))
    assert optimizer.best_value < before / 2


@pytest.mark.parametrize(
    ("space", "message"),
    [
        (dict.fromkeys(map(str, range(2001)), Real(0, 1)), "at most 2,000"),
        ({"c": Categorical(range(10_001))}, "limit of 10,000"),
        (dict.fromkeys("abc", Categorical(range(7000))), "limit is 20,000"),
    ],
)
def test_a_space_past_a_limit_is_refused(space, message):
    with pytest.raises(ValueError, match=message):
        RBFOptimizer(space)


def test_a_batch_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="at most 100,000"):
        RBFOptimizer({"x": Real(0, 1)}).ask(10**9)
