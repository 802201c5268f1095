import numpy as np
import pytest

from rbfsearch import MSRSM
from rbfsearch.domain import Domain
from rbfsearch.history import Evaluation, History
from rbfsearch.space import Integer, Real, Space
from rbfsearch.strategy.paper.coordinates import LocalCoordinates
from rbfsearch.strategy.paper.refinement import Refinement

SQUARE = {"x": Real(0, 1), "y": Real(0, 1)}
CORNER = [(0.5, 0.5), (0.6, 0.5), (0.5, 0.7), (1.0, 1.0)]


def plane(x, y):
    return 3 * x + 4 * y


class Bench:
    """A refinement around the first of some evaluated points."""

    def __init__(self, points, objective=plane, space=SQUARE, **options):
        self.history = History(Space(space), np.ones(1))
        self.domain, self.rng = Domain(self.history, **options), np.random.default_rng(0)
        for point in points:
            self.add(dict(zip(space, point, strict=True)), objective(*point), "external")
        rows = np.arange(len(points))
        self.refinement = Refinement.start(self.domain, 0, rows, MSRSM())

    def add(self, params, value, step):
        state = "failed" if np.isnan(value) else "complete"
        self.history.add(Evaluation(params, (value,), (), state, step))

    def propose(self):
        return self.refinement.propose(self.domain, self.rng, MSRSM())

    def tell(self, proposal, value):
        self.add(proposal.params, value, proposal.step)
        self.refinement.observe(self.history, MSRSM())


def test_it_starts_from_the_nearest_points_and_steps_down_the_gradient():
    bench = Bench(CORNER)
    assert bench.refinement.others == [1, 2]
    assert bench.refinement.radius == pytest.approx(0.1)
    assert bench.propose().point == pytest.approx([0.5 - 0.06, 0.5 - 0.08])
    assert bench.refinement.expected * bench.refinement.unit == pytest.approx(0.5)


def test_the_first_radius_has_a_floor():
    assert Bench([(0.5, 0.5), (0.5001, 0.5), (0.5, 0.7)]).refinement.radius == pytest.approx(4e-3)


def test_it_needs_a_point_for_each_direction():
    assert Bench(CORNER[:2]).refinement is None


@pytest.mark.parametrize(
    ("ratio", "radius", "center", "others"),
    [
        (np.nan, 0.05, 0, {1, 2}),
        (0.05, 0.05, 0, {1, 4}),
        (0.15, 0.05, 4, {0, 1}),
        (0.4, 0.1, 4, {0, 1}),
        (0.7, 0.2, 4, {0, 1}),
    ],
)
def test_the_ratio_of_decreases_sets_the_radius_and_the_iterate(ratio, radius, center, others):
    bench = Bench(CORNER)
    bench.tell(bench.propose(), plane(0.5, 0.5) - ratio * 0.5)
    assert bench.refinement.radius == pytest.approx(radius)
    assert (bench.refinement.center, set(bench.refinement.others)) == (center, others)


def test_a_cancelled_step_is_proposed_again():
    bench = Bench(CORNER)
    first = bench.propose()
    bench.add({"x": 0.9, "y": 0.1}, 99.0, "global")
    bench.refinement.observe(bench.history, MSRSM())
    assert bench.propose().params == first.params


def test_at_a_bound_the_direction_is_projected():
    assert Bench([(0.0, 0.5), (0.1, 0.5), (0.0, 0.7)]).propose().point == pytest.approx([0, 0.4])


def test_a_forbidden_step_is_shortened():
    bench = Bench(CORNER, rule=lambda params: params["y"] > 0.47)
    assert bench.propose().point == pytest.approx([0.5 - 0.015, 0.5 - 0.02])


def test_a_pinned_variable_stays():
    assert Bench(CORNER, fixed={"y": 0.5}).propose().params == pytest.approx({"x": 0.4, "y": 0.5})


def test_collinear_points_get_an_orthogonal_one_and_then_the_true_gradient():
    bench = Bench([(0.5, 0.5), (0.6, 0.5), (0.7, 0.5)])
    repair = bench.propose()
    assert repair.step == "geometry"
    assert np.abs(repair.point - 0.5) == pytest.approx([0, 0.1])
    bench.tell(repair, plane(**repair.params))
    center = bench.history.points[bench.refinement.center]
    assert bench.propose().point - center == pytest.approx([-0.06, -0.08])


def test_geometry_repair_reaches_the_next_level_and_another_choice():
    space = {"x": Real(0, 1), "n": Integer(0, 1), "c": list("abc")}
    points = [(0.5 + 0.01 * index, 0, "a") for index in range(5)]
    bench = Bench(points, lambda x, n, c: x, space)
    for _ in range(3):
        bench.tell(bench.propose(), 9.0)
    features = bench.history.space.embed(bench.history.points[[0, *bench.refinement.others]])
    assert np.linalg.matrix_rank(features - features[0]) == 4


def test_it_stops_when_flat_when_cornered_and_when_the_radius_is_spent():
    far = [(1.0, 1.0), (0.0, 1.0), (1.0, 0.0)]  # Their values set the unit of the slope.
    assert Bench(CORNER[:3] + far, lambda x, y: 1e-3 * x + (y in (0, 1))).propose() is None
    assert Bench([(0.0, 0.0), (0.1, 0.0), (0.0, 0.2)]).propose() is None
    bench = Bench(CORNER)
    for _ in range(7):  # Seven halvings take 0.1 below 0.001.
        bench.tell(bench.propose(), np.nan)
    assert bench.propose() is None


def test_random_rounding_has_the_papers_probabilities():
    space = Space({"n": Integer(0, 10), "log": Integer(1, 8, log=True), "c": list("abc")})
    coords = LocalCoordinates(
        Domain(History(space, np.ones(1))), space.encode({"n": 5, "log": 1, "c": "b"})
    )
    offset = np.array([-0.13, 0.25 / 3, 0.1, 0.3])
    rounded = [space.decode(p) for p in coords.roundings(offset, 4000, np.random.default_rng(0))]
    expected = {
        "n": {3: 0.3, 4: 0.7},
        "log": {1: 0.75, 2: 0.25},
        "c": {"a": 0.1, "b": 0.6, "c": 0.3},
    }
    for name, shares in expected.items():
        values, counts = np.unique([params[name] for params in rounded], return_counts=True)
        assert dict(zip(values, counts / 4000, strict=True)) == pytest.approx(shares, abs=0.03)
