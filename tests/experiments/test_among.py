"""`ask(among=...)` chooses from listed candidates."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

from rbfsearch import Categorical, Fidelity, Integer, Linear, RBFOptimizer, Real, SpaceExhausted

SPACE = {
    "x": Real(0, 1),
    "rate": Real(1e-3, 10, log=True),
    "n": Integer(1, 500, log=True),
    "kind": Categorical(["a", "b", "c"]),
}


def candidates(count, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": rng.random(count),
            "rate": 10 ** rng.uniform(-3, 1, count),
            "n": rng.integers(1, 501, count),
            "kind": rng.choice(["a", "b", "c"], count),
        }
    )


def loss(p):
    shape = (p["x"] - 0.3) ** 2 + np.log10(p["rate"] / 0.2) ** 2 / 9 + np.log(p["n"] / 150) ** 2 / 9
    return shape + 0.2 * (p["kind"] != "b")


@pytest.mark.parametrize("strategy", ["auto", "msrsm", "gutmann"])
def test_the_best_of_300_designs_is_found_in_a_tenth_of_them(strategy):
    rows = candidates(300).to_dict("records")
    optimizer = RBFOptimizer(SPACE, strategy=strategy, seed=0)
    for _ in range(30):
        params = optimizer.ask(among=rows)
        assert params in rows
        assert params not in optimizer.told
        optimizer.tell(params, loss(params))
    assert optimizer.best_value <= sorted(map(loss, rows))[0 if strategy == "auto" else 2]


@pytest.mark.slow
def test_batches_from_a_long_list_close_in_on_its_best_rows():
    frame, optimizer = candidates(100_000), RBFOptimizer(SPACE, seed=0)
    for _ in range(8):
        for params in optimizer.ask(5, among=frame):
            optimizer.tell(params, loss(params))
    assert len(pd.DataFrame(optimizer.told).drop_duplicates().merge(frame)) == 40
    assert (loss(frame) < optimizer.best_value).sum() < 30


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame.assign(id=range(6)).add_prefix("param_"),
        lambda frame: iter(frame.assign(id="unused").to_dict("records")),
        lambda frame: frame.to_dict("list"),
        lambda frame: pl.DataFrame(frame.to_dict("list")),
        lambda frame: pa.table(frame.to_dict("list")),
    ],
)
def test_each_row_comes_once_with_its_own_values(form):
    frame, optimizer = candidates(5), RBFOptimizer(SPACE, seed=0)
    frame, rows = pd.concat([frame, frame[:1]]), frame.to_dict("records")
    optimizer.tell(rows[1], 0.5)
    optimizer.mark_pending(rows[2])
    batch = optimizer.ask(9, among=form(frame))
    assert sorted(batch, key=rows.index) == [rows[0], *rows[3:]]
    assert {type(params["n"]) for params in batch} == {int}
    with pytest.raises(SpaceExhausted, match="every row of among"):
        optimizer.ask(among=form(frame))


def test_blanks_stand_for_inactive_variables_and_for_none():
    space = {
        "kind": ["a", "b"],
        "depth": Categorical([3, None, (1, 2)], when={"kind": ["a"]}),
        "x": Real(0, 1, when={"kind": ["b"]}),
        "scale": stats.gamma(2),
    }
    rows = [
        {"kind": "a", "depth": None, "scale": 1.0},
        {"kind": "a", "depth": (1, 2), "scale": 2.0},
        {"kind": "b", "x": 0.5, "scale": 3.0},
    ]
    for among in (rows, pd.DataFrame(rows)):
        assert sorted(RBFOptimizer(space).ask(3, among=among), key=rows.index) == rows


def test_rules_limits_and_fixed_values_narrow_the_list():
    space = {"a": Integer(0, 9), "b": Integer(0, 9), "room": Real(0, 40)}
    rows = [{"a": a, "b": b} for a in range(10) for b in range(10)]
    options = {"linear": Linear({"a": 1, "b": 1}, low=9, high=9), "feasible": lambda p: p["a"] > 5}
    batch = RBFOptimizer(space, **options).ask(20, among=rows, fixed={"room": 21.5})
    assert sorted(tuple(p.values()) for p in batch) == [(a, 9 - a, 21.5) for a in range(6, 10)]
    with pytest.raises(ValueError, match="no row of among agrees"):
        RBFOptimizer(space, **options).ask(among=rows[:5], fixed={"room": 20})
    with pytest.raises(ValueError, match="refused every row"):
        RBFOptimizer(space, **options).ask(among=rows[:50], fixed={"room": 20})


@pytest.mark.parametrize("options", [{"noisy": True}, {"direction": ["minimize", "maximize"]}, {}])
def test_every_mode_stays_on_the_list(options):
    space, frame = SPACE | ({} if options else {"epochs": Fidelity(1, 9)}), candidates(60)
    rows = (frame if options else frame.assign(epochs=[1, 3, 9] * 20)).to_dict("records")
    optimizer = RBFOptimizer(space, seed=0, **options)
    for _ in range(25):
        params = optimizer.ask(among=rows)
        assert params in rows
        value = [loss(params), params["x"]] if "direction" in options else loss(params)
        optimizer.tell(params, value, constraints=[params["x"] - 0.9])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda rows: [*rows, rows[0] | {"x": 1.5}], "row 3 of among, 'x' got 1.5"),
        (lambda rows: [*rows, rows[0] | {"n": 2.5}], "row 3 of among, 'n' got 2.5"),
        (lambda rows: [*rows, rows[0] | {"x": True}], "row 3 of among, 'x' got True"),
        (lambda rows: [rows[0] | {"kind": "d"}], "row 0 of among, 'kind' got 'd'"),
        (lambda rows: pd.DataFrame(rows).drop(columns="n"), "row 0 of among lacks 'n'"),
        (lambda rows: [[0.5, 1, 1, "a"]], "among holds a list"),
        (lambda rows: "designs.csv", "give a list of dicts"),
    ],
)
def test_a_bad_list_is_refused_and_changes_nothing(change, complaint):
    optimizer = RBFOptimizer(SPACE, seed=0)
    twin = pickle.loads(pickle.dumps(optimizer))
    with pytest.raises(ValueError, match=complaint):
        optimizer.ask(among=change(candidates(3).to_dict("records")))
    assert optimizer.ask() == twin.ask()


def test_an_empty_list_is_exhausted():
    with pytest.raises(SpaceExhausted):
        RBFOptimizer(SPACE).ask(among=[])


@pytest.mark.parametrize("low", [0, 1])
@pytest.mark.parametrize("strategy", ["auto", "msrsm"])
def test_a_row_is_offered_if_and_only_if_its_result_would_be_feasible(low, strategy):
    space, rng = dict.fromkeys("abc", Real(0, 1)), np.random.default_rng(0)
    options = {"linear": Linear(dict.fromkeys(space, 1), low=low, high=1), "strategy": strategy}
    shares = rng.dirichlet(np.ones(3), 30) * rng.choice([1, 1, 1.004, 0.985, 1.015], (30, 1))
    rows = [dict(zip(space, row, strict=True)) for row in shares.round(3).tolist()]
    rows += [dict.fromkeys(space, 0.333), {"a": 0.334, "b": 0.333, "c": 0.334}]
    judge, optimizer = RBFOptimizer(space, **options), RBFOptimizer(space, seed=0, **options)
    for row in rows:
        judge.tell(row, 0)
    feasible = [rows[index] for index in judge.history().query("state == 'complete'").index]
    for _ in feasible:
        optimizer.tell(params := optimizer.ask(among=rows), params["a"])
    assert sorted(optimizer.told, key=rows.index) == feasible
    assert "random" not in set(optimizer.history()["step"])
    with pytest.raises(SpaceExhausted, match="or breaks a limit"):
        optimizer.ask(among=rows)


def test_a_rule_judges_a_row_by_its_own_digits():
    levels = [round(0.1 * k, 1) for k in range(1, 100)]
    optimizer = RBFOptimizer(
        {"x": Real(0.1, 10, log=True)}, feasible=lambda p: p["x"] in levels, seed=0
    )
    for _ in range(12):
        params = optimizer.ask(among=[{"x": x} for x in levels])
        optimizer.tell(params, (params["x"] - 3) ** 2)
    assert optimizer.best_params == {"x": 3}
