"""A large file is read with little work and memory, and to the same results as cell by cell."""

import random
import re
import tracemalloc
import warnings
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rbfsearch import Integer, RBFOptimizer, Real
from rbfsearch.frames import files, notation, reading

SPACE = {"x": Real(0, 2000), "n": Integer(0, 2000), "kind": ["a", "b"]}
TEXTS = ["7", "-0", "012", "0.125", "1.125", "1,125", "2,5", "1.5e+02", "1.125e+02", "1234.567"]
TEXTS += ["0.1234567", "1.234567e-07", "2000.00001", "-3.25", "9" * 17, " 4.5 ", "5%", "", "1 234"]


def outcome(path):
    optimizer = RBFOptimizer(SPACE)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            optimizer.tell_history(path)
    except ValueError as error:
        return str(error)
    return optimizer.history().to_csv(), [str(warning.message) for warning in caught]


@pytest.mark.slow
def test_the_quick_ways_agree_with_reading_each_cell(tmp_path, monkeypatch):
    rng, paths = random.Random(0), [tmp_path / f"{k}.csv" for k in range(150)]
    for path in paths:
        pool = rng.sample(TEXTS, 3)
        rows = [f"{rng.choice(pool)};3;a;{rng.choice(pool)}\n" for _ in range(rng.randint(1, 4))]
        path.write_text("x;n;kind;value\n" + "".join(rows))
    monkeypatch.setattr(files, "BLOCK_ROWS", 2)
    quick = list(map(outcome, paths))
    monkeypatch.undo()
    monkeypatch.setattr(notation, "_PLAIN", re.compile("(?!)"))
    monkeypatch.setattr(notation, "_LONG", re.compile("(?!)"))
    assert quick == list(map(outcome, paths))
    assert 20 < sum(isinstance(each, str) for each in quick) < 130


def table(n_rows, n_unused=0):
    rng = np.random.default_rng(0)
    columns = {"x": rng.random(n_rows), "n": rng.integers(9, size=n_rows), "kind": "a"}
    unused = {f"u{k}": rng.integers(9999, size=n_rows) for k in range(n_unused)}
    return pd.DataFrame(columns | {"value": rng.random(n_rows)} | unused)


@pytest.mark.parametrize("as_frame", [False, True])
def test_cells_are_parsed_once_for_each_different_one(tmp_path, monkeypatch, as_frame):
    table(500).to_csv(path := tmp_path / "table.csv")
    monkeypatch.setattr(reading, "parse_number", parse := Mock(wraps=reading.parse_number))
    optimizer = RBFOptimizer(SPACE)
    optimizer.tell_history(table(500) if as_frame else path)
    assert (optimizer.n_told, parse.call_count) == (500, 9)


def test_unused_columns_are_not_kept_in_memory(tmp_path, monkeypatch):
    table(1000, n_unused=100).to_csv(path := tmp_path / "table.csv")
    monkeypatch.setattr(files, "BLOCK_ROWS", 10)
    monkeypatch.setattr(files, "HEADER_ROWS", 2)
    tracemalloc.start()
    try:
        RBFOptimizer(SPACE).tell_history(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * path.stat().st_size


def test_a_table_of_several_blocks_is_told_whole(tmp_path):
    (frame := table(5000)).to_csv(path := tmp_path / "table.csv")
    optimizer = RBFOptimizer(SPACE)
    optimizer.tell_history(path)
    assert optimizer.history().iloc[:, :4].to_numpy().tolist() == frame.to_numpy().tolist()


def test_params_checked_by_column_are_those_that_tell_would_record():
    columns = {
        "rate": (Real(1e-3, 1, log=True), [0.5, 1.0000001, 1]),
        "dose": (Real(0, 1, step=0.1), [0.1 + 0.2, 0.7000001, 0]),
        "angle": (Real(0, 360, periodic=True), [370.3, -10, 360]),
        "count": (stats.poisson(3), [2.0, 0, 7]),
        "kind": ([True, 1, 0.25], [1, True, 0.2500001]),
        "depth": (Integer(1, 9, when={"kind": [True]}), [3, 4.0, 5]),
    }
    space = {name: variable for name, (variable, _) in columns.items()}
    cells = {name: values for name, (_, values) in columns.items()}
    by_column, by_row = RBFOptimizer(space, seed=0), RBFOptimizer(space, seed=0)
    by_column.tell_history(cells | {"value": [0, 1, 2]})
    for row in range(3):
        by_row.tell({name: values[row] for name, values in cells.items()}, row)
    assert repr(by_column.told) == repr(by_row.told)
    assert by_column.ask(2) == by_row.ask(2)
