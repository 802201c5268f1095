import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from rbfsearch.surrogate.nodes import select_nodes, separated

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [1, 30, 61, 5000])
def test_a_bounded_choice_keeps_the_best_and_the_newest_in_order_of_rank(count):
    ranked = RNG.permutation(count)
    kept = select_nodes(ranked, 60)
    assert len(kept) == min(count, 60)
    assert set(kept) >= {*ranked[:20], *range(count)[-20:]}
    assert kept.tolist() == [row for row in ranked if row in kept]


@pytest.mark.parametrize("dimension", [1, 2, 20])
def test_separated_rows_are_apart_and_every_other_row_is_near_an_earlier_one(dimension):
    points = RNG.random((400, dimension))
    kept = separated(points, 0.05)
    assert pdist(points[kept]).min() >= 0.05
    for row in np.flatnonzero(~kept):
        assert cdist(points[[row]], points[:row][kept[:row]]).min() < 0.05


def test_a_tight_cluster_gets_one_node_and_the_rest_are_kept():
    spread = np.stack(np.meshgrid(*[np.linspace(0, 1, 6)] * 2), axis=-1).reshape(-1, 2)
    points = np.vstack([0.5 + RNG.normal(0, 1e-6, (500, 2)), spread])
    assert np.flatnonzero(separated(points, 0.01)).tolist() == [0, *range(500, 536)]
