"""The benchmarks of constraints, objectives and noise judge solvers as their page says."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import constrained, noise
from benchmarks.recommendations import OURS, Outcome, Outcomes, Task, ours, run

# Minimize x, which is feasible from 0.5.
RAMP = Task("ramp", lambda x: (x, 0.5 - x), np.zeros(1), np.ones(1), "R", optimum=0.5, budget=8)


def outcomes(*values):
    return [Outcome("ramp", seed, 11, 0.02, found) for seed, found in enumerate(values)]


def test_a_solver_sees_noise_and_is_judged_without_it_on_feasible_points():
    seen = []

    def solve(task, seed):
        seen.extend(task({"x0": 0.75})[0][0] for _ in range(500))
        return [{"x0": 0.75}, {"x0": 0.25}]

    outcome = run(solve, replace(RAMP, noise=0.1), seed=0)
    assert (outcome.values, outcome.evaluations) == ([[0.75]], 500)
    assert (np.mean(seen), np.std(seen)) == pytest.approx((0.75, 0.1), abs=0.015)


@pytest.mark.parametrize("n_objectives", [1, 2])
def test_our_runs_are_recorded_once(n_objectives, tmp_path):
    def function(x):
        return np.append(x, -x)[:n_objectives], 0.5 - x

    task = replace(RAMP, function=function, n_objectives=n_objectives)
    ledger = Outcomes("suite", OURS, tmp_path)
    for n_seeds in (1, 2):
        assert ledger.fill(ours(), [task], n_seeds)
    first, second = ledger.read()
    assert (second.seed - first.seed, first.evaluations) == (1, RAMP.budget)
    assert np.shape(first.values)[1] == n_objectives


def test_cobyqa_pays_once_for_a_value_and_its_constraints_and_ends_feasible():
    calls = []
    task = replace(RAMP, function=lambda x: calls.append(x[0]) or (x, 0.37 - x), budget=30)
    outcome = run(constrained.cobyqa, task, seed=0)
    ((value,),) = outcome.values
    assert outcome.evaluations == 30
    assert 0.37 <= value < 0.37011
    assert len(set(calls[:10])) == 10


def test_an_infeasible_run_counts_as_the_worst():
    recorded = {OURS: outcomes([[0.5]], [[0.504]], []), "TPE": outcomes([[0.5]], [], [])}
    assert constrained.report([RAMP], recorded).splitlines()[2:] == [
        "| ramp, 1 variables | **0.8%** (2 of 3) | infeasible (1 of 3) |",
        "| Problems within 1% | 1 | 0 |",
        "| Seeds | 3 | 3 |",
    ]


def test_under_noise_a_tie_is_no_win():
    recorded = {OURS: outcomes([[0.6]]), "same": outcomes([[0.6]]), "worse": outcomes([[0.8]])}
    assert noise.report([replace(RAMP, noise=0.1)], recorded).splitlines()[2:4] == [
        "| ramp | **1.00** | **1.00** | 3.00 |",
        "| rbfsearch is better on |  | 0 of 1 | 1 of 1 |",
    ]


def test_the_hypervolume_of_a_true_front():
    pytest.importorskip("pymoo")
    from benchmarks import objectives

    (zdt1,) = (task for task in objectives.tasks() if task.name == "ZDT1")
    front = [[x, 1 - np.sqrt(x)] for x in np.linspace(0, 1, 2000)]
    assert objectives.hypervolume(zdt1, front) == pytest.approx(1.1**2 - 1 / 3, abs=1e-3)
    assert objectives.hypervolume(zdt1, [[0.5, 1.2]]) == objectives.hypervolume(zdt1, []) == 0
