"""The demo, the cover type example and the search benchmark, at sizes that take seconds."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.tree import DecisionTreeClassifier

from benchmarks import against_the_clock as timed
from benchmarks import search_cv as benchmark
from rbfsearch import Integer

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_the_demo_gains_on_held_out_rows_through_each_interface(capsys):
    runpy.run_path(str(EXAMPLES / "demo.py"))["main"](["--evaluations", "5", "--splits", "3"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-4:]]
    errors = {row[0]: float(row[1]) for row in rows}
    assert list(errors) == ["untuned", "RBFSearchCV", "RBFSampler", "ask/tell"]
    assert errors.pop("untuned") > max(errors.values())


@pytest.fixture(scope="module")
def covertype():
    return runpy.run_path(str(EXAMPLES / "random_forest_covertype.py"))


def test_the_cover_type_space_is_the_papers(covertype):
    space = covertype["paper_space"](np.array([1, 1, 1, 2]), max_trees=1000)
    assert len(space) == 10
    assert space["n_estimators"] == Integer(10, 1000, step=10)
    assert space["class_weight"].choices[-1] == pytest.approx({1: 2 / 3, 2: 2})


def test_the_cover_type_example_runs_on_a_local_file(covertype, tmp_path, capsys):
    X, y = make_classification(200, random_state=0)
    path = tmp_path / "cover.csv.gz"
    pd.DataFrame(X).assign(label=y).to_csv(path, index_label="Id")
    assert covertype["load"](path, rows=100)[0].shape == (100, 20)

    covertype["main"](["--data", str(path), "--max-trees", "2", "--evaluations", "3"])
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[-3:]]
    assert [row[0] for row in rows] == ["rbfsearch", "tpe", "random"]
    for row in rows:
        errors = [float(cell.split()[0]) for cell in row[1:]]
        assert 0 < errors[2] <= errors[1] <= errors[0] < 100


def test_the_benchmark_ranks_and_counts_wins():
    scores = {"a": [0.9, 0.8, 0.7, 0.9, 0.1], "b": [0.5, 0.6, 0.4, 0.7, 0.1]}
    rows = [
        {"pair": pair, "seed": 0, "column": column, "cv": score}
        for pair in scores
        for column, score in zip(benchmark.COLUMNS, scores[pair], strict=True)
    ]
    *_, ranks, wins = benchmark.score_table(rows, "cv").splitlines()
    assert "| 1.50 ± 0.50 | 1.50 ± 0.50 | 3.00 ± 0.00 |" in ranks
    assert wins.endswith("| 1 / 0 / 1 | 2 / 0 / 0 | 0 / 1 / 1 | 2 / 0 / 0 |")


def test_the_benchmark_gives_overhead_as_a_ratio_to_random_search(monkeypatch):
    clock = SimpleNamespace(process_time=iter([1.0, 1.06, 2.0, 2.15]).__next__)
    monkeypatch.setattr(benchmark, "time", clock)
    *_, theirs, ours = benchmark.overhead_table(candidates=3, repeats=2).splitlines()
    assert theirs == "| RandomizedSearchCV | 10.0 | 1.00 |"
    assert ours == "| RBFSearchCV | 25.0 | 2.50 |"


@pytest.mark.filterwarnings("ignore:WilcoxonPruner is experimental")
@pytest.mark.parametrize("name", [name for name in timed.TUNERS if name != "FLAML"])
def test_each_tuner_in_the_timed_benchmark_gives_a_fitted_model(name):
    X, y = make_classification(120, 5, random_state=0)
    contest = timed.Contest("forest", DecisionTreeClassifier(), X, y, "roc_auc", 0, seconds=0.05)
    assert timed.TUNERS[name](contest)(X, y).score(X, y) > 0.7


def test_the_timed_benchmark_gives_the_error_of_the_mean_over_its_tasks():
    gains = {"a": [1, 3], "b": [-2, 10]}
    records = [
        {"tuner": "x", "task": task, "gain": gain, "used": 1 + gain / 100}
        for task in gains
        for gain in gains[task]
    ]
    assert timed.summary(records) == [["x", "3.0 ± 3.0", "25%", "1.03", "1.10"]]
