"""Each short example runs and ends with a sound answer."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """A function that runs an example in an empty directory and returns its variables."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


@pytest.mark.slow
def test_ask_tell(example):
    best = example("ask_tell.py")["optimizer"].best_params
    assert best["waveform"] == "sine"
    assert best["frequency"] == pytest.approx(1.3, abs=0.05)


@pytest.mark.slow
def test_optuna_study(example):
    assert example("optuna_study.py")["study"].best_value > 0.95


@pytest.mark.slow
def test_sklearn_search(example):
    search = example("sklearn_search.py")["search"]
    assert search.best_score_ > search.cv_results_["mean_test_score"][0] + 0.2


@pytest.mark.slow
def test_retune(example):
    found = example("retune.py")
    assert found["retuned"].best_score_ > max(found["afresh"].best_score_, 0.93)


@pytest.mark.slow
def test_simulator_survives_crashes_and_resumes(example):
    first = example("simulator.py")["result"]
    assert set(first.optimizer.history()["state"]) == {"complete", "failed"}
    assert first.fun < 0.5
    again = example("simulator.py")["result"]
    assert (again.nfev, again.x) == (40, first.x)


@pytest.mark.slow
def test_constrained_design(example):
    # The deflection limit and the rule are both active at the optimum: 64 width^4 = 8e-5.
    lightest = 7850 * 2.0 * 4 * (8e-5 / 64) ** 0.5
    assert lightest * (1 - 1e-9) <= example("constrained_design.py")["result"].fun < lightest * 1.05


@pytest.mark.slow
def test_two_objectives(example):
    front = example("two_objectives.py")["front"]
    assert len(front) >= 5
    assert front["value_0"].is_monotonic_increasing
    assert Path("front.png").exists()


def test_by_hand(example):
    planned = example("by_hand.py")["optimizer"].pending
    assert example("by_hand.py")["optimizer"].pending == planned
    with pytest.raises(SystemExit, match="Give 3 results"):
        example("by_hand.py", "61.5")
    optimizer = example("by_hand.py", "61.5", "failed", "70")["optimizer"]
    assert (optimizer.best_params, optimizer.best_value) == (planned[2], 70)
    assert (optimizer.n_told, len(optimizer.pending)) == (3, 3)


@pytest.mark.slow
def test_epochs(example):
    found = example("epochs.py")
    # Ten full trainings would have used up the epochs.
    assert min(len(found["trainings"]), len(found["study"].trials)) > 10
    assert max(found["optimizer"].best_value, found["study"].best_value) < 0.3
