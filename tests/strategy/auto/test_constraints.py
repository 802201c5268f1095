"""Measured constraints and known rules, through the public interface."""

import math

import numpy as np
import pytest

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
POINT = {"x": 0.2, "y": 0.4}


def bowl(x, y):
    return (x - 0.3) ** 2 + (y - 0.3) ** 2


def run(objective, constraints, count, space=SQUARE, batch=1, **options):
    optimizer = RBFOptimizer(space, seed=0, **options)
    advance(optimizer, objective, constraints, count, batch)
    return optimizer


def advance(optimizer, objective, constraints, count, batch=1):
    for _ in range(count // batch):
        for params in optimizer.ask(batch)[::-1]:
            optimizer.tell(params, objective(**params), constraints=constraints(**params))


def test_a_straight_boundary_is_reached_from_inside():
    optimizer = run(lambda x, y: x + y, lambda x, y: [x + y - 1], 30, direction="maximize")
    assert 0.999 < optimizer.best_value == sum(optimizer.best_params.values()) <= 1
    history = optimizer.history()
    assert ((history["state"] == "complete") == (history["constraint_0"] <= 0)).all()


@pytest.mark.parametrize("batch", [1, 4])
def test_a_curved_boundary_is_followed_to_the_optimum(batch):
    optimizer = run(lambda x, y: -3 * x - 4 * y, lambda x, y: [x * x + y * y - 1], 48, batch=batch)
    assert -5 - 1e-12 <= optimizer.best_value < -5 + 2e-3


@pytest.mark.slow
def test_a_vertex_of_constraints_in_unlike_units_is_reached():
    def constraints(a, b, c, d):
        return {"p": 1e9 * (a + 2 * b - 1), "q": 1e-9 * (2 * a + b - 1), "r": c * c + d - 0.5}

    space = {name: Real(0, 1) for name in "abcd"}
    optimizer = run(lambda a, b, c, d: -(a + b + c + d), constraints, 60, space)
    assert optimizer.best_value == pytest.approx(-2 / 3 - 0.75, abs=2e-3)


def test_the_units_and_the_names_of_constraints_change_nothing():
    listed = run(bowl, lambda x, y: [0.5 - x, y - x], 20)
    named = run(bowl, lambda x, y: {"a": 2.0**60 * (0.5 - x), "b": 2.0**-60 * (y - x)}, 20)
    assert listed.ask() == named.ask()


@pytest.mark.parametrize("flat", [False, True])
def test_a_small_feasible_region_is_found_from_outside(flat):
    def ball(**params):  # 5 millionths of the box
        return [math.dist(params.values(), (0.8, 0.2, 0.7, 0.85)) ** 2 - 0.001]

    space = {name: Real(0, 1) for name in "abcd"}
    optimizer = run(lambda a, b, c, d: 0 if flat else a + d, ball, 3, space)
    with pytest.raises(ValueError, match="no feasible evaluation"):
        _ = optimizer.best_params
    assert optimizer.pareto_front().empty
    advance(optimizer, lambda a, b, c, d: 0 if flat else a + d, ball, 45)
    assert ball(**optimizer.best_params)[0] <= 0
    assert flat or optimizer.best_value == pytest.approx(1.65 - math.sqrt(0.002), abs=0.01)


@pytest.mark.slow
def test_constraints_on_discrete_and_conditional_variables():
    space = {
        "metal": Categorical(["steel", "tin", "gold"]),
        "ribs": Integer(0, 10),
        "coat": Real(0, 1, when={"metal": ["steel"]}),
    }

    def cost(metal, ribs, coat=0):
        return {"steel": 2, "tin": 1, "gold": 9}[metal] + ribs + coat

    def constraints(metal, ribs, coat=1):
        return [{"steel": 2.5, "tin": 7.5, "gold": 0.5}[metal] - ribs, 0.4 - coat]

    best = run(cost, constraints, 60, space).best_params
    assert best == {"metal": "steel", "ribs": 3, "coat": pytest.approx(0.41, abs=0.01)}


@pytest.mark.parametrize("unmeasured", [None, math.inf])
def test_an_unmeasured_constraint_is_violated_and_its_region_is_left(unmeasured):
    optimizer = run(bowl, lambda x, y: [unmeasured if x < 0.2 or y > 0.7 else 0.4 - x], 50)
    history = optimizer.history()
    blind = (history["param_x"] < 0.2) | (history["param_y"] > 0.7)
    assert set(history["state"][blind]) <= {"infeasible"}
    assert blind[15:].mean() < 0.44  # the region's share of the box
    assert optimizer.best_params == pytest.approx({"x": 0.4, "y": 0.3}, abs=0.03)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x, y: [max(0.5 - x, 0)],
        lambda x, y: [math.inf if x < 0.5 else -math.inf],
    ],
    ids=["violation only", "yes or no"],
)
def test_a_constraint_that_is_flat_where_it_holds(constraints):
    best = run(bowl, constraints, 60).best_params
    assert best["x"] >= 0.5
    assert bowl(**best) < bowl(0.55, 0.3)


@pytest.mark.parametrize("level", [0.0, -math.inf])
def test_a_constraint_that_always_holds_does_no_harm(level):
    assert run(bowl, lambda x, y: [level], 25).best_value < 1e-4


@pytest.mark.parametrize(
    "constraints", [lambda x, y: [1.0], lambda x, y: [math.nan], lambda x, y: [x - 0.3, 0.6 - x]]
)
def test_constraints_that_never_hold_leave_no_best_until_one_does(constraints):
    optimizer = run(bowl, constraints, 15)
    assert not optimizer.history().duplicated(["param_x", "param_y"]).any()
    with pytest.raises(ValueError, match="no feasible evaluation"):
        _ = optimizer.best_value
    optimizer.tell(POINT, 7.0, constraints=[0.0] * len(constraints(**POINT)))
    assert (optimizer.best_params, optimizer.best_value) == (POINT, 7.0)


def test_failures_need_no_constraints_even_before_the_first_success():
    def constraints(x, y):
        return None if x > 0.45 else {"low": 0.5 - y}

    optimizer = RBFOptimizer(SQUARE, seed=0)
    optimizer.tell({"x": 0.9, "y": 0.9}, None)
    advance(optimizer, lambda x, y: None if x > 0.45 else bowl(x, y), constraints, 45)
    assert optimizer.best_params == pytest.approx({"x": 0.3, "y": 0.5}, abs=0.02)
    history = optimizer.history()
    assert (history["constraint_low"].isna() == (history["state"] == "failed")).all()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([0, 0], [0], "earlier results had"),
        ([0], None, "earlier results had"),
        (None, [0], "earlier results had none"),
        ({"heat": 0}, {"haet": 0}, "'heat'"),
        ({"heat": 0}, [0], "'heat'"),
        ([0], 0.5, "give a list or a dict"),
        ([0], ["0.5"], "constraint '0' is '0.5'"),
        ([0, 0], np.zeros((2, 2)), "give a list or a dict"),
    ],
)
def test_other_constraints_than_before_are_refused_and_change_nothing(first, second, message):
    optimizer = RBFOptimizer(SQUARE, seed=0)
    optimizer.tell(POINT, 1.0, constraints=first)
    params = optimizer.ask()
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(params, 0.0, constraints=second)
    assert (optimizer.n_told, optimizer.pending) == (1, [params])


def test_named_constraints_may_come_in_any_order():
    optimizer = RBFOptimizer(SQUARE)
    optimizer.tell(POINT, 1.0, constraints={"heat": -1, "mass": -2})
    optimizer.tell(POINT, 1.0, constraints={"mass": -4, "heat": -3})
    assert optimizer.history()["constraint_heat"].tolist() == [-1, -3]


def test_a_warm_start_carries_the_constraints_over():
    def constraints(x, y):
        return {"low": 0.5 - x}

    old, new = run(bowl, constraints, 12), RBFOptimizer(SQUARE, seed=1)
    new.tell_history(old.history())
    assert new.history().equals(old.history())
    advance(new, bowl, constraints, 15)
    assert new.best_params == pytest.approx({"x": 0.5, "y": 0.3}, abs=0.01)


@pytest.mark.parametrize(
    ("options", "value"),
    [({"noisy": True}, bowl), ({"direction": ["minimize"] * 2}, lambda x, y: (x, y))],
    ids=["noisy", "two objectives"],
)
def test_a_narrow_rule_holds_in_the_design_in_batches_and_beside_constraints(options, value):
    def rule(params):
        return abs(params["x"] + params["y"] - 0.8) < 0.02

    optimizer = run(value, lambda x, y: [0.5 - x], 32, batch=4, feasible=rule, **options)
    history = optimizer.history()
    assert ((history["param_x"] + history["param_y"] - 0.8).abs() < 0.02).all()
    assert optimizer.pareto_front()["param_x"].min() == pytest.approx(0.52, abs=0.02)
    assert rule(optimizer.ask(fixed={"x": 0.1}))


def test_a_rule_that_nothing_satisfies_is_an_error_at_the_first_ask():
    optimizer = RBFOptimizer(SQUARE, feasible=lambda params: params["x"] + params["y"] > 3)
    with pytest.raises(ValueError, match=r"feasible\(\) refused every point"):
        optimizer.ask(2)
    assert optimizer.pending == []


@pytest.mark.slow
def test_a_corner_of_curved_and_straight_constraints_is_reached_to_many_digits():
    space = {name: Real(-2, 2) for name in "abcde"}
    optimizer = RBFOptimizer(space, seed=0)
    for _ in range(60):
        params = optimizer.ask()
        a, b, c, d, e = params.values()
        levels = [a * a + b * b - 2, b - a, c + d - 1, d * d - c - 1, e * a - 0.5]
        optimizer.tell(params, -2 * a - 3 * b - c - 2 * d - e / 4, constraints=levels)
    # All five hold with equality at (1, 1, 0, 1, 0.5).
    assert optimizer.best_value == pytest.approx(-7.125, abs=1e-4)
