"""The default strategy's local model, on quadratics whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize
from scipy.stats import ortho_group

from rbfsearch import Real
from rbfsearch.history import History
from rbfsearch.refinement.quadratic import Bowl, Curvature
from rbfsearch.refinement.region import TrustRegion
from rbfsearch.search.domain import Domain
from rbfsearch.space import Space
from rbfsearch.surrogate.model import Model

SPACE = Space({name: Real(0, 1) for name in "xyz"})
CENTRE, RADIUS = np.array([0.5, 0.4, 0.6]), 0.2
MINIMUM = CENTRE + np.array([0.06, -0.05, 0.03])
AXES = ortho_group.rvs(3, random_state=0)
HESSIAN = AXES @ np.diag([1.0, 4.0, 16.0]) @ AXES.T
NODES = np.vstack([CENTRE, CENTRE + np.random.default_rng(0).uniform(-RADIUS, RADIUS, (60, 3))])


def quadratic(points, minimum=MINIMUM):
    return np.einsum("...i,ij,...j", points - minimum, HESSIAN, points - minimum) / 2


def bowl_of(shape):
    return Bowl(SPACE, CENTRE, shape / RADIUS, np.empty(0))


def fitted(bowl, function):
    return Model(bowl, NODES, function(NODES).reshape(len(NODES), -1))


def test_the_covariance_is_positive_definite_with_the_diagonal_it_claims():
    bowl = bowl_of(np.ones(3))
    placed = bowl.place(NODES)
    assert np.linalg.eigvalsh(bowl.between(placed, placed)).min() > 0
    np.testing.assert_allclose(bowl.own(placed), np.diag(bowl.between(placed, placed)))


# In these metrics no curvature is so slight that the floor on it would shorten the step.
@pytest.mark.parametrize(
    "shape", [np.array([1, 0.8, 1.25]), np.eye(3), np.array([[1, 0.5, 0], [0, 1, 0], [-0.3, 0, 1]])]
)
def test_a_rotated_quadratic_and_its_minimum_are_recovered_in_any_metric(shape):
    bowl = bowl_of(shape)
    model = fitted(bowl, quadratic)
    near = CENTRE + np.random.default_rng(1).uniform(-0.1, 0.1, (50, 3))
    assert np.abs(model.mean(near)[:, 0] - quadratic(near)).max() < 0.01 * np.ptp(quadratic(near))
    reached = bowl.reach(Curvature(model, 3).newton_step()[None])[0]
    assert np.linalg.norm(reached - MINIMUM) < 0.05 * np.linalg.norm(CENTRE - MINIMUM)


def test_bending_makes_the_quadratic_round():
    shape = np.eye(3)
    for _ in range(40):
        shape = Curvature(fitted(bowl_of(shape), quadratic), 3).bend(shape)
    assert abs(np.linalg.det(shape)) == pytest.approx(1)
    assert np.linalg.cond(np.linalg.solve(shape @ shape.T, HESSIAN)) < 1.2


def test_the_newton_step_goes_downhill_on_a_hilltop():
    bowl = bowl_of(np.eye(3))
    step = Curvature(fitted(bowl, lambda points: -quadratic(points)), 3).newton_step()
    assert quadratic(bowl.reach(step[None]))[0] > 2 * quadratic(CENTRE)


def wedge(points):
    x, y, z = np.moveaxis(points - CENTRE, -1, 0)
    return np.stack([x + y**2 - 0.03, z - y - 0.04], axis=-1)


@pytest.mark.parametrize(
    ("minimum", "fixed"),
    [(MINIMUM + np.array([0.05, 0, 0.05]), {}), (MINIMUM, {"y": 0.4}), (np.zeros(3), {})],
    ids=["both active", "one variable fixed", "beyond the region"],
)
def test_the_boundary_step_is_scipys_constrained_minimum(minimum, fixed):
    def objective(points):
        return quadratic(points, minimum)

    expected = minimize(
        objective,
        CENTRE,
        method="SLSQP",
        bounds=[(fixed.get(name, 0), fixed.get(name, 1)) for name in "xyz"],
        constraints=[
            NonlinearConstraint(wedge, -np.inf, 0),
            NonlinearConstraint(lambda x: np.square(x - CENTRE).sum(), -np.inf, RADIUS**2),
        ],
        tol=1e-12,
    ).x
    bowl, domain = bowl_of(np.eye(3)), Domain(History(SPACE, np.ones(1)), fixed=fixed)
    region = TrustRegion(bowl, domain, np.random.default_rng(0))
    (found,) = region.boundary_step(fitted(bowl, objective), fitted(bowl, wedge))
    assert np.linalg.norm(found - expected) < 0.03 * RADIUS
    assert (wedge(found) <= 0).all()
