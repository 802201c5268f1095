import numpy as np
import pytest
from scipy.stats import norm

from rbfsearch import Real
from rbfsearch.domain import Domain
from rbfsearch.history import Evaluation, History
from rbfsearch.space import Space
from rbfsearch.strategy.auto.acquisition import ExpectedImprovement
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, OBJECTIVE, Outputs
from rbfsearch.strategy.incumbent import best_rows
from rbfsearch.surrogate.kernels import RadialKernel
from rbfsearch.surrogate.model import Surrogate


@pytest.mark.parametrize(("slack", "any_feasible"), [(0.5, True), (-0.05, False)])
def test_the_improvement_is_weighed_by_the_chance_that_all_constraints_hold(slack, any_feasible):
    history = History(Space({"x": Real(0, 1)}), np.ones(1))
    for x, loss, level in [(0.0, 3, 0.1), (0.3, 1, 0.9), (0.6, 2, 0.2), (1.0, 0, 0.7)]:
        constraints = (level - slack, x - 0.7)
        state = "complete" if max(constraints) <= 0 else "infeasible"
        history.add(Evaluation({"x": x}, (loss,), constraints, state, "external"))
    domain, outputs = Domain(history), Outputs(history, np.arange(4))
    models = {name: Surrogate(RadialKernel("linear"), *data) for name, data in outputs.data.items()}
    points = np.array([[0.1], [0.5], [0.7]])

    expected = norm.cdf(0, *models[CONSTRAINTS].posterior(points)).prod(axis=1)
    if any_feasible:
        target = models[OBJECTIVE].values[2, 0]
        for row, moments in enumerate(np.hstack(models[OBJECTIVE].posterior(points))):
            expected[row] *= norm(*moments).expect(lambda y: target - y, ub=target)
    acquisition = ExpectedImprovement(domain, outputs, models, best_rows(domain, outputs.rows))
    np.testing.assert_allclose(np.exp(-acquisition(points)), expected, rtol=1e-6)
