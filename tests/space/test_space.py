import itertools
import json
import math
import pickle
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from rbfsearch.space import Categorical, Distribution, Integer, OutsideSpace, Real, Space

LARGEST = sys.float_info.max
# Discrete variables, each with all of its values in order.
DISCRETE = [
    (Integer(-2, 3), [-2, -1, 0, 1, 2, 3]),
    (Integer(10, 45, step=10), [10, 20, 30, 40]),
    (Integer(1, 40, log=True), list(range(1, 41))),
    (Integer(2, 20, log=True, step=3), [2, 5, 8, 11, 14, 17, 20]),
    (Integer(10**30, 10**30 + 2), [10**30, 10**30 + 1, 10**30 + 2]),
    (Integer(7, 7), [7]),
    (Real(-0.3, 0.3, step=0.1), [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
    (Real(0, 1, step=0.4), [0.0, 0.4, 0.8]),
    (Real(0.5, 2, step=0.5, log=True), [0.5, 1.0, 1.5, 2.0]),
    (Real(2.5, 2.5, log=True), [2.5]),
    (Categorical([8, 4, None], ordered=True), [8, 4, None]),
    (Categorical(range(20, 0, -5), ordered=True), [20, 15, 10, 5]),
    (Distribution(stats.binom(4, 0.3)), [0, 1, 2, 3, 4]),
    (Distribution(stats.binom(2, 0.5, loc=0.5)), [0.5, 1.5, 2.5]),
    (Distribution(stats.rv_discrete(values=([1, 5, 50], [0.2, 0.5, 0.3]))), [1, 5, 50]),
    (Distribution(stats.rv_discrete(values=([0.25, 0.5, 3], [0.2, 0.5, 0.3]))), [0.25, 0.5, 3.0]),
]
TREE = {
    "leaf": Integer(0, 2, when={"branch": [1], "root": ["b", "c"]}),
    "root": Categorical(["a", "b", "c"]),
    "branch": Integer(0, 1, when={"root": ["a", "b"]}),
}


def values_at(variable, coordinates):
    space = Space({"x": variable})
    return [space.decode(point)["x"] for point in space.snap(np.array(coordinates)[:, None])]


def accept(variable, value):
    return Space({"x": variable}).accept({"x": value})[0]["x"]


@pytest.mark.parametrize(("variable", "values"), DISCRETE)
def test_a_discrete_variable_reaches_exactly_its_values(variable, values):
    reached = list(dict.fromkeys(values_at(variable, np.linspace(-0.1, 1.1, 400))))
    assert reached == values
    assert list(map(type, reached)) == list(map(type, values))
    assert [accept(variable, value) for value in values] == values


@pytest.mark.parametrize(("variable", "values"), DISCRETE)
def test_walking_and_adjacent_levels_follow_the_values(variable, values):
    space = Space({"x": variable})
    points = list(space.all_points({}))
    assert [space.decode(point)["x"] for point in points] == values
    assert space.sizes.tolist() == [len(values)]
    for index, point in enumerate(points):
        below, above = (space.decode(side)["x"] for side in space.adjacent(point))
        assert (below, above) == (
            values[max(index - 1, 0)],
            values[min(index + 1, len(values) - 1)],
        )


@pytest.mark.parametrize(
    ("variable", "middle"),
    [
        (Real(-1, 3), 1),
        (Real(1e-4, 1, log=True), 1e-2),
        (Real(1e-300, 1e300, log=True), 1),
        (Real(-LARGEST, LARGEST), 0),
        (Real(1e-200, 3e-200), 2e-200),
    ],
)
def test_a_continuous_variable_has_exact_ends_and_the_right_middle(variable, middle):
    low, center, high = values_at(variable, [0, 0.5, 1])
    assert (low, high) == (variable.low, variable.high)
    assert center == pytest.approx(middle, rel=1e-12, abs=0)
    assert Space({"x": variable}).encode({"x": center}) == pytest.approx([0.5])
    assert all(low <= value <= high for value in values_at(variable, [1e-17, 1 - 1e-16]))


def test_a_distribution_is_searched_through_its_quantiles():
    gamma = stats.gamma(2)
    assert values_at(Distribution(gamma), [0.1, 0.7]) == pytest.approx(gamma.ppf([0.1, 0.7]))
    assert np.isfinite(values_at(Distribution(stats.cauchy()), [0, 1])).all()


def test_every_value_of_a_grid_gets_an_equal_share():
    space = Space({"x": Integer(0, 3)})
    quantiles = (np.arange(400)[:, None] + 0.5) / 400
    assert (
        np.unique(space.snap(space.spread(quantiles)), return_counts=True)[1].tolist() == [100] * 4
    )


@pytest.mark.parametrize(
    ("variable", "told", "meant"),
    [
        (Real(-0.3, 0.3, step=0.1), -0.3 + 3 * 0.1, 0.0),
        (Real(0, 1, step=0.1), 0.1 + 0.2, 0.3),
        (Real(0, 1), 0.3 - 0.1 - 0.2, 0.0),
        (Real(0, 0.2), np.float32(0.2), 0.2),
        (Real(0, math.pi), 3.1416, math.pi),
        (Real(0, 5), np.int64(2), 2.0),
        (Integer(0, 5), 3.0, 3),
        (Categorical([1 / 3, 2 / 3]), 0.3333, 1 / 3),
        (Categorical([1, True]), np.True_, True),
        (Categorical([1, 1.0]), 1.0, 1.0),
        (Categorical([(1, 2), (3,)]), [1, 2], (1, 2)),
        (Categorical([{0: 1}, None]), json.loads(json.dumps({0: 1})), {0: 1}),
    ],
)
def test_a_copy_is_read_as_the_value_it_came_from(variable, told, meant):
    accepted = accept(variable, told)
    assert accepted == meant
    assert type(accepted) is type(meant)


@pytest.mark.parametrize(
    ("variable", "told"),
    [
        (Real(0, 1), 1.001),
        (Real(0, 1), math.nan),
        (Real(0, 1), 10**400),
        (Real(1e-9, 1, log=True), 0),
        (Real(0, 1, step=0.1), 0.25),
        (Integer(0, 1000), 3.4),
        (Integer(0, 1000, step=10), 11),
        (Categorical([0, 1]), True),
        (Categorical(range(0, 10, 2), ordered=True), 3),
        (Distribution(stats.poisson(3)), 1.5),
        (Distribution(stats.rv_discrete(values=([1, 5], [0.5, 0.5]))), 3),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_value_outside_the_variable_is_refused_by_name(variable, told):
    with pytest.raises(OutsideSpace, match="'x' got"):
        accept(variable, told)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (Real("0", 1), "give a number"),
        (Real(1, 2, log="no"), "True or False"),
        (Categorical([1], ordered=None), "True or False"),
        (Real(0, 1, step=0), "positive step"),
        (Real(0, 1, step=1e-320), "larger step"),
        (Integer(0.5, 3), "whole number"),
        (Integer(0, 10**400), "finite"),
        (Integer(-(10**308), 10**308), "larger step"),
        (Categorical("abc"), "list of choices"),
        (Categorical(range(10**20)), "limit of 10,000 choices"),
        (Categorical(range(10**301), ordered=True), "give fewer"),
        (Distribution(stats.gamma), "parameters set"),
        (Distribution(stats.gamma(-1)), "check its parameters"),
        (Distribution(stats.gamma(5e-324)), "quantile at 0.9999 is nan"),
        (Distribution(stats.pareto(1e-9)), "quantile at 0.5 is inf"),
        (Real(0, 1, when={"kinds": ["a"]}), "did you mean 'kind'"),
        (Real(0, 1, when={"kind": "a"}), "list of"),
        (Real(0, 1, when={"kind": []}), "non-empty"),
        (Real(0, 1, when={"kind": ["z"]}), "'kind' got 'z'"),
        (Real(0, 1, when={"count": range(10**20)}), "at most 10,000 values"),
        (Real(0, 1, when={"rate": [0.5]}), "discrete parent"),
        (Integer(0, 1, when={"bad": [0]}), "circle"),
    ],
)
def test_a_bad_variable_is_refused_by_name_with_a_remedy(variable, message):
    others = {"kind": ["a", "b"], "rate": Real(0, 1), "count": Integer(0, 10**20)}
    with pytest.raises((TypeError, ValueError), match=message) as error:
        Space(others | {"bad": variable})
    assert "'bad'" in str(error.value)


def test_features_are_the_papers_extended_space():
    space = Space({"c": list("abc"), "b": ["x", "y"], "o": [1, 2, 4], "fixed": Real(1, 1)})
    assert space.features.count == 3 + 1 + 1
    base = {"c": "a", "b": "x", "o": 1, "fixed": 1.0}

    def squared_distance(**changes):
        points = np.array([space.encode(base), space.encode(base | changes)])
        return pdist(space.embed(points), "sqeuclidean")[0]

    assert squared_distance(c="b") == squared_distance(c="c") == 2
    assert squared_distance(b="y") == 1
    assert (squared_distance(o=2), squared_distance(o=4)) == (0.25, 1)


def test_the_order_of_unordered_choices_has_no_effect():
    orders = itertools.permutations(["sqrt", None, 0.5, (1, 2)])
    assert (
        len({tuple(values_at(Categorical(order), np.linspace(0, 1, 4))) for order in orders}) == 1
    )


def test_objects_come_back_as_given_and_are_found_after_pickling():
    choices = [object(), object(), {"a": [1]}]
    reached = values_at(Categorical(choices), [0, 0.5, 1])
    assert sorted(map(id, reached)) == sorted(map(id, choices))
    space, copies = pickle.loads(pickle.dumps((Space({"x": choices}), choices)))
    assert all(space.accept({"x": copy})[0]["x"] is copy for copy in copies)


def test_conditions_give_the_same_points_however_they_are_reached():
    expected = [
        {"root": "a", "branch": 0},
        {"root": "a", "branch": 1},
        {"root": "b", "branch": 0},
        *({"root": "b", "branch": 1, "leaf": leaf} for leaf in range(3)),
        {"root": "c"},
    ]
    space = Space(TREE)
    assert [space.decode(point) for point in space.all_points({})] == expected
    snapped = map(space.decode, space.snap(np.random.default_rng(0).random((300, 3))))
    told = (
        space.accept({"leaf": leaf, "root": root, "branch": branch})[0]
        for leaf, root, branch in itertools.product(range(3), "abc", range(2))
    )
    for found in (snapped, told):
        assert {frozenset(p.items()) for p in found} == {frozenset(p.items()) for p in expected}


def test_told_params_need_every_active_variable_and_no_stranger():
    with pytest.raises(ValueError, match="lacks 'branch'"):
        Space(TREE).accept({"root": "a"})
    with pytest.raises(ValueError, match="did you mean 'root'"):
        Space(TREE).accept({"roots": "c"})


@pytest.mark.parametrize(
    ("params", "active"),
    [
        ({}, ["root"]),
        ({"root": "b"}, ["root", "branch"]),
        ({"root": "b", "branch": 1}, ["root", "branch", "leaf"]),
        ({"root": "c", "branch": 1}, ["root"]),
    ],
)
def test_active_axes_are_those_that_the_given_values_settle(params, active):
    assert [axis.name for axis in Space(TREE).active_axes(params)] == active


def test_a_tail_too_heavy_for_floats_ends_at_the_largest():
    with np.errstate(over="ignore"):  # as in the optimizer
        assert Space({"x": stats.pareto(0.01)}).decode(np.ones(1)) == {"x": np.finfo(float).max}


@pytest.mark.parametrize("variable", [[0.5, "a"], Real(0, 1)])
@pytest.mark.parametrize("huge", [10**400, Fraction(-(10**400), 3)], ids=["integer", "fraction"])
def test_a_number_beyond_all_floats_is_outside_the_space(variable, huge):
    with pytest.raises(OutsideSpace, match="'x' got"):
        Space({"x": variable}).accept({"x": huge})
