"""The factorial benchmark decides what the default strategy keeps, so it is checked too."""

import numpy as np
import pytest
from scipy.stats import linregress

from benchmarks import downloaded, factorial, niches
from benchmarks.factors import FACTORS
from benchmarks.recommendations import Task
from benchmarks.runs import read_lines
from rbfsearch.strategy.auto import constants


def bowl(point):
    return np.array([np.square(point - 0.3).sum()]), np.empty(0)


TASK = Task("bowl", bowl, np.zeros(2), np.ones(2), "RR", 0.0, 10)


def test_an_effect_and_its_error_are_those_of_a_linear_regression():
    rng = np.random.default_rng(0)
    kept = rng.random(60) < 0.7
    outcomes = 3 * kept + rng.normal(size=60)
    runs = [
        {"problem": "p", "changed": [] if keep else ["a"], "scores": [outcome]}
        for keep, outcome in zip(kept, outcomes, strict=True)
    ]
    line = linregress(kept.astype(float), outcomes)
    assert factorial.regress(runs, ["a"])[:, 0] == pytest.approx([line.slope, line.stderr])


def test_effects_are_told_apart_from_each_other_and_from_the_problems():
    rng, runs = np.random.default_rng(0), []
    for index in range(40):
        changed = [name for name in "ab" if rng.random() < 0.2 + 0.5 * (index % 2)]
        score = 50 * (index % 2) - 4 * ("a" in changed) + ("b" in changed)
        runs.append({"problem": index % 2, "changed": changed, "scores": [score]})
    assert factorial.regress(runs, ["a", "b"])[0] == pytest.approx([4, -1])
    assert np.isnan(factorial.regress(runs[:3], ["a", "b"])).all()


@pytest.mark.parametrize("name", FACTORS)
def test_every_alternative_runs_and_is_undone(name):
    before = dict(vars(constants))
    with factorial.applied([name]):
        assert (vars(constants) != before) == ("constants" in str(list(FACTORS[name].alternative)))
        *_, (found,) = factorial.recommendations(TASK, seed=0)
    assert found < 1e-3  # The center gives 0.08, and ten random points about 0.03.
    assert vars(constants) == before


def test_each_substrate_of_a_screen_is_a_problem(monkeypatch, tmp_path):
    (tmp_path / "lab").mkdir()
    rows = [
        "amine,base,solvent,yield",
        "a,None,THF,5",
        "a,KOH,THF,80",
        "a,KOH,DMF,20",
        "b,KOH,DMF,1",
    ]
    (tmp_path / "lab" / "screen.csv").write_text("\n".join(rows))
    monkeypatch.setattr(downloaded, "FOLDER", tmp_path)
    monkeypatch.setattr(downloaded, "REACTIONS", ["screen"])
    first, second = downloaded.reactions()
    losses = [first({"x0": base, "x1": solvent}) for base in (0, 1) for solvent in (0, 1)]
    assert losses == [-20, -80, 0, -5]
    assert (first.optimum, second.optimum) == (-80, -1)


def test_a_niche_runs_each_seed_with_and_without_its_factor_and_only_once(monkeypatch, tmp_path):
    contest = factorial.Contest(lambda: [(TASK, 0.3)])
    monkeypatch.setattr(niches, "NICHES", {"Local step": niches.Niche("", contest, "bowl", 2)})
    monkeypatch.setattr(niches, "LEDGER", tmp_path / "niches.jsonl")
    niches.fill("Local step")
    niches.fill("Local step")
    runs = read_lines(niches.LEDGER)
    assert [run["changed"] for run in runs] == [[], ["Local step"]] * 2
    means = np.array([np.mean(run["scores"]) for run in runs])
    assert f"{means[::2].mean() - means[1::2].mean():+.1f}±" in niches.table(runs)
