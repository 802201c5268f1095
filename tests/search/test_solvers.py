from functools import partial

import numpy as np
import pytest

from rbfsearch.domain import Domain
from rbfsearch.history import History
from rbfsearch.search.box import Box
from rbfsearch.search.gradient import descend, gradient_search
from rbfsearch.search.population import genetic_search, sampling_search
from rbfsearch.space import Integer, Real, Space

GRID = {
    "n": Integer(0, 9),
    "c": list("abcd"),
    "log": Integer(1, 6, log=True, when={"c": ["a", "b"]}),
}
every_solver = pytest.mark.parametrize(
    "solve",
    [
        partial(genetic_search, size=100, generations=10),
        partial(sampling_search, size=5000),
        gradient_search,
    ],
    ids=["genetic", "sampling", "gradient"],
)


class Bowl:
    """The squared distance from the features of some params."""

    def __init__(self, space, **params):
        self.space, self.bottom = space, space.embed(space.encode(params)[None])[0]

    def __call__(self, points):
        return ((self.space.embed(points) - self.bottom) ** 2).sum(axis=1)

    def with_gradient(self, features):
        return ((features - self.bottom) ** 2).sum(), 2 * (features - self.bottom)


def box_of(space, **options):
    return Box(Domain(History(Space(space), np.ones(1)), **options), np.random.default_rng(0))


@every_solver
@pytest.mark.parametrize(
    "options", [{}, {"fixed": {"n": 1}}, {"rule": lambda params: params["c"] != "b"}]
)
def test_solvers_find_what_enumeration_finds(solve, options):
    box = box_of(GRID, **options)
    bowl = Bowl(box.space, n=7, c="b", log=2)
    everything = np.array(
        [point for point in box.space.all_points({}) if box.domain.admit(point, "")]
    )
    ranked = solve(bowl, box)
    assert bowl(ranked)[0] == pytest.approx(bowl(everything[box.domain.matches(everything)]).min())
    assert (np.diff(bowl(ranked)) >= 0).all()
    assert all(box.domain.admit(point, "") for point in ranked)


@every_solver
def test_solvers_stay_in_a_restricted_box(solve):
    whole = box_of({"x": Real(0, 1), "y": Real(0, 1)})
    box = Box(whole.domain, whole.rng, np.array([0.5, 0.5]), 0.1)
    ranked = solve(Bowl(box.space, x=0.9, y=0.45), box)
    assert ranked[0] == pytest.approx([0.6, 0.45], abs=0.015)
    assert np.abs(ranked - 0.5).max() <= 0.1 + 1e-12


@every_solver
def test_solvers_return_nothing_when_nothing_is_allowed(solve):
    box = box_of(GRID, rule=lambda params: False)
    assert len(solve(Bowl(box.space, n=7, c="c"), box)) == 0


def test_evolution_beats_a_sample_of_the_same_size():
    box = box_of({f"x{index}": Real(0, 1) for index in range(10)})
    bowl = Bowl(box.space, **dict.fromkeys(box.space.columns, 0.3))
    assert (
        bowl(genetic_search(bowl, box, 100, 12))[0] < bowl(sampling_search(bowl, box, 1000))[0] / 3
    )


def test_descent_solves_a_mixed_problem_exactly():
    box = box_of(GRID | {"huge": Integer(0, 10**6), "x": Real(0, 1, when={"c": ["a"]})})
    bottom = {"n": 7, "c": "a", "log": 5, "huge": 123_456, "x": 0.3}
    start = box.space.encode({"n": 0, "c": "d", "huge": 999_999})
    found = box.space.decode(descend(Bowl(box.space, **bottom), box, start))
    assert found == bottom | {"x": pytest.approx(0.3, abs=1e-6)}
