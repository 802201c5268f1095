"""A rule that lets only a few variables differ from zero."""

import numpy as np
import pytest

from rbfsearch import Integer, Linear, RBFOptimizer, Real, minimize
from rbfsearch.domain.sparsity import find_sparsity

NAMES = list("abcdefgh")
TARGET = dict.fromkeys(NAMES, 0) | {"b": 1, "e": 3, "g": 2}


def support(params):
    return {name for name in NAMES if params[name]}


def at_most_three(params):
    return len(support(params)) <= 3


def loss(params):
    return sum((value - TARGET.get(name, 0.5)) ** 2 for name, value in params.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "others", "options"),
    [
        (Real(0, 5), {}, {}),
        (Real(-2, 5), {}, {}),
        (Integer(0, 1000), {}, {"linear": Linear(dict.fromkeys(NAMES, 1), high=20)}),
        (Real(0, 5), {"heat": Real(0, 1)}, {}),
        (Real(0, 5), {}, {"linear": Linear(dict.fromkeys(NAMES, 1), low=6, high=6)}),
        (Real(0, 5), {}, {"strategy": "msrsm"}),
    ],
)
def test_the_right_three_of_eight_are_found(variable, others, options):
    space = dict.fromkeys(NAMES, variable) | others
    result = minimize(loss, space, budget=60, feasible=at_most_three, seed=0, **options)
    assert all(map(at_most_three, result.optimizer.told))
    assert support(result.x) == support(TARGET)
    assert result.fun < 0.01


@pytest.mark.parametrize("names", ["a", "acd"])
def test_the_search_leaves_the_only_variables_that_earlier_results_used(names):
    optimizer = RBFOptimizer(dict.fromkeys(NAMES, Real(-2, 5)), feasible=at_most_three, seed=0)
    for row in np.random.default_rng(0).uniform(1, 5, (20, len(names))).tolist():
        params = dict.fromkeys(NAMES, 0) | dict(zip(names, row, strict=True))
        optimizer.tell(params, loss(params))
    for _ in range(50):
        optimizer.tell(params := optimizer.ask(), loss(params))
    assert support(optimizer.best_params) == support(TARGET)


def test_a_convex_rule_is_not_taken_for_one():
    optimizer = RBFOptimizer(dict.fromkeys(NAMES, Real(0, 5)))
    for name in NAMES:
        optimizer.tell(dict.fromkeys(NAMES, 0) | {name: 1}, 0)
    assert find_sparsity(optimizer._history, lambda params: sum(params.values()) < 2) is None
    assert find_sparsity(optimizer._history, at_most_three).most == 1
