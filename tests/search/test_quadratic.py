"""The trust-region subproblems, against SciPy's general solver."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize

from rbfsearch.search.constrained import ConstrainedSubproblem
from rbfsearch.search.quadratic import Subproblem


def random_problem(rng, room, convex=True):
    factor, shape = rng.normal(size=(2, 4, 4))
    hessian = factor @ factor.T - (0 if convex else 2) * np.eye(4)
    lower, upper = -room * rng.random(4), room * rng.random(4)
    lower[0] = 0
    return Subproblem(3 * rng.normal(size=4), hessian, shape @ shape.T + np.eye(4), lower, upper)


def by_scipy(problem, *constraints):
    inside = NonlinearConstraint(lambda d: d @ problem.ellipsoid @ d, -np.inf, 1)
    bounds = list(zip(problem.lower, problem.upper, strict=True))
    options = {"method": "SLSQP", "bounds": bounds, "tol": 1e-12}
    return minimize(problem.value, np.zeros(4), constraints=[inside, *constraints], **options)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("room", [0.1, 1, 100])
@pytest.mark.parametrize("convex", [True, False])
def test_the_step_is_allowed_and_as_good_as_scipys(room, convex):
    rng, shares = np.random.default_rng(0), []
    for _ in range(30):
        problem = random_problem(rng, room, convex)
        step, _ = problem.solve()
        assert ((problem.lower <= step) & (step <= problem.upper)).all()
        assert problem.length(step) < 1.011
        shares.append(problem.value(step) / by_scipy(problem).fun)
    # The active set is not sure to settle where the quadratic is not convex.
    assert np.quantile(shares, 0 if convex else 0.1) > 0.99


def test_the_multiplier_balances_the_gradient_at_the_edge():
    hessian, ellipsoid, wide = np.diag([1.0, -2.0]), np.array([[2.0, 1], [1, 3]]), np.full(2, 9.0)
    step, multiplier = Subproblem(np.array([5.0, 1]), hessian, ellipsoid, -wide, wide).solve()
    np.testing.assert_allclose((hessian + multiplier * ellipsoid) @ step, [-5, -1], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_the_constrained_step_is_scipys():
    rng = np.random.default_rng(0)
    for _ in range(15):
        problem, gradients = random_problem(rng, 1), rng.normal(size=(3, 4))
        levels, hessians = -0.1 * rng.random(3), rng.random((3, 1, 1)) * np.eye(4)

        def values(d, levels=levels, gradients=gradients, hessians=hessians):
            return levels + (gradients + hessians @ d / 2) @ d

        solver = ConstrainedSubproblem(problem, levels, gradients, hessians)
        expected = by_scipy(problem, NonlinearConstraint(values, -np.inf, 0)).fun
        step = solver.solve(np.zeros(4), np.zeros(3))
        assert values(step).max() < 1e-7
        assert problem.value(step) == pytest.approx(expected, abs=1e-4)


def test_a_constraint_that_cannot_hold_is_eased_and_one_that_binds_has_its_price():
    problem = Subproblem(np.array([-3.0, 0]), np.zeros((2, 2)), np.eye(2), -np.ones(2), np.ones(2))
    flat, none = np.zeros((1, 2, 2)), np.zeros(1)
    far = ConstrainedSubproblem(problem, np.array([5.0]), np.array([[0.0, 1]]), flat)
    np.testing.assert_allclose(far.solve(np.zeros(2), none), [0, -1], atol=0.01)
    near = ConstrainedSubproblem(problem, np.array([-1.0]), np.array([[2.0, 0]]), flat)
    (multiplier,) = near.multipliers(near.solve(np.zeros(2), none))
    assert multiplier * near.scales[0] / near.scales[1] == pytest.approx(3 / 2)
