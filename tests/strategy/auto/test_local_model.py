"""The default strategy's local model, on quadratics whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize
from scipy.stats import ortho_group

from rbfsearch import Real
from rbfsearch.domain import Domain
from rbfsearch.history import History
from rbfsearch.space import Space
from rbfsearch.strategy.auto.trust_region import LocalKernel, TrustRegion, hessian, updated_metric
from rbfsearch.surrogate.model import Surrogate

SPACE = Space({name: Real(0, 1) for name in "xyz"})
CENTER, RADIUS = np.array([0.5, 0.4, 0.6]), 0.2
MINIMUM = CENTER + np.array([0.06, -0.05, 0.03])
AXES = ortho_group.rvs(3, random_state=0)
HESSIAN = AXES @ np.diag([1.0, 4.0, 16.0]) @ AXES.T
NODES = np.vstack([CENTER, CENTER + np.random.default_rng(0).uniform(-RADIUS, RADIUS, (60, 3))])


def quadratic(points, minimum=MINIMUM):
    return np.einsum("...i,ij,...j", points - minimum, HESSIAN, points - minimum) / 2


def kernel_in(metric):
    return LocalKernel(CENTER, np.ones(3) / RADIUS, metric)


def fitted(kernel, function):
    return Surrogate(kernel, NODES, function(NODES).reshape(len(NODES), -1))


def test_the_kernel_is_positive_definite_with_the_diagonal_it_claims():
    kernel = kernel_in(None)
    inputs = kernel.transform(NODES)
    assert np.linalg.eigvalsh(kernel.matrix(inputs, inputs)).min() > 0
    np.testing.assert_allclose(kernel.diagonal(inputs), np.diag(kernel.matrix(inputs, inputs)))


@pytest.mark.parametrize(
    "metric", [np.diag([1, 0.8, 1.25]), np.eye(3), np.array([[1, 0.5, 0], [0, 1, 0], [-0.3, 0, 1]])]
)
def test_a_rotated_quadratic_and_its_minimum_are_recovered_in_any_metric(metric):
    kernel = kernel_in(metric)
    model = fitted(kernel, quadratic)
    near = CENTER + np.random.default_rng(1).uniform(-0.1, 0.1, (50, 3))
    assert np.abs(model.mean(near)[:, 0] - quadratic(near)).max() < 0.01 * np.ptp(quadratic(near))
    reached = minimize(lambda x: model.mean(x[None])[0, 0], CENTER).x
    assert np.linalg.norm(reached - MINIMUM) < 0.05 * np.linalg.norm(CENTER - MINIMUM)
    # Only its shape is used: the remainder takes a little of its size.
    found = metric @ hessian(model, 3) @ metric.T
    assert np.linalg.norm(found / np.trace(found) - HESSIAN / np.trace(HESSIAN)) < 0.05


def test_updates_of_the_metric_make_the_quadratic_round():
    metric = np.eye(3)
    for _ in range(40):
        metric = updated_metric(metric, fitted(kernel_in(metric), quadratic))
    assert abs(np.linalg.det(metric)) == pytest.approx(1)
    assert np.linalg.cond(np.linalg.solve(metric @ metric.T, HESSIAN)) < 1.2


def wedge(points):
    x, y, z = np.moveaxis(points - CENTER, -1, 0)
    return np.stack([x + y**2 - 0.03, z - y - 0.04], axis=-1)


@pytest.mark.parametrize(
    ("minimum", "fixed"),
    [(MINIMUM + np.array([0.05, 0, 0.05]), {}), (MINIMUM, {"y": 0.4}), (np.zeros(3), {})],
    ids=["both active", "one variable fixed", "beyond the region"],
)
def test_the_constrained_step_is_scipys_constrained_minimum(minimum, fixed):
    def objective(points):
        return quadratic(points, minimum)

    expected = minimize(
        objective,
        CENTER,
        method="SLSQP",
        bounds=[(fixed.get(name, 0), fixed.get(name, 1)) for name in "xyz"],
        constraints=[
            NonlinearConstraint(wedge, -np.inf, 0),
            NonlinearConstraint(lambda x: np.square(x - CENTER).sum(), -np.inf, RADIUS**2),
        ],
        tol=1e-12,
    ).x
    kernel, domain = kernel_in(np.eye(3)), Domain(History(SPACE, np.ones(1)), fixed=fixed)
    region = TrustRegion(kernel, CENTER, domain, np.random.default_rng(0))
    (found,) = region.constrained_step(fitted(kernel, objective), fitted(kernel, wedge))
    assert np.linalg.norm(found - expected) < 0.03 * RADIUS
    assert (wedge(found) <= 0).all()
