"""Telling takes work and memory in proportion to what is told."""

import math
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, stats

from rbfsearch import Integer, RBFOptimizer, Real, minimize
from rbfsearch.history import Evaluation, Evaluations


def calls_of(job):
    count = 0

    def note(frame, event, argument):
        nonlocal count
        count += event == "call"

    sys.setprofile(note)
    try:
        job()
    finally:
        sys.setprofile(None)
    return count


def with_pending(count, names):
    optimizer = RBFOptimizer(dict.fromkeys(names, Real(0, 1)), n_initial=count, seed=0)
    return optimizer, optimizer.ask(count)


@pytest.mark.filterwarnings("ignore:the result for")
@pytest.mark.parametrize("names", ["a", "abcdef"])
def test_a_table_is_not_compared_with_every_pending_point(names):
    def work(count):
        optimizer, rng = with_pending(count // 10, names)[0], np.random.default_rng(1)
        table = {name: rng.random(count) for name in [*names, "value"]}
        return calls_of(lambda: optimizer.tell_history(table))

    work(10)  # imports pandas
    assert work(1000) < 12 * work(100)


@pytest.mark.parametrize("names", ["a", "abc"])
def test_a_rounded_result_is_not_compared_with_every_pending_point(names):
    def work(count):
        optimizer, batch = with_pending(count, names)
        rounded = [{name: round(x, 5) for name, x in params.items()} for params in batch]
        calls = calls_of(lambda: [optimizer.tell(params, 0) for params in rounded])
        assert not optimizer.pending
        return calls

    assert work(300) < 12 * work(30)


@pytest.mark.parametrize(
    "variable",
    [
        Real(-1, 1),
        Real(1e-4, 10, log=True),
        Real(0, 1, step=0.001),
        Real(0.001, 9, step=0.001, log=True),
        Real(0, 36, periodic=True),
        Integer(0, 999),
        stats.norm(),
    ],
)
def test_the_tree_finds_a_pending_point_whenever_a_plain_search_does(variable):
    space = {"x": variable, "on": [False, True], "y": Real(0, 1, when={"on": [True]})}
    optimizer = RBFOptimizer(space, n_initial=100, seed=0)
    batch, history, found = optimizer.ask(100), optimizer._history, 0
    for row, asked in enumerate(batch):
        rounded = {k: x if k == "on" else float(f"{x:.{1 + row % 4}g}") for k, x in asked.items()}
        if not isinstance(variable, Integer) or rounded["x"] < 1000:
            params, point = history.space.accept(rounded)
            copies = [
                p.params for p in history.pending if history._is_rounded_copy(params, p.params)
            ]
            settled = history.pop_pending(params, point)
            assert settled.params in copies if settled else not copies
            found += bool(settled)
    assert found > 30


def test_a_result_takes_less_memory_than_its_objects_would():
    optimizer = RBFOptimizer(dict.fromkeys("abc", Real(0, 1)))
    rows = np.random.default_rng(0).random((2000, 4))
    tracemalloc.start()
    try:
        for a, b, c, value in rows:
            optimizer.tell({"a": a, "b": b, "c": c}, value)
        assert tracemalloc.get_traced_memory()[0] < 400 * len(rows)
    finally:
        tracemalloc.stop()


def test_packed_evaluations_come_back_as_they_were():
    choice, packed = [1.5], Evaluations()
    plain = [
        Evaluation({"x": -0.0, "n": 2**70, "c": choice}, (1.0, math.inf), (0.5,), "complete", "a"),
        Evaluation({"c": float, "x": True}, (math.nan, 2.0), (), "outside", "b", {"x": 1.0}),
        Evaluation({}, (3.0, 4.0), (-1.0,), "failed", "a", None, 0.0),
    ]
    for evaluation in plain:
        packed.append(evaluation)
    assert repr([list(packed), packed[1:], packed[-1]]) == repr([plain, plain[1:], plain[-1]])
    assert packed[0].params["c"] is choice


def test_a_table_that_the_rule_cannot_judge_is_taken_back_whole():
    def started():
        optimizer = RBFOptimizer({"x": Real(0, 1)}, feasible=lambda p: 1 / (p["x"] - 0.75), seed=0)
        optimizer.ask(3)
        return optimizer

    optimizer, twin = started(), started()
    table = {"x": [optimizer.pending[0]["x"], 0.75], "value": [1, 2], "constraint_c": [0, 0]}
    with pytest.raises(ZeroDivisionError):
        optimizer.tell_history(table)
    assert optimizer.history().equals(twin.history())
    assert optimizer.pending == twin.pending
    assert optimizer.ask(2) == twin.ask(2)


@pytest.mark.parametrize("form", [lambda n: [(0, 1)] * n, lambda n: optimize.Bounds([0] * n, 1)])
def test_too_many_bounds_are_refused_without_being_read(form):
    def refuse(bounds):
        with pytest.raises(ValueError, match="at most 2,000"):
            minimize(sum, bounds, budget=1)

    few, many = form(3_000), form(30_000)
    assert calls_of(lambda: refuse(many)) < 2 * calls_of(lambda: refuse(few))
