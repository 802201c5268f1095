"""Every way to reach a level of a discrete variable gives the same bits."""

from itertools import islice

import numpy as np
import pytest
from scipy import stats

from rbfsearch import RBFOptimizer
from rbfsearch.space import Categorical, Distribution, Integer, Real, Space, build_axis

AWKWARD = [
    Integer(1, 1000, log=True),
    Integer(7, 10**6, log=True, step=13),
    Integer(1, 2**63, log=True),
    Integer(1, 10**300, log=True),
    Integer(10**18, 2 * 10**18, log=True),
    Integer(10**30, 10**30 + 9, log=True),
    Integer(0, 2**52 + 1),
    Integer(-(2**63), 2**63 - 1),
    Integer(0, 10**40, step=7),
    Real(0.001, 10, step=0.001, log=True),
    Real(1e-300, 1e10, step=1.0, log=True),
    Real(-1e308, 1e308, step=1e300),
    Real(0, 1, step=1e-20),
    Real(1e16, 1e16 + 10, step=0.5),
    Real(1e9, 1e9 + 1, step=1e-9, log=True),
    Categorical(range(10**25, 0, -3), ordered=True),
    Categorical(range(50)),
    Distribution(stats.poisson(3)),
    Distribution(stats.poisson(1000)),
    Distribution(stats.binom(200, 0.5)),
    Distribution(stats.binom(9, 0.5, loc=0.1)),
    Distribution(stats.dlaplace(0.3)),
    Distribution(stats.geom(1e-12)),
    Distribution(stats.rv_discrete(values=([0.1, 0.7, 3, 4], [0.2, 0.5, 0, 0.3]))(loc=0.2)),
]


def random_grid(rng):
    log = bool(rng.integers(2))
    if rng.integers(2):
        low, step, count = (int(10 ** rng.uniform(0, most)) for most in (12, 3, 22))
        return Integer(low, low + count * step, step=step, log=log)
    low, step = (float(f"{10 ** rng.uniform(-6, 6):.3g}") for _ in range(2))
    return Real(low, low + step * 10 ** rng.uniform(0, 18), step=step, log=log)


def assert_levels_agree(variable, rng, count):
    space = Space({"x": variable})
    ends = [0, 1e-300, 1e-17, 1 - 1e-14, 1 - 1e-16, 1]
    snapped = space.snap(np.append(rng.random(count), ends)[:, None])
    sides = np.array([space.adjacent(point) for point in snapped[-12:]])
    assert ((sides[:, 0] <= snapped[-12:]) & (snapped[-12:] <= sides[:, 1])).all(), variable
    points = np.vstack([snapped, *sides, *islice(space.all_points({}), 12)])
    told = np.array([space.accept(space.decode(point))[1] for point in points])
    assert told.tobytes() == points.tobytes(), variable
    assert space.snap(points).tobytes() == points.tobytes(), variable
    assert ((points >= 0) & (points <= 1)).all(), variable


@pytest.mark.parametrize("variable", AWKWARD, ids=lambda variable: repr(variable)[:40])
def test_snapped_walked_adjacent_and_told_levels_agree(variable):
    count = 20 if isinstance(variable, Distribution) else 300
    assert_levels_agree(variable, np.random.default_rng(0), count)


def test_levels_agree_on_random_grids():
    rng = np.random.default_rng(0)
    for _ in range(100):
        assert_levels_agree(random_grid(rng), rng, 30)


@pytest.mark.parametrize("log", [False, True])
def test_any_told_integer_of_a_huge_grid_is_at_a_level(log):
    space = Space({"x": Integer(1, 10**19, log=log)})
    values = np.random.default_rng(0).integers(1, 2**63, 200).tolist()
    points = np.array([space.accept({"x": value})[1] for value in values])
    assert space.snap(points).tobytes() == points.tobytes()
    assert [space.decode(point)["x"] for point in space.snap(np.array([[0.0], [1.0]]))] == [
        1,
        10**19,
    ]


def test_a_condition_tells_neighbors_of_a_huge_parent_apart():
    space = Space({"n": Integer(0, 10**15), "x": Real(0, 1, when={"n": [5]})})
    points = space.snap(np.array([[4e-15, 0.5], [5e-15, 0.5]]))
    assert list(map(space.decode, points)) == [{"n": 4}, {"n": 5, "x": 0.5}]


@pytest.mark.parametrize(
    "variable", [Integer(1, 300, log=True), Real(0.5, 150, step=0.5, log=True)], ids=repr
)
def test_a_search_on_log_grids_takes_no_random_step(variable):
    optimizer = RBFOptimizer({"a": variable, "b": variable}, seed=0)
    for _ in range(50):
        params = optimizer.ask()
        optimizer.tell(params, np.log(params["a"] / 7) ** 2 + np.log(params["b"] / 20) ** 2)
    assert "random" not in set(optimizer.history()["step"])
    assert optimizer.best_params == {"a": 7, "b": 20}


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Integer(3, 9, step=2), [3, 5, 7, 9]),
        (Real(0, 0.3, step=0.1), [0, 0.1, 0.2, 0.3]),
        (Categorical(list("abcd")), list("abcd")),
    ],
)
def test_even_levels_have_equal_shares_of_the_fractions(variable, values):
    axis = build_axis("x", variable)
    assert [axis.from_fraction(i / 7) for i in range(8)] == np.repeat(values, 2).tolist()
    assert list(map(axis.to_fraction, values)) == pytest.approx([1 / 8, 3 / 8, 5 / 8, 7 / 8])


@pytest.mark.parametrize("variable", [Integer(1, 100, log=True), Real(1, 100, log=True)])
def test_fractions_follow_a_log_scale(variable):
    axis = build_axis("x", variable)
    assert list(map(axis.from_fraction, [0, 0.5, 1])) == pytest.approx([1, 10, 100])
    assert list(map(axis.to_fraction, [-5, 10, 500])) == pytest.approx([0, 0.5, 1])


@pytest.mark.parametrize(
    ("variable", "number", "nearest", "inside"),
    [
        (Integer(0, 100, step=10), 18, 20, False),
        (Integer(0, 100, step=10), 14.9, 10, False),
        (Integer(0, 100, step=10), 30.0, 30, True),
        (Integer(0, 105, step=10), 999, 100, False),
        (Real(-0.3, 0.3, step=0.1), -0.3 + 3 * 0.1, 0.0, True),
        (Real(-0.3, 0.3, step=0.1), 0.1001, 0.1, False),
        (Real(0, 0.996), 1.0, 0.996, False),
        (Real(1, 2, log=True), 1.5, 1.5, True),
    ],
)
def test_nearest_value_and_membership(variable, number, nearest, inside):
    axis = build_axis("x", variable)
    assert (axis.nearest(number), number in axis) == (nearest, inside)
