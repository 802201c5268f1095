import sys

import numpy as np
import pytest

from rbfsearch import Real
from rbfsearch.space import Space
from rbfsearch.strategy.auto.constants import GLOBAL_WARPS, LOCAL_WARPS
from rbfsearch.strategy.auto.gp import GlobalKernel, Hyperprior
from rbfsearch.strategy.auto.outputs import likeliest_warp, warped
from rbfsearch.surrogate.system import Factorization
from rbfsearch.surrogate.transforms import relative_gaps, scale_constraints, to_losses

LARGEST = sys.float_info.max
LOSSES = {
    "ordinary": np.random.default_rng(0).normal(size=30),
    "tied": np.array([2.0, 1, 1, 3, 3, 3, 1]),
    "tiny": 1e-300 * np.array([3.0, 1, 4, 2, 9]),
    "skewed": np.geomspace(1e-8, 1e8, 25),
    "penalized": np.array([0.3, 0.1, 1e20, 0.2, 0.5, 2e20, 0.4]),
    "widest": np.array([-LARGEST, LARGEST, 0, -1e308, 1e308]),
}


@pytest.mark.parametrize("name", LOSSES)
def test_every_warp_keeps_the_order_and_is_undone_at_the_nodes(name):
    losses = LOSSES[name]
    gaps = relative_gaps(losses)[0]
    for warp in GLOBAL_WARPS + LOCAL_WARPS:
        values = warped(gaps, warp)
        assert np.isfinite(values).all()
        assert ((values[:, None] < values) == (losses[:, None] < losses)).all()
        np.testing.assert_allclose(to_losses(values, values, losses), losses, rtol=1e-9)
        beyond = np.linspace(values.min() - 1, values.max() + 1, 200)
        with np.errstate(over="ignore"):
            estimates = to_losses(beyond, values, losses)
        assert (estimates[1:] >= estimates[:-1]).all()


def test_gaps_ignore_units_and_offset():
    losses = LOSSES["ordinary"]
    expected = relative_gaps(losses)[0]
    for changed in (1e-200 * losses, 1e200 * losses, losses + 1e4):
        np.testing.assert_allclose(relative_gaps(changed)[0], expected, rtol=1e-9)


def test_penalties_do_not_flatten_the_rest_even_as_the_majority():
    gaps = relative_gaps(np.array([0.1, 0.2, 0.3, 0.5, *[1e20] * 9]))[0]
    np.testing.assert_allclose(gaps[:4] / gaps[3], [0, 0.25, 0.5, 1])
    assert 1 < gaps[4] / gaps[3] < 10


def test_the_likeliest_warp_is_the_one_that_gives_a_plane():
    space = Space({"x": Real(0, 1), "y": Real(0, 1)})
    points = np.random.default_rng(0).random((40, 2))
    kernel = GlobalKernel(space, Hyperprior(space, noisy=False).mean)
    plane = points @ [4, 3] - (points @ [4, 3]).min()
    system = Factorization(kernel, kernel.transform(points))
    # The first merely shrinks the values, and must gain nothing by it.
    inverses = {(1, 1e3): plane, (0, 1): np.expm1(plane), (2, 0.1): np.sqrt(plane + 0.01) - 0.1}
    for warp, gaps in inverses.items():
        assert likeliest_warp(list(inverses), system, gaps) == warp


def test_scaled_constraints_keep_their_sides_and_order_in_any_units():
    levels = np.array([-np.inf, -1e6, -2, -0.5, 0, 1e-3, 1, 3, 1e9, np.inf, np.nan])
    scaled = scale_constraints(np.outer(levels, [1, 1e-200, 1e200]))
    assert np.isfinite(scaled).all()
    assert ((scaled[:, 0] <= 0) == (levels <= 0)).all()
    assert (np.diff(scaled[:, 0]) >= 0).all()
    np.testing.assert_allclose(scaled, scaled[:, [0, 0, 0]])
