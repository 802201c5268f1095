import numpy as np
import pytest

from rbfsearch.domain import Domain
from rbfsearch.history import History
from rbfsearch.search.box import Box
from rbfsearch.space import Integer, Real, Space

TREE = {
    "kind": ["a", "b", "c"],
    "depth": Integer(1, 3, when={"kind": ["a", "b"]}),
    "width": Integer(1, 2, when={"depth": [3]}),
    "alone": Integer(0, 1, when={"kind": ["c"]}),
}


def domain_of(space, **options):
    return Domain(History(Space(space), np.ones(1)), **options)


def drain(domain):
    rng, found = np.random.default_rng(0), []
    while not domain.is_exhausted():
        proposal = domain.anywhere(rng)
        domain.history.add_pending(proposal)
        found.append(tuple(proposal.params.values()))
    assert domain.anywhere(rng) is None
    return sorted(found)


def test_every_point_comes_once():
    tails = [(1,), (2,), (3, 1), (3, 2)]
    expected = [(kind, *tail) for kind in "ab" for tail in tails] + [("c", 0), ("c", 1)]
    assert drain(domain_of(TREE)) == expected


def test_fixing_a_variable_confines_its_ancestors():
    domain = domain_of(TREE, fixed={"width": 2})
    assert domain.free.tolist() == [True, False, False, True]
    assert drain(domain) == [("a", 3, 2), ("b", 3, 2)]
    everything = np.array(list(domain.space.all_points({})))
    assert domain.matches(everything).sum() == 2


def test_variables_that_never_occur_together_cannot_be_fixed():
    with pytest.raises(ValueError, match="no value of 'kind'"):
        domain_of(TREE, fixed={"width": 2, "alone": 0})


def test_a_rule_is_followed_to_its_last_point():
    domain = domain_of(
        {"x": Integer(0, 19), "y": Integer(0, 19)}, rule=lambda p: p["x"] * p["y"] == 36
    )
    assert drain(domain) == [(2, 18), (3, 12), (4, 9), (6, 6), (9, 4), (12, 3), (18, 2)]


@pytest.mark.parametrize("variable", [Real(0, 1), Integer(0, 9)])
def test_a_rule_that_nothing_satisfies_is_an_error_and_not_exhaustion(variable):
    domain = domain_of({"x": variable}, rule=lambda params: False)
    assert not domain.is_exhausted()
    with pytest.raises(ValueError, match="refused every point"):
        domain.anywhere(np.random.default_rng(0))


@pytest.mark.parametrize(
    "options",
    [{"rule": lambda p: p["kind"] != "a"}, {"rule": lambda p: True, "fixed": {"kind": "b"}}],
)
def test_a_space_runs_out_when_its_only_real_variable_is_out_of_reach(options):
    space = {"kind": ["a", "b"], "n": Integer(0, 2), "x": Real(0, 1, when={"kind": ["a"]})}
    assert drain(domain_of(space, **options)) == [("b", 0), ("b", 1), ("b", 2)]


def test_the_first_point_that_is_neither_taken_nor_forbidden_is_proposed():
    domain = domain_of({"x": Integer(0, 2)}, rule=lambda params: params["x"] != 1)
    points = np.array([[0.0], [0.5], [1.0]])
    domain.history.add_pending(domain.first(points, "step"))
    assert domain.best(points, np.arange(3.0), count=3).tolist() == [2]
    assert domain.first(points, "step").params == {"x": 2}
    assert Domain(domain.history, repeats=True).first(points, "step").params == {"x": 0}


def test_directions_are_the_affine_dimension_of_the_features():
    space = {"x": Real(0, 1), "y": Real(0, 1), "c": list("abcd"), "d": list("abc")}
    for fixed in ({}, {"x": 0.5}, {"c": "a"}):
        domain = domain_of(space, fixed=fixed)
        features = domain.space.embed(domain.sample(100, np.random.default_rng(0)))
        assert domain.directions == np.linalg.matrix_rank(features - features[0])


def test_a_box_reaches_adjacent_levels_and_all_choices():
    domain = domain_of({"x": Real(0, 1), "n": Integer(0, 4), "c": list("abc")})
    center = domain.space.encode({"x": 0.05, "n": 2, "c": "a"})
    points = Box(domain, np.random.default_rng(0), center, 0.1).sample(500)
    assert (points[:, 0].min(), points[:, 0].max()) == pytest.approx((0, 0.15), abs=0.005)
    assert set(points[:, 1]) == {0.25, 0.5, 0.75}
    assert set(points[:, 2]) == {0, 0.5, 1}
