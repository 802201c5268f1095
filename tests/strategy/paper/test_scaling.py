import sys

import numpy as np
import pytest

from rbfsearch.strategy.paper.interpolation import scale_values
from rbfsearch.surrogate.transforms import median_gap

LARGEST = sys.float_info.max


@pytest.mark.parametrize(
    ("losses", "scaled"),
    [
        ([3, 1, 2, 5], [0.5, 0, 0.25, 1]),
        ([7, 7, np.nan], [0, 0, 1]),
        ([1, np.nan, 3, -np.inf, 2], [0, 1, 1, 0, 0.5]),
        ([0, 1, 2, 4, 1e9, 1e20], [0, 0.25, 0.5, 1, 1, 1]),
        ([-LARGEST, 0, LARGEST], [0, 0.5, 1]),
        ([0, 1, 1e4, 1e8, 1e12, 1e16], np.log1p([0, 1, 1e4, 1e8, 1e8, 1e8]) / np.log1p(1e8)),
    ],
    ids=["plain", "flat", "failures", "clipped", "widest", "logarithmic"],
)
def test_scaled_values(losses, scaled):
    np.testing.assert_allclose(scale_values(np.array(losses, dtype=float)), scaled, atol=1e-12)


@pytest.mark.parametrize("spread", [0.1, 3, 15])
def test_units_and_offset_have_no_effect(spread):
    losses = np.append(0, np.random.default_rng(0).lognormal(0, spread, 40))
    for other in (losses * 1e-18, losses * 1e12, losses - np.quantile(losses, 0.2)):
        np.testing.assert_allclose(scale_values(other), scale_values(losses), atol=1e-9)


def test_the_median_gap_ignores_ties_with_the_best():
    assert median_gap(np.array([1, 1, 1, 1, 3, 5, 9, np.nan])) == 5 - 1
