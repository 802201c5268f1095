import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Matern

from rbfsearch.surrogate.kernels import RADIAL, RadialKernel, squared_distances

RADII = np.array([1e-3, 0.3, 1.0, 2.5])
ORIGIN = np.zeros((1, 1))
# The paper's table, with gamma = 0.7 and the sign (-1)^(degree + 1).
TABLE = {
    "linear": (0, -RADII),
    "cubic": (1, RADII**3),
    "multiquadric": (0, -np.hypot(RADII, 0.7)),
    "thin_plate_spline": (1, RADII**2 * np.log(RADII)),
    "gaussian": (-1, np.exp(-0.7 * RADII**2)),
    "matern": (0, Matern(nu=2.5)(RADII[:, None], [[0]])[:, 0]),
}


@pytest.mark.parametrize("name", RADIAL)
def test_values_and_tails(name):
    kernel = RadialKernel(name, 0.7)
    assert kernel.degree == TABLE[name][0]
    np.testing.assert_allclose(kernel.matrix(RADII[:, None], ORIGIN)[:, 0], TABLE[name][1], 1e-12)
    assert kernel.diagonal(ORIGIN) == kernel.matrix(ORIGIN, ORIGIN)[0]


@pytest.mark.parametrize("name", RADIAL)
def test_gradients_match_finite_differences_and_are_finite_at_zero(name):
    kernel, nodes, step = RadialKernel(name, 0.7), RADII[:, None], 1e-6
    above, below = (kernel.matrix(ORIGIN + shift, nodes) for shift in (step, -step))
    row, gradients = kernel.with_gradient(ORIGIN[0], nodes)
    np.testing.assert_allclose(row, TABLE[name][1], rtol=1e-12)
    np.testing.assert_allclose(gradients, (above - below) / (2 * step), rtol=1e-5)
    assert all(np.isfinite(part).all() for part in kernel.with_gradient(ORIGIN[0], ORIGIN))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_squared_distances_are_accurate_anywhere(offset):
    rng = np.random.default_rng(0)
    left, right = rng.random((5, 3)) + offset, rng.random((7, 3)) + offset
    np.testing.assert_allclose(squared_distances(left, right), cdist(left, right) ** 2, atol=1e-13)
    assert (squared_distances(left, left) >= 0).all()
