"""Awkward objectives, spaces and orders of calls, which every strategy must take in its stride."""

import json
import math
import random
import sys

import numpy as np
import pytest

from rbfsearch import MSRSM, Categorical, Gutmann, Integer, RBFOptimizer, Real, SpaceExhausted
from rbfsearch.strategy import PRESETS

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
CUBE = SQUARE | {"z": Real(0, 1)}


@pytest.fixture(params=PRESETS)
def start(request):
    def build(space, **options):
        return RBFOptimizer(space, **{"strategy": request.param, "seed": 0} | options)

    return build


def bowl(x, y):
    return (x - 0.3) ** 2 + (y - 0.3) ** 2


def run(optimizer, objective, count, **ask):
    asked = []
    for _ in range(count):
        asked.append(optimizer.ask(**ask))
        optimizer.tell(asked[-1], objective(**asked[-1]))
    return asked


def distinct(asked):
    return len(set(map(repr, asked))) == len(asked)


def miss(optimizer):
    return math.dist(optimizer.best_params.values(), (0.3, 0.3))


@pytest.mark.slow
def test_mixed_variables(start):
    def objective(x, n, kind):
        return (x - 0.3) ** 2 + (n - 7) ** 2 / 100 + {"a": 0.3, "b": 0, "c": 0.6}[kind]

    optimizer = start({"x": Real(0, 1), "n": Integer(0, 10), "kind": ["a", "b", "c"]}, budget=100)
    assert distinct(run(optimizer, objective, 100))
    assert optimizer.best_params == {"x": pytest.approx(0.3, abs=0.01), "n": 7, "kind": "b"}


@pytest.mark.parametrize(
    ("told", "first_step_is_initial"),
    [
        (np.random.default_rng(0).random((40, 3)), False),
        (np.full((1, 3), 0.5), True),
        (np.outer(np.linspace(0, 1, 10), np.ones(3)), None),
    ],
    ids=["enough", "one", "collinear"],
)
def test_points_that_were_never_asked(start, told, first_step_is_initial, capsys):
    def objective(x, y, z):
        return bowl(x, y) + z

    optimizer, known = start(CUBE), [dict(zip(CUBE, row, strict=True)) for row in told.tolist()]
    for params in known:
        optimizer.tell(params, objective(**params))
    known += run(optimizer, objective, 6)
    assert distinct(known)
    points = np.array([list(params.values()) for params in known])
    assert np.linalg.matrix_rank(points - points[0], tol=1e-3) == 3
    if first_step_is_initial is not None:
        assert (optimizer.history()["step"][len(told)] == "initial") == first_step_is_initial
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize("failure", [math.nan, None, math.inf])
def test_a_failing_region_is_avoided(start, failure):
    optimizer = start(SQUARE, budget=60)
    asked = run(optimizer, lambda x, y: failure if x > 0.6 else bowl(x, y), 60)
    failed = [params["x"] > 0.6 for params in asked]
    assert (optimizer.history()["state"] == "failed").tolist() == failed
    assert np.mean(failed[20:]) < 0.3
    assert miss(optimizer) < 0.02


def test_recovery_after_nothing_but_failures(start):
    optimizer = start(SQUARE)
    asked = run(optimizer, lambda x, y: math.nan, 30)
    with pytest.raises(ValueError, match="no successful evaluation"):
        _ = optimizer.best_value
    asked += run(optimizer, bowl, 1)
    assert optimizer.best_params == asked[-1]
    assert distinct(asked + run(optimizer, bowl, 15))


def test_an_infinitely_good_value_is_the_best(start):
    optimizer = start(SQUARE)
    optimizer.tell({"x": 0.9, "y": 0.9}, -math.inf)
    assert distinct(run(optimizer, bowl, 30))
    assert optimizer.best_value == -math.inf


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e20, sys.float_info.max])
def test_huge_penalties(start, penalty):
    optimizer = start(SQUARE, budget=60)
    assert distinct(run(optimizer, lambda x, y: penalty if x >= 0.5 else bowl(x, y), 60))
    assert miss(optimizer) < 0.02
    assert optimizer.predict({"x": 0.25, "y": 0.35}) == pytest.approx(0.005, abs=0.05)


@pytest.mark.slow
def test_no_repeats_long_after_reaching_a_corner(start):
    optimizer = start(SQUARE)
    assert distinct(run(optimizer, lambda x, y: x + y, 300))
    assert optimizer.best_params == {"x": 0, "y": 0}


def test_a_small_space_runs_out(start):
    space = {"a": [0, 1], "b": ["x", "y"]}
    optimizer = start(space, budget=10)
    assert distinct(run(optimizer, lambda a, b: a + (b == "x"), 4))
    assert optimizer.exhausted
    with pytest.raises(SpaceExhausted):
        optimizer.ask()
    assert optimizer.best_params == {"a": 0, "b": "y"}
    batch = start(space).ask(6)
    assert len(batch) == 4
    assert distinct(batch)


@pytest.mark.parametrize("space", [{"a": [1]}, {"a": Real(2, 2)}, {"a": Integer(1, 40)}])
def test_every_point_is_reached(start, space):
    optimizer, asked = start(space), []
    while not optimizer.exhausted:
        asked += run(optimizer, lambda a: abs(a - 13), 1)
    assert distinct(asked)
    assert len(asked) == (40 if isinstance(space["a"], Integer) else 1)
    assert optimizer.predict(asked[0]) == pytest.approx(abs(asked[0]["a"] - 13), abs=1)


@pytest.mark.slow
def test_points_that_almost_coincide(start):
    optimizer = start({"x": Real(0.25, 0.75), "y": Real(0.1, 0.3)})
    for x in (0.5, 0.5 + 1e-13):
        optimizer.tell({"x": x, "y": 0.2}, x**2 + 0.2**2)
    run(optimizer, lambda x, y: x**2 + y**2, 200)
    assert optimizer.best_params == {"x": 0.25, "y": 0.1}


@pytest.mark.parametrize(("direction", "bound"), [("minimize", 1e-4), ("maximize", 0.2)])
def test_a_log_scale_stays_inside_its_bounds(start, direction, bound):
    optimizer = start({"rate": Real(1e-4, 0.2, log=True)}, direction=direction)
    for _ in range(3):
        for params in optimizer.ask(20):
            assert 1e-4 <= params["rate"] <= 0.2
            optimizer.tell(params, math.log(params["rate"]))
    assert optimizer.best_value == pytest.approx(math.log(bound), abs=1e-3)


@pytest.mark.slow
def test_shuffled_results_on_a_plateau(start):
    def plateau(x, y):
        return float(math.floor(20 * bowl(x, y)))

    optimizer, rng = start(SQUARE), random.Random(0)
    asked = run(optimizer, plateau, 10) + optimizer.ask(10)
    never, late, *running = asked[10:]
    for _ in range(380):
        params = running.pop(rng.randrange(8))
        optimizer.tell(params, plateau(**params))
        running.append(optimizer.ask())
        asked.append(running[-1])
    assert optimizer.best_value == 0
    optimizer.tell(late, -1.0)
    assert distinct(asked + optimizer.ask(2))
    assert optimizer.best_params == late
    assert never in optimizer.pending
    told = optimizer.history()[:-1]
    assert told["value"].tolist() == list(map(plateau, told["param_x"], told["param_y"]))


def test_replicates_are_all_kept(start):
    optimizer = start(SQUARE)
    for value in (1.0, 1.4, 0.6):
        optimizer.tell({"x": 0.9, "y": 0.9}, value)
    assert optimizer.best_value == 0.6
    assert distinct(run(optimizer, bowl, 30))
    assert optimizer.history()["value"][:3].tolist() == [1.0, 1.4, 0.6]
    assert miss(optimizer) < 0.05


def test_choices_keep_their_type(start):
    choices = [0.8, "sqrt", None, True, (1, 2), (5, 3, 3)]
    optimizer = start({"c": Categorical(choices), "n": Integer(1, 30)})
    asked = run(optimizer, lambda c, n: len(repr(c)) + (n - 9) ** 2, 60)
    for params in [*asked, optimizer.best_params]:
        assert any(params["c"] is choice for choice in choices)
        assert type(params["n"]) is int


@pytest.mark.parametrize(
    "variable",
    [Real(4, 1), Real(math.nan, 1), Real(0, math.inf), Real(0, 1, log=True), Categorical([])],
)
def test_a_bad_variable_fails_at_construction(start, variable):
    with pytest.raises(ValueError, match="'culprit'"):
        start({"x": Real(0, 1), "culprit": variable})


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-18, 0), (1e12, 0), (1, 1e6)])
def test_accuracy_in_any_units(start, scale, offset):
    optimizer = start(SQUARE, budget=40)
    run(optimizer, lambda x, y: scale * bowl(x, y) + offset, 40)
    assert optimizer.best_value == optimizer.history()["value"].min()
    assert miss(optimizer) < 5e-3
    estimate = optimizer.predict({"x": 0.35, "y": 0.2})
    assert (estimate - offset) / scale == pytest.approx(bowl(0.35, 0.2), abs=5e-3)


def test_a_power_of_two_or_the_direction_changes_nothing(start):
    expected = run(start(SQUARE), bowl, 30)
    flipped = start(SQUARE, direction="maximize")
    assert run(flipped, lambda x, y: -(2.0**-40) * bowl(x, y), 30) == expected


def test_the_order_of_choices_changes_nothing(start):
    def objective(x, kind):
        return (x - 0.2 * len(kind)) ** 2 + 0.1 * len(kind)

    kinds = ["a", "bb", "ccc", "dddd"]
    runs = [run(start({"x": Real(0, 1), "kind": c}), objective, 20) for c in (kinds, kinds[::-1])]
    assert runs[0] == runs[1]


def test_global_random_state_other_optimizers_and_predictions_change_nothing(start):
    def global_state():
        return random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]  # noqa: NPY002

    expected = run(start(SQUARE), bowl, 25)
    twins = start(SQUARE), start(SQUARE)
    for params in expected:
        for optimizer in twins:
            random.seed(1)
            np.random.seed(1)  # noqa: NPY002
            before = global_state()
            assert run(optimizer, bowl, 1) == [params]
            assert global_state() == before
        twins[0].predict(params)


def test_a_known_rule_is_never_broken(start):
    optimizer = start(SQUARE, direction="maximize", feasible=lambda p: p["x"] + p["y"] <= 1)
    assert max(p["x"] + p["y"] for p in run(optimizer, lambda x, y: x + y, 40)) <= 1
    assert optimizer.best_value > 0.98


def test_the_search_goes_on_around_fixed_values(start):
    def objective(x, y, kind):
        return bowl(x, y) if kind == "b" else bowl(1 - x, 1 - y) - 0.2

    optimizer = start(SQUARE | {"kind": ["a", "b", "c"]})
    run(optimizer, objective, 15)
    asked = run(optimizer, objective, 35, fixed={"kind": "b", "y": 0.4})
    assert {(params["kind"], params["y"]) for params in asked} == {("b", 0.4)}
    assert min(abs(params["x"] - 0.3) for params in asked) < 0.01


def test_a_fixed_choice_that_only_ever_fails_still_gives_points(start):
    def objective(x, kind):
        return None if kind == "c" else (x - 0.3) ** 2 + (kind == "b")

    optimizer = start({"x": Real(0, 1), "kind": ["a", "b", "c"]})
    asked = run(optimizer, objective, 8) + run(optimizer, objective, 12, fixed={"kind": "c"})
    assert distinct(asked)
    assert {params["kind"] for params in asked[8:]} == {"c"}


@pytest.mark.slow
@pytest.mark.parametrize("rule", [lambda p: p["kind"] != "c", lambda p: p["kind"] == "a"])
@pytest.mark.parametrize("strategy", ["auto", MSRSM(restart_after=20), Gutmann(restart_after=20)])
def test_a_rule_that_forbids_choices_lasts_through_restarts(strategy, rule):
    space = SQUARE | {"kind": ["a", "b", "c"]}
    optimizer = RBFOptimizer(space, strategy=strategy, feasible=rule, budget=150, seed=0)
    asked = run(optimizer, lambda x, y, kind: bowl(x, y) + (kind == "b"), 150)
    assert all(map(rule, asked))
    assert optimizer.history()["step"][30:].str.contains("initial|restart").any()
    assert optimizer.best_value < 1e-4


def random_space(rng):
    """Some variables, and for each a test of its values."""
    space, tests, parents = {}, {}, {}
    for name in "abcde"[: rng.randint(1, 5)]:
        parent = rng.choice([None, *parents])
        when = parent and {parent: rng.sample(parents[parent], rng.randint(1, 2))}
        low, size = rng.choice([1, 3, 1000]), rng.choice([0, 1, 2, 7])
        high, log, ordered = low + 2 * size, rng.random() < 0.5, rng.random() < 0.5
        variable, values = rng.choice(
            [
                (Real(low / 7, high * 1e3, log=log, when=when), None),
                (
                    Real(0.1, (size + 1) / 10, step=0.1, when=when),
                    [i / 10 for i in range(1, size + 2)],
                ),
                (Integer(low, high, log=log, step=2, when=when), list(range(low, high + 1, 2))),
                (Categorical([None, "s", 2.5], ordered=ordered, when=when), [None, "s", 2.5]),
            ]
        )
        space[name] = variable
        tests[name] = values.__contains__ if values else lambda x, v=variable: v.low <= x <= v.high
        if values and len(values) > 1:
            parents[name] = values
    return space, tests


def check_params(params, space, tests):
    for name, variable in space.items():
        active = all(p in params and params[p] in v for p, v in (variable.when or {}).items())
        assert (name in params) == active
        assert not active or tests[name](params[name])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_spaces_and_orders_of_calls(start, seed):
    rng = random.Random(seed)
    space, tests = random_space(rng)
    optimizer = start(space, budget=rng.choice([None, 5, 50]), n_initial=rng.choice([None, 0, 4]))
    pending, told, values = [], [], []
    for _ in range(70):
        if pending and rng.random() < 0.6:
            params = pending.pop(rng.randrange(len(pending)))
            if rng.random() < 0.15:
                optimizer.cancel(params)
                continue
            values.append(rng.choice([math.nan, 1.0, 1e30, rng.gauss(), rng.gauss()]))
            optimizer.tell(json.loads(json.dumps(params)), values[-1])
            told.append(params)
        elif optimizer.exhausted:
            with pytest.raises(SpaceExhausted):
                optimizer.ask()
        else:
            for params in optimizer.ask(rng.randint(1, 2)):
                check_params(params, space, tests)
                assert params not in pending + told
                pending.append(params)
        assert optimizer.pending == pending
    np.testing.assert_array_equal(optimizer.history()["value"], values)
    if np.isfinite(values).any():
        assert optimizer.best_value == np.nanmin(values)
        assert np.isfinite(optimizer.predict(told)).all()
