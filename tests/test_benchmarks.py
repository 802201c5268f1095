"""The harness decides what the manual claims, so its arithmetic is checked on tiny cases."""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks import pages, pictures, problems, scores
from benchmarks.runs import Ledger, Run, run
from benchmarks.solvers import SOLVERS, ours
from benchmarks.suites import Suite

MIXED = problems.Problem(
    "mixed",
    lambda x: (x[0] - 0.3) ** 2 + abs(x[1] - 2) + (x[2] != 1),
    np.array([0.0, -3.0, 0.0]),
    np.array([1.0, 3.0, 2.0]),
    "RIC",
    optimum=0.0,
    budget=20,
)


def with_gaps(*improvements, seed=0):
    """A run on MIXED whose improvements are given as gaps."""
    values = [(count, gap * MIXED.typical) for count, gap in improvements]
    return Run(MIXED.name, seed, MIXED.budget, 0.038, values)


def test_score_counts_the_targets_reached_by_each_share():
    runs = [with_gaps((1, 1.0), (4, 0.05), (11, 0.005)), with_gaps((5, 0.05), seed=1)]
    reached = scores.reached([MIXED], runs, tolerances=[0.1, 0.01])
    assert reached.tolist() == [[25, 50, 75]]
    assert scores.milliseconds(runs) == pytest.approx(2.0)


def test_the_error_of_a_score_is_that_of_a_mean_over_seeds():
    runs = [with_gaps((1, gap), seed=seed) for seed, gap in enumerate([0.5, 0.05, 0.005, 0.005])]
    seeds = [0, 50, 100, 100]
    assert scores.overall([MIXED], runs, [0.1, 0.01]) == pytest.approx((62.5, stats.sem(seeds)))
    four_times = scores.overall([MIXED] * 4, runs, [0.1, 0.01])
    assert four_times == pytest.approx((62.5, stats.sem(seeds) / 2))
    assert scores.lead((5, 3), (7, 4)) == "-2.0 ± 5.0"


def test_a_problem_is_solved_when_the_median_seed_is():
    runs = [with_gaps((count, 0.0), seed=count) for count in (3, 8, 19)]
    assert scores.evaluations_to_solve([MIXED], runs, 0.01).tolist() == [8]
    assert scores.evaluations_to_solve([MIXED], [with_gaps((1, 0.5))], 0.01).tolist() == [np.inf]


def test_profiles_follow_their_definitions():
    needed = {"a": np.array([8, np.inf, np.inf]), "b": np.array([4, 12, np.inf])}
    ratios = scores.performance_ratios(needed)
    assert ratios["a"].tolist() == [2, np.inf, np.inf]
    assert ratios["b"].tolist() == [1, 1, np.inf]
    assert scores.data_costs([MIXED] * 3, needed)["b"].tolist() == [1, 3, np.inf]


def test_a_run_keeps_improvements_within_the_budget_only():
    def solve(problem, seed):
        for value in (3.0, np.nan, 4.0, 1.0, 0.0):
            problem.function(value)

    record = run(solve, replace(MIXED, function=float, budget=4), seed=0)
    assert record.improvements == [(1, 3.0), (4, 1.0)]
    assert record.best_so_far(4).tolist() == [3, 3, 3, 1]


@pytest.mark.parametrize("solver", ["rbfsearch", "COBYQA", "TPE", "random"])
def test_solvers_spend_the_budget_inside_the_box(solver):
    points = []
    watched = replace(MIXED, function=lambda x: points.append(x) or MIXED.function(x))
    assert run(SOLVERS[solver], watched, seed=0).evaluations == MIXED.budget
    points = np.array(points)
    assert ((MIXED.lower <= points) & (points <= MIXED.upper)).all()
    assert (points[:, 1:] % 1 == 0).all()


def test_options_reach_the_optimizer():
    with pytest.raises(ValueError, match="strategy"):
        run(ours(strategy="none"), MIXED, seed=0)


def test_a_ledger_resumes_and_repeats_no_run(tmp_path):
    ledger, seeds = Ledger("suite", "random", tmp_path), []

    def solve(problem, seed):
        seeds.append(seed)
        SOLVERS["random"](problem, seed)

    assert not ledger.fill(solve, [MIXED], 2, deadline=time.monotonic() - 1)
    assert ledger.fill(solve, [MIXED], 2)
    assert ledger.fill(solve, [MIXED], 3)
    assert [record.seed for record in ledger.read()] == seeds == sorted(set(seeds))
    assert len(seeds) == 3
    other = replace(MIXED, name="other")
    assert ledger.fill(solve, [other], 2)
    assert sorted(record.seed for record in ledger.of([MIXED, other])) == sorted(seeds[:2] * 2)
    ledger.clear()
    assert ledger.read() == []


def test_only_five_variables_of_a_sparse_problem_matter():
    problem = problems.sparse()[0]
    center = problem.function(np.zeros(100))
    assert sum(problem.function(unit) != center for unit in np.eye(100)) == 5
    assert problem.typical > problem.optimum


def test_pictures_end_at_the_scores():
    runs = {"rbfsearch": [with_gaps((1, 1.0), (8, 0.005))]}
    progress = pictures.progress([(Suite("One", lambda: [MIXED], {}), runs)])
    assert progress.axes[0].lines[0].get_ydata()[-1] == pytest.approx(100 * 2 / 6)
    ends = [ax.lines[0].get_ydata()[-1] for ax in pictures.profiles([MIXED], runs).axes]
    assert ends == [100, 100, 0, 0]


def test_publishing_replaces_one_slot_of_a_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- t -->\nold\n<!-- /t -->\nafter\n")
    pages.show_table("t", scores.markdown(["a"], [[1]]), publish=True, page=page)
    assert page.read_text() == "before\n<!-- t -->\n\n| a |\n| --- |\n| 1 |\n\n<!-- /t -->\nafter\n"
    with pytest.raises(LookupError, match="other"):
        pages.show_table("other", "", publish=True, page=page)
