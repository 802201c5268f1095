import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime

from rbfsearch.surrogate.kernels import RADIAL, RadialKernel
from rbfsearch.surrogate.model import Surrogate

SHAPE = 2.0
CUBIC = RadialKernel("cubic")
RNG = np.random.default_rng(0)
NODES, POINTS, VALUES = RNG.random((14, 3)), RNG.random((6, 3)), RNG.normal(size=14)

every_kernel = pytest.mark.parametrize(
    "kernel", [RadialKernel(name, SHAPE, ridge=0) for name in RADIAL], ids=list(RADIAL)
)


def interpolant(kernel, nodes=NODES, values=VALUES):
    model = Surrogate(kernel, nodes, values[:, None])
    return lambda points: model.mean(points)[:, 0]


def rows(kernel, nodes, points):
    tail = np.column_stack([np.ones(len(points)), points])
    width = {-1: 0, 0: 1, 1: tail.shape[1]}[kernel.degree]
    return np.hstack(
        [np.array([kernel.with_gradient(x, nodes)[0] for x in points]), tail[:, :width]]
    )


def saddle_point_solution(kernel, nodes, values):
    """The least-norm solution of the paper's system, written out in full."""
    top = rows(kernel, nodes, nodes)
    matrix = np.zeros((top.shape[1],) * 2)
    matrix[: len(nodes)], matrix[:, : len(nodes)] = top, top.T
    return np.linalg.lstsq(matrix, np.pad(values, (0, len(matrix) - len(nodes))), rcond=1e-13)[0]


@pytest.mark.parametrize("name", [name for name in RADIAL if name != "matern"])
def test_agrees_with_scipy(name):
    kernel = RadialKernel(name, SHAPE, ridge=0)
    epsilon = {"multiquadric": 1 / SHAPE, "gaussian": np.sqrt(SHAPE)}.get(name, 1)
    theirs = RBFInterpolator(NODES, VALUES, kernel=name, epsilon=epsilon, degree=kernel.degree)
    ours = interpolant(kernel)
    np.testing.assert_allclose(ours(POINTS), theirs(POINTS), atol=1e-8)


def test_a_ridge_is_scipys_smoothing():
    ridge = 0.1
    theirs = RBFInterpolator(NODES, VALUES, kernel="cubic", smoothing=ridge)
    ours = interpolant(RadialKernel("cubic", ridge=ridge))
    np.testing.assert_allclose(ours(POINTS), theirs(POINTS), atol=1e-10)


@every_kernel
@pytest.mark.parametrize(
    "nodes",
    [NODES, NODES[:1], NODES[:3], np.outer([0, 0.3, 0.5, 1], [1, 0.5, 0.2]) + 0.1],
    ids=["plenty", "one", "too few", "collinear"],
)
def test_agrees_with_the_plain_system_or_its_least_squares(kernel, nodes):
    values = VALUES[: len(nodes)]
    expected = rows(kernel, nodes, POINTS) @ saddle_point_solution(kernel, nodes, values)
    ours = interpolant(kernel, nodes, values)
    np.testing.assert_allclose(ours(POINTS), expected, atol=1e-7)
    np.testing.assert_allclose(ours(nodes), values, atol=1e-8)


def test_unary_columns_give_the_papers_reduced_system_in_any_order():
    nodes = np.hstack([NODES, np.eye(3)[np.arange(14) % 3]])
    points = np.hstack([POINTS, np.eye(3)[np.arange(6) % 3]])
    top = rows(CUBIC, nodes, nodes)[:, :-1]
    matrix = np.vstack([top, np.hstack([top[:, 14:].T, np.zeros((6, 6))])])
    expected = rows(CUBIC, nodes, points)[:, :-1] @ np.linalg.solve(matrix, np.pad(VALUES, (0, 6)))
    for order in ([0, 1, 2, 3, 4, 5], [0, 1, 2, 5, 3, 4]):
        ours = interpolant(CUBIC, nodes[:, order])
        np.testing.assert_allclose(ours(points[:, order]), expected, atol=1e-9)


@every_kernel
def test_leave_one_out_matches_refitting(kernel):
    expected = []
    for left_out, node in enumerate(NODES):
        others, values = np.delete(NODES, left_out, axis=0), np.delete(VALUES, left_out)
        solution = saddle_point_solution(kernel, others, values)
        expected.append(rows(kernel, others, node[None])[0] @ solution)
    found = Surrogate(kernel, NODES, VALUES[:, None]).leave_one_out()
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-7)


@every_kernel
def test_the_power_function_is_the_inverse_of_gutmanns_mu(kernel):
    # mu(y) is y's weight in the interpolant that is 1 at y and 0 at the nodes.
    spike = np.append(np.zeros(len(NODES)), 1)
    mu = [saddle_point_solution(kernel, np.vstack([NODES, y]), spike)[len(NODES)] for y in POINTS]
    model = Surrogate(kernel, NODES, VALUES[:, None])
    values, power = model.mean_and_power(POINTS)
    np.testing.assert_allclose(1 / power, mu, rtol=1e-6)
    np.testing.assert_allclose(values, model.mean(POINTS))
    np.testing.assert_allclose(model.mean_and_power(NODES)[1], 0, atol=1e-6)


@every_kernel
def test_gradients_match_finite_differences(kernel):
    model = Surrogate(kernel, NODES, VALUES[:, None])
    value, gradient = model.mean_and_gradient(POINTS[0])
    expected = approx_fprime(POINTS[0], lambda point: model.mean(point[None])[0, 0], 1e-6)
    assert value == pytest.approx(model.mean(POINTS)[0])
    np.testing.assert_allclose(gradient[:, 0], expected, rtol=1e-3, atol=1e-4)


def test_several_outputs_share_one_system():
    columns = np.column_stack([VALUES, VALUES**2])
    together = Surrogate(CUBIC, NODES, columns)
    for index in range(2):
        alone = together.with_values(columns[:, [index]])
        expected = interpolant(CUBIC, values=columns[:, index])(POINTS)
        np.testing.assert_allclose(together.mean(POINTS)[:, index], expected)
        np.testing.assert_allclose(alone.mean(POINTS)[:, 0], expected)
        np.testing.assert_allclose(together.leave_one_out()[:, [index]], alone.leave_one_out())


def test_a_singular_system_is_reported():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        interpolant(RadialKernel("gaussian", ridge=0), np.zeros((2, 1)), np.zeros(2))
