"""A saved or pickled run carries on exactly as an unbroken one."""

import json
import math
import os
import pickle
import subprocess
import sys
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pytest
from scipy import stats
from sklearn.svm import SVC

from rbfsearch import MSRSM, Categorical, Gutmann, Integer, RBFOptimizer, Real, minimize
from rbfsearch.common.arrays import Floats
from rbfsearch.storage.state import decode_tree, encode_tree

SPACE = {
    "x": Real(-1, 2),
    "rate": Real(1e-3, 1, log=True),
    "kind": Categorical(["tree", None, (1, 2)]),
    "depth": Integer(1, 9, when={"kind": ["tree"]}),
}


def loss(params):
    if params["x"] > 1.6:
        return math.nan
    return (params["x"] - 0.3) ** 2 + params["rate"] + abs(params.get("depth", 5) - 4)


def rule(params):
    return params["x"] + params["rate"] > -0.5


def drive(optimizer, interrupt, *, lag, constrained=False, steps=32):
    """Keep `lag` points pending, and pass through `interrupt` between any two calls."""
    waiting, asked = [], []
    for _ in range(steps):
        waiting.append(optimizer.ask())
        asked.append(waiting[-1])
        optimizer = interrupt(optimizer)
        if len(waiting) > lag:
            params = waiting.pop(len(asked) % len(waiting))
            several = isinstance(optimizer.direction, list)
            optimizer.tell(
                params,
                (loss(params), params["x"]) if several else loss(params),
                constraints={"heat": 0.4 - params["x"]} if constrained else None,
            )
            optimizer = interrupt(optimizer)
    return asked, optimizer.pending, optimizer.history().to_csv()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "style"),
    [
        ({}, {"lag": 0, "steps": 50}),
        ({"budget": 32}, {"lag": 3}),
        ({"strategy": "msrsm"}, {"lag": 0}),
        ({"strategy": MSRSM(kernel="cubic", refinement_frequency=1)}, {"lag": 2}),
        ({"strategy": Gutmann(refinement_frequency=1), "direction": "maximize"}, {"lag": 1}),
        ({"noisy": True, "n_initial": 4}, {"lag": 1, "steps": 20}),
        ({"feasible": rule}, {"lag": 1, "constrained": True}),
        ({"direction": ["minimize", "maximize"]}, {"lag": 2, "constrained": True, "steps": 20}),
    ],
)
def test_interruptions_change_nothing(options, style, tmp_path):
    def through_a_file(optimizer):
        optimizer.save(tmp_path / "run")
        return RBFOptimizer.load(tmp_path / "run", feasible=options.get("feasible"))

    unbroken, saved, pickled = (
        drive(RBFOptimizer(SPACE, seed=3, **options), interrupt, **style)
        for interrupt in (
            lambda same: same,
            through_a_file,
            lambda o: pickle.loads(pickle.dumps(o)),
        )
    )
    assert saved == unbroken
    assert pickled == unbroken


@pytest.mark.slow
def test_a_new_process_carries_on(tmp_path):
    optimizer = minimize(loss, SPACE, budget=25, seed=0).optimizer
    pending = optimizer.ask()
    optimizer.save(tmp_path / "run")
    script = f"""
import rbfsearch
optimizer = rbfsearch.RBFOptimizer.load("run")
optimizer.tell({pending!r}, 0.5)
print(optimizer.pending, optimizer.ask(3))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    optimizer.tell(pending, 0.5)
    assert printed.strip() == f"[] {optimizer.ask(3)}"


KILLER = """
import os, random, signal, time
from rbfsearch import RBFOptimizer, minimize

def run(fun, checkpoint):
    return minimize(fun, [(-1, 2)] * 2, budget=40, seed=0, checkpoint=checkpoint).optimizer

def bowl(x):
    return x @ x

random.seed(0)
kept = kills = 0
while kept < 40:
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        run(lambda x: os.write(writer, b".") and bowl(x), "run")
        os._exit(0)
    os.close(writer)
    with open(reader, "rb", buffering=0) as pipe:
        started = len(pipe.read(1)) + (len(pipe.read(1)) if kills % 2 else 0)
        time.sleep(random.uniform(0, 0.004))
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        started += len(pipe.read())
    before, kept, kills = kept, RBFOptimizer.load("run").n_told, kills + 1
    assert started and before + started - 1 <= kept <= before + started
assert RBFOptimizer.load("run").history().equals(run(bowl, None).history())
print(kills)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks, to spare an import for each kill")
def test_kills_at_any_moment_cost_only_the_evaluation_under_way(tmp_path):
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", KILLER]
    assert int(subprocess.check_output(command, cwd=tmp_path, env=one_thread, timeout=300)) > 1


def reloaded(optimizer, folder, **arguments):
    optimizer.save(folder / "run")
    json.loads((folder / "run").read_text(), parse_constant=pytest.fail)
    return RBFOptimizer.load(folder / "run", **arguments)


def test_plain_variables_and_values_need_no_space(tmp_path):
    choices = [True, 1, 1.0, "1", None, (1, [2]), {0: "é", "object": ()}, math.inf, 2**70]
    space = {
        "choice": Categorical(choices),
        "size": range(0, 10**9, 5),
        "grid": Real(0, 1, step=0.1, when={"choice": [(1, [2]), True]}),
        "wide": Integer(np.int64(1), 2**62, log=True),
    }
    optimizer = RBFOptimizer(space | {"gamma": stats.gamma(2, scale=3)}, seed=0)
    for choice, value in zip(choices, [math.inf, -math.inf, None, *range(6)], strict=True):
        optimizer.tell(optimizer.ask(fixed={"choice": choice}), value)
    loaded = reloaded(optimizer, tmp_path)
    assert loaded.space["choice"] == space["choice"]
    assert repr(loaded.history().to_dict()) == repr(optimizer.history().to_dict())
    assert loaded.ask(2) == optimizer.ask(2)


def objects():
    return {
        "model": Categorical([SVC(C=2), SVC(C=3), lambda: 1, lambda: 2, {"inner": SVC()}]),
        "count": stats.rv_discrete(values=([1, 5, 9], [0.2, 0.3, 0.5])),
    }


def test_other_choices_come_from_the_given_space(tmp_path):
    old, new = objects(), objects()
    optimizer = RBFOptimizer(old)
    for value, model in enumerate(old["model"].choices):
        optimizer.tell({"model": model, "count": 5}, value)
    models = reloaded(optimizer, tmp_path, space=new).history()["param_model"]
    assert list(map(id, models)) == list(map(id, new["model"].choices))
    with pytest.raises(ValueError, match=r"SVC\(C=2\).*space="):
        RBFOptimizer.load(tmp_path / "run")
    new["model"].choices[0].set_params(C=9)
    with pytest.raises(ValueError, match="different space: 'model'"):
        RBFOptimizer.load(tmp_path / "run", space=new)


def test_a_checkpoint_outlasts_an_objective_that_alters_its_choices(tmp_path):
    def fun(params):
        return 1 if callable(params["model"]) else params["model"].set_params(tol=0.5).C

    for budget in (2, 3):
        space = {"model": Categorical(objects()["model"].choices[:3])}
        assert minimize(fun, space, budget=budget, checkpoint=tmp_path / "run").nfev == budget


def test_the_order_of_variables_and_unordered_choices_is_no_difference(tmp_path):
    optimizer = minimize(loss, SPACE, budget=9).optimizer
    shuffled = dict(reversed((SPACE | {"kind": Categorical([None, (1, 2), "tree"])}).items()))
    assert reloaded(optimizer, tmp_path, space=shuffled).ask() == optimizer.ask()


def test_a_rule_is_not_silently_dropped(tmp_path):
    with pytest.raises(ValueError, match="feasible="):
        reloaded(RBFOptimizer(SPACE, feasible=rule), tmp_path)


def test_a_point_told_with_rounded_digits_stays_taken(tmp_path):
    optimizer = RBFOptimizer({"x": Real(0, 1 / 3)}, seed=0)
    optimizer.tell({"x": round(optimizer.ask()["x"], 4)}, 1)
    optimizer.save(tmp_path / "first")
    RBFOptimizer.load(tmp_path / "first").save(tmp_path / "second")
    assert '"asked"' in (tmp_path / "first").read_text()
    assert (tmp_path / "second").read_text() == (tmp_path / "first").read_text()


@dataclass
class Leaf:
    matrix: Annotated[Floats, "grid"]
    radius: Annotated[float, "size"] = math.inf


@dataclass
class Tree:
    leaves: Annotated[list[Leaf | None], "leaves"]
    pair: Annotated[tuple[int, str], "pair"] = (1, "nan")
    counts: Annotated[dict[int, bool], "counts"] = field(default_factory=dict)


def test_a_working_state_comes_back_bit_for_bit():
    matrix = np.asfortranarray([[0.1, math.nan, -0.0], [5e-324, 2, 3]])
    tree = Tree([Leaf(matrix), None, Leaf(np.empty((0, 2)), np.float64(2))], counts={3: np.True_})
    copy = decode_tree(json.loads(json.dumps(encode_tree(tree), allow_nan=False)), Tree)
    assert (copy.pair, copy.counts, copy.leaves[1]) == ((1, "nan"), {3: True}, None)
    first, _, last = copy.leaves
    assert first.matrix.tobytes("A") == matrix.tobytes("A")
    assert first.matrix.flags.writeable
    assert (first.radius, last.radius, last.matrix.shape) == (math.inf, 2, (0, 2))


@pytest.mark.parametrize("change", [{"new": 1}, {"pair": [1]}, {"leaves": [3]}, {"counts": []}])
def test_a_working_state_of_another_shape_is_noticed(change):
    with pytest.raises(ValueError, match=r"expected|shorter|longer"):
        decode_tree(encode_tree(Tree([])) | change, Tree)
