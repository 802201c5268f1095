import bisect

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from rbfsearch.strategy.paper.selection import Selection, model_errors, rank_errors
from rbfsearch.surrogate.kernels import RadialKernel
from rbfsearch.surrogate.model import Surrogate

NODES = np.random.default_rng(0).random((30, 2))
VALUES = np.sin(6 * NODES[:, 0]) + NODES[:, 1] ** 2


def surrogate(*kernel):
    return Surrogate(RadialKernel(*kernel), NODES, VALUES[:, None])


def test_errors_follow_the_papers_definition_with_refitted_models():
    order = np.argsort(VALUES)
    errors = []
    for rank, node in enumerate(order):
        others = np.delete(order, rank)
        refitted = RBFInterpolator(NODES[others], VALUES[others], kernel="linear", degree=0)
        errors.append(abs(bisect.bisect(VALUES[others], refitted(NODES[[node]])[0]) - rank))
    expected = np.mean(errors[:3]), np.mean(errors[:21])
    assert model_errors(surrogate("linear")) == pytest.approx(expected)
    assert min(expected) > 0


def test_ties_cost_nothing_and_a_missing_prediction_costs_the_most():
    errors = rank_errors(np.array([0.0, 1, 1, 1, 2]), np.array([np.nan, 1, 1.1, 0.9, 0.5]))
    assert errors.tolist() == [4, 0, 0, 0, 3]


def test_the_best_model_wins_and_a_singular_one_never_does():
    selection = Selection()
    selection.compare({"a": None, "b": surrogate("gaussian", 1e4), "c": surrogate("cubic")})
    assert (selection.local_winners, selection.global_winners) == (["c"], ["c"])


def test_the_latest_winner_serves_until_the_most_frequent_is_frozen():
    selection = Selection(local_winners=list("cca"), global_winners=list("dde"))
    assert [selection.choice(4, local=local) for local in (True, False)] == ["a", "e"]
    assert [selection.choice(3, local=local) for local in (True, False)] == ["c", "d"]
    assert Selection().choice(3, local=True) == ""
