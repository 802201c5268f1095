import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from rbfsearch import Integer, RBFOptimizer, Real, SpaceExhausted

SPACE = {"x": Real(0, 1), "n": Integer(0, 9)}
POINT = {"x": 0.25, "n": 3}


def loss(x, n):
    return (x - 0.3) ** 2 + n / 10


def advance(optimizer, count):
    asked = []
    for _ in range(count):
        asked.append(optimizer.ask())
        optimizer.tell(asked[-1], loss(**asked[-1]))
    return asked


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("direction", "min"),
        ("budget", 0),
        ("budget", 2.5),
        ("strategy", "rbf"),
        ("n_initial", -1),
        ("noisy", "yes"),
        ("feasible", True),
        ("seed", 1.5),
        ("seed", -1),
    ],
)
def test_a_bad_argument_is_refused_with_its_name_and_value(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} is {value!r}; give"):
        RBFOptimizer(SPACE, **{name: value})


@pytest.mark.parametrize("space", [{}, [Real(0, 1)], {0: Real(0, 1)}])
def test_a_space_is_a_dict_of_names(space):
    with pytest.raises((TypeError, ValueError), match="space"):
        RBFOptimizer(space)


@pytest.mark.parametrize(
    ("changes", "value", "message"),
    [
        ({}, "0.5", "value is '0.5'"),
        ({}, np.array([1.0, 2.0]), "value is array"),
        ({}, 1j, "value is 1j"),
        ({"x": 1.5}, 0.0, "'x' got 1.5"),
        ({"n": "3"}, 0.0, "'n' got '3'"),
        ({"m": 3}, 0.0, "'m', which is not in the space"),
    ],
)
def test_a_refused_tell_changes_nothing(changes, value, message):
    optimizer, undisturbed = RBFOptimizer(SPACE, seed=0), RBFOptimizer(SPACE, seed=0)
    params = optimizer.ask()
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(params | changes, value)
    assert (optimizer.n_told, optimizer.pending) == (0, [undisturbed.ask()])
    assert optimizer.ask() == undisturbed.ask()


@pytest.mark.parametrize("value", [2, np.float32(2), np.array(2.0), np.array([2]), Fraction(2)])
def test_any_real_number_is_a_value(value):
    optimizer = RBFOptimizer(SPACE)
    optimizer.tell(POINT, value)
    assert (optimizer.best_value, type(optimizer.best_value)) == (2, float)


def test_when_maximizing_the_failing_infinity_is_the_negative_one():
    optimizer = RBFOptimizer(SPACE, direction="maximize")
    for n, value in enumerate([-math.inf, 1.0, 3.0, 2.0]):
        optimizer.tell({"x": 0.5, "n": n}, value)
    assert optimizer.history()["state"].tolist() == ["failed"] + ["complete"] * 3
    assert (optimizer.best_params["n"], optimizer.best_value) == (2, 3.0)


def test_a_told_point_that_breaks_the_rule_is_kept_but_never_best():
    optimizer = RBFOptimizer(SPACE, feasible=lambda params: params["n"] > 3)
    optimizer.tell(POINT, -5.0)
    with pytest.raises(ValueError, match="no feasible evaluation"):
        _ = optimizer.best_params
    advance(optimizer, 1)
    assert (optimizer.n_told, optimizer.best_value > 0) == (2, True)


@pytest.mark.parametrize(
    "shorten", [lambda x: round(x, 4), lambda x: float(f"{x:.3g}"), np.float32]
)
def test_a_rounded_copy_settles_its_pending_point(shorten):
    optimizer = RBFOptimizer(SPACE, seed=0)
    for params in optimizer.ask(6):
        optimizer.tell(params | {"x": shorten(params["x"])}, 1.0)
    assert optimizer.pending == []
    assert "external" not in set(optimizer.history()["step"])


def test_a_marked_point_is_avoided_until_it_is_cancelled():
    optimizer = RBFOptimizer({"n": Integer(0, 2)}, seed=0)
    optimizer.mark_pending({"n": 1})
    assert sorted(params["n"] for params in optimizer.ask(3)) == [0, 2]
    assert optimizer.exhausted
    optimizer.cancel({"n": 1})
    with pytest.raises(ValueError, match="not pending"):
        optimizer.cancel({"n": 1})
    assert optimizer.ask() == {"n": 1}


def test_fixed_values_can_run_out_before_the_space_does():
    optimizer = RBFOptimizer(SPACE, seed=0)
    assert len(optimizer.ask(20, fixed={"x": 0.5})) == 10
    with pytest.raises(SpaceExhausted, match="fixed"):
        optimizer.ask(fixed={"x": 0.5})
    assert not optimizer.exhausted


def test_an_interrupted_batch_leaves_nothing_pending():
    def rule(params):
        if len(optimizer.pending) == 2:
            raise KeyboardInterrupt
        return True

    optimizer = RBFOptimizer(SPACE, feasible=rule, seed=0)
    with pytest.raises(KeyboardInterrupt):
        optimizer.ask(5)
    assert optimizer.pending == []


def test_callers_get_their_own_dicts():
    optimizer = RBFOptimizer(SPACE, seed=0)
    params = optimizer.ask()
    expected = dict(params)
    optimizer.pending[0].clear()
    optimizer.tell(params, 1.0)
    params.clear()
    optimizer.best_params.clear()
    assert optimizer.best_params == expected


def test_told_params_line_up_with_the_history():
    optimizer = RBFOptimizer(SPACE, seed=0)
    first, second, _ = optimizer.ask(3)
    optimizer.tell(second, None)
    with pytest.warns(UserWarning, match="outside"):
        optimizer.tell_history({"x": [7.0], "n": [1], "value": [0.0]})
    optimizer.tell(first, 1.0)
    optimizer.told[0].clear()
    assert optimizer.told == [second, {"x": 7.0, "n": 1}, first]
    assert optimizer.history()["param_x"].tolist() == [p["x"] for p in optimizer.told]


def test_predictions_have_the_shape_of_the_question():
    optimizer = RBFOptimizer(SPACE, seed=0)
    with pytest.raises(ValueError, match="no successful evaluation"):
        optimizer.predict(POINT)
    asked = advance(optimizer, 15)
    assert type(optimizer.predict(POINT)) is float
    assert optimizer.predict([]).shape == (0,)
    np.testing.assert_allclose(optimizer.predict(asked), [loss(**p) for p in asked], atol=0.05)


def test_a_design_may_be_endless():
    optimizer = RBFOptimizer(SPACE, n_initial=10**30, seed=0)
    advance(optimizer, 3)
    assert set(optimizer.history()["step"]) == {"initial"}


def test_seeds():
    def batch(seed):
        return RBFOptimizer(SPACE, seed=seed).ask(4)

    assert batch(1) == batch(np.int64(1)) != batch(2)
    assert batch(np.random.default_rng(1)) == batch(np.random.default_rng(1))
    assert batch(None) != batch(None)


def test_a_pickled_optimizer_carries_on_alike():
    optimizer = RBFOptimizer(SPACE, seed=0)
    advance(optimizer, 8)
    copy = pickle.loads(pickle.dumps(optimizer))
    assert advance(copy, 8) == advance(optimizer, 8)


def test_threads_can_share_an_optimizer():
    optimizer = RBFOptimizer(SPACE, seed=0)
    with ThreadPoolExecutor(4) as pool:
        batches = list(pool.map(advance, [optimizer] * 4, [10] * 4))
    assert len({tuple(params.values()) for batch in batches for params in batch}) == 40
    assert (optimizer.n_told, optimizer.pending) == (40, [])
