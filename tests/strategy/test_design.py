import numpy as np
import pytest

from rbfsearch.strategy.design import shortfall

SPREAD = np.random.default_rng(0).random((20, 3))
LINE = np.outer(np.linspace(0, 1, 20), np.ones(3))


@pytest.mark.parametrize(
    ("known", "missing"),
    [(SPREAD[:0], 5), (SPREAD[:3], 2), (SPREAD[:5], 0), (LINE[:10], 2), (LINE, 0)],
    ids=["none", "few", "enough", "collinear", "collinear but long"],
)
def test_what_known_points_lack_to_be_a_design_of_five(known, missing):
    assert shortfall(known, 5) == missing


def test_directions_that_do_not_exist_are_not_missing():
    assert shortfall(np.eye(3)[[0, 1, 2, 0]], 4, directions=2) == 0
