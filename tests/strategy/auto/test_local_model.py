"""The default strategy's local model, on quadratics whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize
from scipy.stats import ortho_group

from rbfsearch import Integer, Real
from rbfsearch.domain import Domain
from rbfsearch.history import Evaluation, History
from rbfsearch.space import Space
from rbfsearch.strategy.auto.local_model import LocalModel
from rbfsearch.strategy.auto.moves import Moves, principal_axes
from rbfsearch.strategy.auto.outputs import CONSTRAINTS
from rbfsearch.strategy.auto.subproblem import QuadraticSolution, SQPSolution
from rbfsearch.strategy.auto.trust_region import TrustRegion

SPACE = Space({name: Real(0, 1) for name in "xyz"})
CENTER, RADIUS = np.array([0.5, 0.4, 0.6]), 0.2
MINIMUM = CENTER + np.array([0.06, -0.05, 0.03])
AXES = ortho_group.rvs(3, random_state=0)
HESSIAN = AXES @ np.diag([1.0, 4.0, 16.0]) @ AXES.T
NODES = np.vstack([CENTER, CENTER + np.random.default_rng(0).uniform(-RADIUS, RADIUS, (60, 3))])


def quadratic(points, minimum=MINIMUM):
    return np.einsum("...i,ij,...j", points - minimum, HESSIAN, points - minimum) / 2


def history_of(objective, constraints=lambda x: (), nodes=NODES):
    history = History(SPACE, np.ones(1))
    for x in nodes:
        params = dict(zip("xyz", x.tolist(), strict=True))
        history.add(Evaluation(params, (objective(x),), tuple(constraints(x)), "complete", ""))
    return history


def metric_of(matrix=None, space=SPACE):
    return TrustRegion(RADIUS / 3**0.5, matrix=matrix).metric(space, np.zeros(3))


def modelled(history, matrix=None, fixed=None):
    metric = metric_of(matrix)
    moves = Moves(Domain(history, fixed=fixed), CENTER, metric, np.random.default_rng(0))
    return LocalModel(history, 0, metric, len(history)), moves


def test_the_kernel_is_positive_definite_with_the_diagonal_it_claims():
    kernel = modelled(history_of(quadratic))[0].objective.kernel
    inputs = kernel.transform(NODES[1:])
    assert np.linalg.eigvalsh(kernel.matrix(inputs, inputs)).min() > 0
    np.testing.assert_allclose(kernel.diagonal(inputs), np.diag(kernel.matrix(inputs, inputs)))


@pytest.mark.parametrize(
    "matrix", [np.diag([1, 0.8, 1.25]), np.eye(3), np.array([[1, 0.5, 0], [0, 1, 0], [-0.3, 0, 1]])]
)
def test_a_rotated_quadratic_and_its_minimum_are_recovered_in_any_metric(matrix):
    model, moves = modelled(history_of(quadratic), matrix)
    near = CENTER + np.random.default_rng(1).uniform(-0.1, 0.1, (50, 3))
    errors = (
        model.unit * model.objective.mean(near)[:, 0] + quadratic(NODES).min() - quadratic(near)
    )
    assert np.abs(errors).max() < 0.01 * np.ptp(quadratic(near))
    reached = minimize(lambda x: model.objective.mean(x[None])[0, 0], CENTER).x
    assert np.linalg.norm(reached - MINIMUM) < 0.05 * np.linalg.norm(CENTER - MINIMUM)
    # The remainder takes a little from the quadratic.
    solution = QuadraticSolution(model, moves)
    assert np.linalg.norm(CENTER + solution.step - MINIMUM) < 0.1 * np.linalg.norm(CENTER - MINIMUM)
    assert np.linalg.norm(solution.unit * solution.hessian - HESSIAN) < 0.05 * np.linalg.norm(
        HESSIAN
    )


def test_updates_of_the_metric_make_the_quadratic_round():
    region, history = TrustRegion(), history_of(quadratic)
    for _ in range(40):
        region.learn(QuadraticSolution(*modelled(history, region.matrix)).hessian)
    assert abs(np.linalg.det(region.matrix)) == pytest.approx(1)
    assert np.linalg.cond(np.linalg.solve(region.matrix @ region.matrix.T, HESSIAN)) < 1.2


def test_linear_and_separable_constraints_are_exact_on_few_nodes():
    def constraints(x):
        return [x @ [1, -2, 3] - 1, np.square(x - 0.1) @ [5, -1, 2] - 0.3]

    model, _ = modelled(history_of(quadratic, constraints, NODES[:9]))
    probes = NODES[9:]
    truth = np.array([constraints(x) for x in probes])
    truth *= model.outputs.per_told_constraint(np.ones(2))
    groups = model.structured(CONSTRAINTS)
    assert [columns.tolist() for columns, _ in groups] == [[0], [1]]
    np.testing.assert_allclose(np.hstack([s.mean(probes) for _, s in groups]), truth, atol=1e-4)


def test_rounding_along_a_narrow_valley_finds_the_levels_that_brute_force_does():
    space = Space({name: Integer(0, 20) for name in "xyz"})
    hessian, grid = AXES @ np.diag([1, 300, 1000]) @ AXES.T, np.indices([21] * 3).reshape(3, -1).T
    rng, center, plainly_missed = np.random.default_rng(0), np.full(3, 0.5), 0
    moves = Moves(Domain(History(space, np.ones(1))), center, metric_of(space=space), rng)
    for step in rng.uniform(-0.05, 0.05, (10, 3)):
        problem = moves.subproblem(-hessian @ step, hessian)
        points = moves.rounded(np.tile(step, (200, 1)), *principal_axes(problem, 0))
        offsets = grid / 20 - center - step
        best = grid[np.einsum("ij,jk,ik->i", offsets, hessian, offsets).argmin()] / 20
        assert np.isclose(points, best).all(axis=1).any()
        plainly_missed += not np.allclose(np.rint(20 * (center + step)) / 20, best)
    assert plainly_missed >= 3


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
    model, moves = modelled(history_of(objective, wedge), fixed=fixed)
    (found,) = moves.points(SQPSolution(model, moves).step[None])
    assert np.linalg.norm(found - expected) < 0.03 * RADIUS
    assert (wedge(found) <= 0).all()
