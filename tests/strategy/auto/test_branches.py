"""Choices and conditional spaces get a fair share of the evaluations."""

from collections import Counter

import numpy as np
import optuna
import pytest
from scipy.spatial.distance import pdist, squareform

from rbfsearch import Categorical, RBFOptimizer, RBFSampler, Real, minimize


def families(sizes):
    """Return a space in which each family has so many variables of its own."""
    return {"family": Categorical(list(sizes))} | {
        f"{family}{index}": Real(0, 1, when={"family": [family]})
        for family, size in sizes.items()
        for index in range(size)
    }


def distance(params, center):
    return float(np.mean([(x - center) ** 2 for name, x in params.items() if name != "family"]))


@pytest.mark.parametrize("seed", range(5))
def test_a_first_batch_covers_every_choice_that_it_has_room_for(seed):
    space = {"ligand": list("abcdefghijkl"), "base": list("wxyz"), "heat": Real(20, 90)}
    batch = RBFOptimizer(space, seed=seed).ask(12)
    assert len({params["ligand"] for params in batch}) == 12
    assert set(Counter(params["base"] for params in batch).values()) == {3}


@pytest.mark.parametrize("seed", range(3))
def test_every_family_is_tried_before_any_is_tuned(seed):
    space = families(dict.fromkeys("abcdef", 1) | {"g": 0})
    run = minimize(lambda params: sum(map(ord, params["family"])), space, budget=7, seed=seed)
    assert run.optimizer.history()["param_family"].nunique() == 7


@pytest.mark.parametrize("seed", range(10))
def test_a_study_tries_every_family_first(seed):
    def objective(trial):
        family = trial.suggest_categorical("family", list("abcde"))
        return sum(trial.suggest_float(f"{family}{index}", 0, 1) for index in range(2))

    study = optuna.create_study(sampler=RBFSampler(seed=seed))
    study.optimize(objective, n_trials=5)
    assert len({trial.params["family"] for trial in study.trials}) == 5


@pytest.mark.slow
def test_a_family_that_looks_poor_until_it_is_tuned_is_found():
    def loss(params):
        if params["family"] == "s":
            return 0.1 + 0.05 * distance(params, 0.4)
        return 1 - np.exp(-8 * distance(params, 0.85))  # About 0.8 at random, and 0 at best.

    runs = [minimize(loss, families({"s": 2, "l": 6}), budget=90, seed=seed) for seed in range(6)]
    assert sum(run.x["family"] == "l" for run in runs) >= 5


def test_a_branch_that_is_fixed_or_forbidden_is_left_alone():
    space = families({"a": 2, "b": 2, "c": 2})
    optimizer = RBFOptimizer(space, feasible=lambda params: params["family"] != "c", seed=0)
    for fixed in [None] * 14 + [{"family": "b"}] * 6:
        params = optimizer.ask(fixed=fixed)
        assert params["family"] in ("b" if fixed else "ab")
        optimizer.tell(params, distance(params, 0.3) + (params["family"] == "b"))
    assert "branch" in optimizer.history()["step"][:14].tolist()


@pytest.mark.parametrize("seed", range(2))
def test_a_later_batch_does_not_bunch(seed):
    optimizer = RBFOptimizer({name: Real(0, 1) for name in "abcd"}, seed=seed)
    for params in optimizer.ask(48):
        x = np.array(list(params.values()))
        optimizer.tell(params, np.sin(5 * x).sum() + x[0] * x[1])
    batch = np.array([list(params.values()) for params in optimizer.ask(48)])
    has_neighbor = (squareform(pdist(batch, "chebyshev")) < 0.01).sum(axis=1) > 1
    assert has_neighbor.sum() <= 5


def test_a_branch_whose_results_are_never_told_is_given_up():
    optimizer, asked = RBFOptimizer(families({"a": 2, "b": 2, "c": 1}), seed=0), []
    for x, family in zip(np.linspace(0, 1, 12).tolist(), "ab" * 6, strict=True):
        params = {"family": family, f"{family}0": x, f"{family}1": 1 - x**2}
        optimizer.tell(params, distance(params, 0.3))
    for _ in range(40):
        asked.append((params := optimizer.ask())["family"])
        if params["family"] == "c":
            optimizer.cancel(params)
        else:
            optimizer.tell(params, distance(params, 0.3))
    assert asked[0] == "c"
    assert asked.count("c") < 30
