"""Every ask meets the linear limits, and the search moves within them."""

import math
import pickle
import re
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from rbfsearch import (
    Categorical,
    Fidelity,
    Integer,
    Linear,
    RBFOptimizer,
    Real,
    SpaceExhausted,
    minimize,
)

STRATEGIES = ["auto", "msrsm", "gutmann"]


def mixture(n, variable=None, total=1):
    names = [f"x{i}" for i in range(n)]
    limit = Linear(dict.fromkeys(names, 1), low=total, high=total)
    return dict.fromkeys(names, variable or Real(0, 1)), limit


def distance_to(target):
    return lambda params: float(np.sum((np.array(list(params.values())) - target) ** 2))


def meets(params, limit):
    total = sum(weight * params[name] for name, weight in limit.weights.items())
    return (
        abs(total - limit.low) < 1e-9
        if limit.low == limit.high
        else limit.low <= total <= limit.high
    )


def run(function, space, limits, budget, **options):
    result = minimize(function, space, budget=budget, linear=limits, **{"seed": 0} | options)
    assert all(meets(params, limit) for params in result.optimizer.told for limit in limits)
    return result


@pytest.mark.slow
def test_ten_fractions_are_solved_as_quickly_as_a_free_box_of_nine():
    def shares_left(seed):
        rng, (space, limit) = np.random.default_rng(seed), mixture(10)
        box = dict.fromkeys(list(space)[:9], Real(0, 1))
        for variables, limits, target in [
            (space, [limit], rng.dirichlet(np.ones(10))),
            (box, [], rng.uniform(0.1, 0.9, 9)),
        ]:
            shape = rng.normal(size=(len(target),) * 2) / 4 + np.eye(len(target))

            def response(params, shape=shape, target=target):
                return float(np.sum((shape @ (list(params.values()) - target)) ** 2))

            values = run(response, variables, limits, 70, seed=seed).optimizer.history()["value"]
            yield math.log10(values.min() / values[:5].median())

    mixed, free = np.mean([list(shares_left(seed)) for seed in range(4)], axis=0)
    assert mixed < min(free + 0.5, -2)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_optimum_on_a_face_of_a_mixture_is_reached(strategy):
    space, limit = mixture(5)
    target = np.array([0.7, 0.5, -0.2, -0.3, 0.1])
    result = run(distance_to(target), space, [limit], 70, strategy=strategy)
    assert list(result.x.values()) == pytest.approx([0.6, 0.4, 0, 0, 0], abs=0.03)
    steps = set(result.optimizer.history()["step"])
    assert steps >= {"initial", "global", "local"}


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_several_limits_give_the_optimum_that_slsqp_finds(strategy):
    matrix, low, high = np.array([[1, 2, 0, 1], [3, 0, -1, 0], [0, 1, 1, 1]]), [4, -9, 0], [4, 1, 3]
    target, limits = np.array([2.0, 2, 1, 1.5]), optimize.LinearConstraint(matrix, low, high)
    bounds = [(-1, 3)] * 4

    def bowl(x):
        return float(np.sum((x - target) ** 2))

    rows = list(map(optimize.LinearConstraint, matrix, low, high))
    expected = optimize.minimize(bowl, np.zeros(4), constraints=rows)
    result = minimize(bowl, bounds, budget=60, linear=limits, strategy=strategy, seed=0)
    sums = np.array([list(params.values()) for params in result.optimizer.told]) @ matrix.T
    assert np.abs(sums[:, 0] - 4).max() < 1e-9
    assert ((sums >= low) & (sums <= high))[:, 1:].all()
    assert result.fun == pytest.approx(expected.fun, abs=1e-6 if strategy == "auto" else 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_integers_that_sum_to_a_total(strategy):
    space, limit = mixture(5, Integer(0, 40), total=40)
    result = run(distance_to([3, 17, 0, 12, 8]), space, [limit], 70, strategy=strategy)
    assert result.fun <= (0 if strategy == "auto" else 4)


@pytest.mark.slow
def test_weighted_integers_and_a_real_share_an_equality():
    space = {"a": Integer(0, 20), "b": Integer(0, 20), "c": Real(0, 1), "d": Real(0, 5, step=0.25)}
    limits = [Linear({"a": 3, "b": 5, "c": 2}, low=50, high=50), Linear({"a": 1, "d": 2}, high=12)]
    assert run(distance_to([8, 5, 0.5, 1.5]), space, limits, 50).fun < 1e-12


@pytest.mark.parametrize("high", [9, 10**6])
def test_a_few_integer_points_all_come_once_however_large_their_box(high):
    limit = Linear({"a": 2, "b": 3, "c": 7}, low=19, high=19)
    optimizer = RBFOptimizer(dict.fromkeys("abc", Integer(0, high)), linear=[limit], seed=0)
    while not optimizer.exhausted:
        optimizer.tell(params := optimizer.ask(), params["a"])
    expected = [x for x in product(range(10), repeat=3) if np.dot(x, [2, 3, 7]) == 19]
    assert sorted(tuple(params.values()) for params in optimizer.told) == expected
    with pytest.raises(SpaceExhausted):
        optimizer.ask()


def test_an_equality_that_rounding_seldom_hits_is_met():
    limit = Linear({"a": 1009, "b": 2003, "c": 3001, "d": 4999}, low=10**6, high=10**6)
    optimizer = RBFOptimizer(dict.fromkeys("abcd", Integer(0, 999)), linear=limit, seed=0)
    assert all(meets(params, limit) for params in optimizer.ask(2))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"noisy": True}, {"feasible": lambda p: p["x0"] < 0.5}, {}])
def test_limits_go_with_choices_constraints_fidelity_and_batches(options):
    space, limit = mixture(3)
    space |= {"kind": ["a", "b", "c"], "t": Real(0, 1, when={"kind": ["a"]}), "n": Fidelity(1, 9)}
    optimizer = RBFOptimizer(space, linear=[limit], seed=0, **options)
    for _ in range(15):
        for params in optimizer.ask(3):
            assert meets(params, limit)
            value = (params["x0"] - 0.2) ** 2 - params["x1"] + 1 / params["n"]
            optimizer.tell(params, value, constraints=[params["x1"] - 0.6])
    assert optimizer.best_params["x1"] == pytest.approx(0.6, abs=0.1)


def test_fixed_values_leave_the_rest_to_the_others():
    space, limit = mixture(3)
    optimizer = RBFOptimizer(space, linear=[limit], seed=0)
    for params in optimizer.ask(4, fixed={"x0": 0.7}):
        assert params["x0"] == 0.7
        assert meets(params, limit)
    (only,) = optimizer.ask(3, fixed={"x0": 0.7, "x1": 0.2})
    assert only["x2"] == pytest.approx(0.1)
    assert optimizer.ask(3, fixed={"x0": 1}) == [{"x0": 1, "x1": 0, "x2": 0}]
    twin = pickle.loads(pickle.dumps(optimizer))
    with pytest.raises(ValueError, match=r"Linear.*cannot be met with fixed=\{'x0': 0.7"):
        optimizer.ask(fixed={"x0": 0.7, "x1": 0.5})
    assert optimizer.ask() == twin.ask()


def test_impossible_limits_name_just_those_in_conflict():
    limits = [
        Linear({"a": 1, "b": 1}, high=0.5),
        Linear({"c": 1, "a": 1}, high=1.5),
        Linear({"a": 1}, low=0.3),
        Linear({"b": 1}, low=0.3),
    ]
    with pytest.raises(ValueError, match="cannot be met together") as error:
        RBFOptimizer(dict.fromkeys("abc", Real(0, 1)), linear=limits)
    assert [repr(limit) in str(error.value) for limit in limits] == [True, False, True, True]


@pytest.mark.parametrize(
    ("variable", "limit", "complaint"),
    [
        (Real(0, 1), Linear({"a": 1, "b": 1}, low=11.5), "cannot be met within the bounds"),
        (Integer(0, 9), Linear({"a": 2, "b": 4}, low=7, high=7), "cannot be met"),
        (Real(2, 2), Linear({"a": 1}, high=1), "cannot be met"),
        (Real(1, 9, log=True), Linear({"a": 1}, high=5), "'a', which has a log scale"),
        (Real(0, 1, when={"b": [1]}), Linear({"a": 1}, high=1), "'a', which is conditional"),
        (Real(0, 1, periodic=True), Linear({"a": 1}, high=1), "'a', which is periodic"),
        (Categorical([1, 2]), Linear({"a": 1}, high=1), "'a', which is a Categorical"),
        (Real(0, 1), Linear({"aa": 1}, high=1), "'aa', which is not in the space; use ['a']"),
        (Real(0, 1), Linear({"a": math.nan}, high=1), "the weight of 'a'"),
        (Real(0, 1), Linear({"a": "1"}, high=1), "the weight of 'a'"),
        (Real(0, 1), Linear({"a": 0}, high=1), "no weight but 0"),
        (Real(0, 1), Linear({"a": 1}, low=2, high=1), "low above high"),
        (Real(0, 1), Linear({"a": 1}, low=math.nan), "give a finite number"),
        (Real(0, 1), Linear([1, 1], high=1), "no dict of weights"),
        (Real(0, 1), {"a": 1}, "give a list such as"),
    ],
)
def test_bad_limits_are_refused_with_the_reason(variable, limit, complaint):
    with pytest.raises((TypeError, ValueError), match=re.escape(complaint)):
        RBFOptimizer({"a": variable, "b": Integer(0, 10)}, linear=[limit])


@pytest.mark.parametrize(
    ("told", "low", "state"),
    [
        ((0.333, 0.333, 0.333), 1, "complete"),
        ((0.3312, 0.3401, 0.3329), 1, "complete"),
        ((0.3, 0.3, 0.3), 1, "infeasible"),
        ((0.5, 0.3, 0.22), 1, "infeasible"),
        ((0.334, 0.333, 0.334), 0, "complete"),
        ((0.3312, 0.3401, 0.3329), 0, "infeasible"),
    ],
)
def test_a_told_sum_is_judged_as_finely_as_it_can_be_known(told, low, state):
    space = mixture(3)[0]
    optimizer = RBFOptimizer(space, linear=Linear(dict.fromkeys(space, 1), low=low, high=1))
    optimizer.tell(dict(zip(space, told, strict=True)), 0.0)
    assert optimizer.history()["state"].tolist() == [state]


@pytest.mark.parametrize(
    ("variable", "told", "bounds", "state"),
    [
        (Real(0, 100), [55, 54] + [0] * 18, {"high": 100}, "infeasible"),
        (Real(0, 100), [51, 50] + [0] * 18, {"high": 100}, "infeasible"),
        (Real(0, 100), [6] * 3 + [5] * 17, {"high": 100}, "infeasible"),
        (Real(1, 100), [42, 41] + [1] * 18, {"high": 100}, "infeasible"),
        (Real(0, 100), [49, 48] + [0] * 18, {"low": 100}, "infeasible"),
        (Real(0, 100), [49, 48] + [0] * 18, {"low": 100, "high": 100}, "infeasible"),
        (Real(0, 100), [6] * 5 + [5] * 15, {"low": 100, "high": 100}, "infeasible"),
        (Real(0, 1000), [1, 1, 1], {"high": 2}, "infeasible"),
        (Real(0, 1000), [1, 1, 1], {"low": 4, "high": 4}, "infeasible"),
        (Real(0, 1e6), [1, 1, 0], {"high": 1}, "infeasible"),
        (Real(0, 100), [33.4, 33.3, 33.4] + [0] * 17, {"high": 100}, "complete"),
        (Real(0, 100), [5.1] * 6 + [5] * 14, {"high": 100}, "complete"),
        (Real(0, 1), [0.34, 0.34, 0.33], {"high": 1}, "complete"),
        (Real(0, 1), [0.11] * 2 + [0.1] * 8, {"low": 1, "high": 1}, "complete"),
    ],
)
def test_zeros_and_short_numbers_excuse_no_real_excess(variable, told, bounds, state):
    space = mixture(len(told), variable)[0]
    optimizer = RBFOptimizer(space, linear=Linear(dict.fromkeys(space, 1), **bounds))
    optimizer.tell(dict(zip(space, told, strict=True)), 0.0)
    assert optimizer.history()["state"].tolist() == [state]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "limits"),
    [
        (Real(0, 1e6), [Linear({"a": 1, "b": 1}, high=1)]),
        (Real(0, 1e15), [Linear({"a": 1, "b": 1}, high=1)]),
        (Real(0, 1e9), [Linear({"a": 1, "b": 1}, low=0.5, high=0.5)]),
        (Real(-1e9, 1), [Linear({"a": 1, "b": 1}, low=0)]),
        (Real(0, 1e6, step=0.01), [Linear({"a": 1, "b": 1}, high=1)]),
        (Real(-1e6, 1e6), [Linear({"a": 1, "b": sign}, low=-1, high=1) for sign in (1, -1)]),
    ],
)
def test_a_sliver_of_the_ranges_is_searched_inside(variable, limits, tmp_path):
    space, far = dict.fromkeys("ab", variable), {"a": variable.low, "b": variable.high}
    optimizer = RBFOptimizer(space, linear=limits, seed=0)
    optimizer.tell(far, -1)
    assert len(batch := optimizer.ask(20)) == 20
    assert all(meets(params, limit) for params in batch for limit in limits)
    optimizer.save(tmp_path / "run.json")
    loaded = RBFOptimizer.load(tmp_path / "run.json")
    assert (loaded.space, loaded.told) == (space, [far])
    assert loaded.history()["state"].tolist() == ["infeasible"]
    assert loaded.ask() == optimizer.ask()
    assert run(distance_to([0.3, 0.2]), space, limits, 25).fun < 1e-8


@pytest.mark.parametrize("high", [1e6, 1e9])
@pytest.mark.parametrize("sides", [[{"low": 0, "high": 1}], [{"low": 0}, {"high": 1}]])
def test_a_thin_slab_is_no_equality(high, sides):
    limits = [Linear({"a": 1, "b": -1}, **bounds) for bounds in sides]
    batch = RBFOptimizer(dict.fromkeys("ab", Real(0, high)), linear=limits, seed=0).ask(20)
    across = [params["a"] - params["b"] for params in batch]
    assert 0 <= min(across) < 0.3
    assert 0.7 < max(across) <= 1


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_results_that_break_the_limits_guide_the_search_and_are_never_the_best(strategy):
    (space, limit), function = mixture(3), distance_to([0.4, 0.5, 0.7])
    optimizer = RBFOptimizer(space, linear=[limit], strategy=strategy, seed=0)
    for row in np.random.default_rng(0).uniform(0.4, 1, (20, 3)).tolist():
        optimizer.tell(params := dict(zip(space, row, strict=True)), function(params))
    for _ in range(12):
        optimizer.tell(params := optimizer.ask(), function(params))
        assert meets(params, limit)
    assert list(optimizer.best_params.values()) == pytest.approx([0.2, 0.3, 0.5], abs=0.05)


def test_limits_are_copied_saved_and_resumed(tmp_path):
    weights = {"x0": 1, "x1": np.float32(1), "x2": 1}
    space, path = mixture(3)[0], tmp_path / "run.json"
    optimizer = RBFOptimizer(space, linear=[Linear(weights, high=np.int64(1))], seed=0)
    weights["x0"] = 5
    for _ in range(12):
        optimizer.tell(params := optimizer.ask(), -params["x1"])
    optimizer.save(path)
    loaded = RBFOptimizer.load(path)
    assert loaded.linear == [Linear(dict.fromkeys(space, 1), high=1)]
    assert loaded.ask(3) == optimizer.ask(3)
    narrower = RBFOptimizer.load(path, linear=[Linear({"x1": 1}, high=0.5)])
    assert narrower.best_params["x1"] <= 0.5


def test_minimize_takes_sparse_and_listed_scipy_constraints():
    limits = [
        optimize.LinearConstraint(sparse.csr_matrix([[1, 1]]), ub=1),
        Linear({"x0": 1}, high=0.25),
    ]
    result = minimize(lambda x: -2 * x[0] - x[1], [(0, 1)] * 2, budget=20, linear=limits, seed=0)
    assert result.x == pytest.approx([0.25, 0.75], abs=1e-6)
    with pytest.raises(ValueError, match="3 columns"):
        minimize(sum, [(0, 1)] * 2, budget=3, linear=optimize.LinearConstraint([1, 1, 1], 0, 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "target"),
    [
        (lambda x: x.sum() <= 1, np.full(9, 0.08)),
        (lambda x: x.sum() >= 8.5, np.full(9, 0.96)),
        (lambda x: (np.diff(x) > 0).all(), np.linspace(0.1, 0.9, 9)),
        (lambda x: x[:5].sum() <= 0.2 and x[5:].sum() >= 3.8, np.repeat([0.02, 0.97], [5, 4])),
    ],
)
def test_a_rule_that_allows_a_millionth_of_the_box_is_searched_without_help(rule, target):
    result = minimize(
        lambda x: float(np.sum((x - target) ** 2)), [(0, 1)] * 9, budget=50, feasible=rule, seed=0
    )
    history = result.optimizer.history()
    assert (history["state"] == "complete").all()
    assert result.fun < history["value"][:5].median() / 20
