import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rbfsearch.space import Integer, Real, Space
from rbfsearch.space.hypercube import affine_rank, latin_hypercube, maximin_design

CUBE = Space({name: Real(0, 1) for name in "xyz"})


def test_each_slice_and_each_choice_gets_its_share():
    space = Space({"x": Real(0, 1), "n": Integer(1, 4), "c": list("abc")})
    points = latin_hypercube(space, 12, np.random.default_rng(0))
    assert sorted(np.floor(12 * points[:, 0])) == list(range(12))
    assert np.unique(points[:, 1], return_counts=True)[1].tolist() == [3] * 4
    assert np.unique(points[:, 2], return_counts=True)[1].tolist() == [4] * 3


def test_maximin_designs_are_better_spread_than_most_hypercubes():
    rng = np.random.default_rng(0)
    plain = [pdist(latin_hypercube(CUBE, 8, rng)).min() for _ in range(100)]
    chosen = [pdist(maximin_design(CUBE, 8, rng, center=False)).min() for _ in range(10)]
    assert np.median(chosen) > np.quantile(plain, 0.85)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_the_center_comes_first(count):
    design = maximin_design(CUBE, count, np.random.default_rng(0), center=True)
    assert design.shape == (count, 3)
    assert design[0].tolist() == [0.5] * 3


def test_designs_on_binary_variables_determine_a_linear_tail():
    space = Space({f"x{index}": Integer(0, 1) for index in range(4)})
    rng = np.random.default_rng(0)
    for _ in range(10):
        design = maximin_design(space, 5, rng, center=False)
        assert abs(np.linalg.det(np.column_stack([design, np.ones(5)]))) > 0.5


def test_affine_rank():
    line = np.outer(np.arange(5.0), [1, 2, 3]) + 7
    assert [affine_rank(rows) for rows in (line[:0], line[:1], line, np.eye(3))] == [0, 1, 2, 3]
