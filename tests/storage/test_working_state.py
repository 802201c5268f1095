"""A working state that earlier code saved under today's revision is still taken up, whole.

If this fails, files have lost their exact resume. Undo that, or raise the strategy's `revision` and
rewrite the samples by running this module.
"""

import json
import logging
from pathlib import Path

import pytest

from rbfsearch import MSRSM, Gutmann, RBFOptimizer, Real

FOLDER = Path(__file__).with_name("working_states")
# Each sample's strategy, and the step that is pending in it, which needs most of the state.
SAMPLES = {
    "auto": ("auto", "restart"),
    "msrsm": (MSRSM(), "refinement"),
    "gutmann": (Gutmann(refinement_frequency=1), "refinement"),
}


def valley(x, y):
    return (x - 0.3) ** 2 + 3 * (y - x**2) ** 2


@pytest.mark.parametrize("name", SAMPLES)
def test_a_saved_state_is_taken_up_and_written_back_unchanged(name, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "rbfsearch"):
        optimizer = RBFOptimizer.load(FOLDER / f"{name}.json")
    assert caplog.messages == []
    optimizer.save(tmp_path / "run.json")
    old, new = (json.loads(p.read_text()) for p in (FOLDER / f"{name}.json", tmp_path / "run.json"))
    assert new["working_state"] == old["working_state"]
    for params in optimizer.pending + optimizer.ask(3):
        optimizer.tell(params, valley(**params))
    assert optimizer.history()["step"].iloc[-4] == SAMPLES[name][1]


@pytest.mark.parametrize(
    "change", [{"revision": 10**6}, {"state": {"trees": [1]}}, {"digest": "of other results"}]
)
def test_a_state_that_does_not_fit_is_dropped_with_a_note_and_nothing_else(
    change, tmp_path, caplog
):
    document = json.loads((FOLDER / "auto.json").read_text())
    document["working_state"].update(change)
    (tmp_path / "run.json").write_text(json.dumps(document))
    with caplog.at_level(logging.INFO, "rbfsearch"):
        optimizer = RBFOptimizer.load(tmp_path / "run.json")
    assert "starts afresh" in caplog.text
    intact = RBFOptimizer.load(FOLDER / "auto.json")
    assert optimizer.history().equals(intact.history())
    assert optimizer.pending == intact.pending
    assert len(optimizer.ask(3)) == 3


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, (strategy, step) in SAMPLES.items():
        optimizer = RBFOptimizer({"x": Real(0, 1), "y": Real(0, 1)}, strategy=strategy, seed=0)
        while (optimizer.history()["step"] == step).sum() < (5 if name == "auto" else 1):
            params = optimizer.ask()
            optimizer.save(FOLDER / f"{name}.json")
            optimizer.tell(params, valley(**params))
