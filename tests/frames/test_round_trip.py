"""Whatever `history` writes, `tell_history` reads back, as a frame and through each file format."""

import datetime as dt
import math
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

NAMES = ["value", "state", "cost", "step", "x", "X", "param_x", "T (K)", "T (°C)", "a b", "a,b;c"]
CONSTRAINTS = ["a", "A", "_a", "a b", "heat (K)", "0", "state", "", "two\nlines"]
CHOICES = [
    [None, "None", "NA"],
    ["", "a"],
    [True, 1, 0],
    [1.125, 1125, "sqrt"],
    ["01", "1", "1,5", "5%", "$5"],
    ["mean", "max", "pending"],
    ["=a", "'b", " c", "d\ne", '"'],
    [(1, 2), [3], {"a": None}],
    [dt.date(2024, 1, 1), dt.time(1, 30), dt.timedelta(hours=1)],
    [np.float32(0.1), np.float32(0.2)],
]
# The first pool has no number that shows which decimal mark a file uses.
POOLS = [[1.125, 12.375], [0, 1 / 3, -1e-300, 1e300, math.inf, -math.inf, None]]
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "openpyxl": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
    "xlsxwriter": lambda frame, path: frame.to_excel(path, engine="xlsxwriter", index=False),
}


def random_run(seed):
    rng = random.Random(seed)
    parent, child, number = rng.sample(NAMES, 3)
    choices = CHOICES[seed % len(CHOICES)]
    space = {
        parent: Categorical(choices),
        child: Categorical(rng.choice(CHOICES), when={parent: choices[:1]}),
        number: rng.choice([Integer(1, 5000), Real(1, 9, step=0.125), Real(1e-9, 9, log=True)]),
    }
    direction = rng.choice(["maximize", ["minimize"], ["minimize", "maximize"]])
    optimizer = RBFOptimizer(space, direction=direction, n_initial=8, seed=seed)
    names, pool = rng.sample(CONSTRAINTS, rng.randrange(3)), rng.choice(POOLS)
    for asked in optimizer.ask(8):
        values = [rng.choice(pool) for _ in direction]
        optimizer.tell(
            asked | {number: rng.choice([asked[number], asked[number], -1.125])},
            values[0] if isinstance(direction, str) else values,
            constraints={name: rng.choice([-1.125, 0, 1.125]) for name in names},
            cost=rng.choice([None, 0, 1.125]),
            asked=asked,
        )
    return optimizer


@pytest.mark.parametrize("seed", range(20))
def test_a_history_comes_back_whole(seed, tmp_path):
    run = random_run(seed)
    history = run.history()
    for name, write in {"frame": None, **WRITERS}.items():
        if write:
            write(history, tmp_path / "history.xlsx")
        again = RBFOptimizer(run.space, direction=run.direction)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of 8 rows are outside")
            again.tell_history(tmp_path / "history.xlsx" if write else history)
        # A workbook keeps 16 digits.
        pd.testing.assert_frame_equal(again.history(), history, rtol=1e-15, atol=0, obj=name)


@pytest.mark.parametrize(("choices", "writer"), [([1, "1"], "csv"), ([1, 1.0], "openpyxl")])
def test_choices_that_a_file_cannot_tell_apart_are_refused(choices, writer, tmp_path):
    optimizer = RBFOptimizer({"c": choices})
    for choice in choices:
        optimizer.tell({"c": choice}, 0)
    WRITERS[writer](optimizer.history(), path := tmp_path / "history.xlsx")
    with pytest.raises(ValueError, match=r"row 2, column 'param_c'.*could be any of"):
        RBFOptimizer({"c": choices}).tell_history(path)
