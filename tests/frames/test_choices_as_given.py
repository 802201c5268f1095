"""Choices that pandas or NumPy would convert come back as they were given, on every path."""

import datetime as dt
import io
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from rbfsearch import Categorical, RBFOptimizer, RBFSearchCV, Real, plots
from tests.adapters.test_search_cv import Bowl

STEPS = (1, 2, 3)
KINDS = {
    "date": [dt.date(2024, 1, k) for k in STEPS],
    "datetime": [dt.datetime(2024, 1, k) for k in STEPS],
    "zoned": [dt.datetime(2024, 1, 1, k, tzinfo=dt.UTC) for k in STEPS],
    "time": [dt.time(k, 30) for k in STEPS],
    "timedelta": [dt.timedelta(hours=24 * k - 47) for k in STEPS],
    "Timestamp": [pd.Timestamp(k) for k in STEPS],
    "days": [np.datetime64(k, "D") for k in STEPS],
    "years": [np.datetime64(k, "Y") for k in STEPS],
    "nanoseconds": [np.datetime64(k, "ns") for k in STEPS],
    "timedelta64": [np.timedelta64(k, "m") for k in STEPS],
    "months": [np.timedelta64(k, "M") for k in STEPS],
    "bytes": [b"a", b"a\0", b"\xff"],
    "Decimal": [Decimal("0.10"), Decimal(2), Decimal(1) / 3],
    "float32": [np.float32(k / 10) for k in STEPS],
    "float64": [np.float64(k / 7) for k in STEPS],
    "int8": [np.int8(k) for k in STEPS],
    "bool_": [np.False_, np.True_],
    "str_": [np.str_(k) for k in "abc"],
}


def assert_same(found, given):
    assert [(type(item), repr(item)) for item in found] == [(type(g), repr(g)) for g in given]


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv()), **options)


def having_told(choices):
    """An optimizer that was told each choice in turn, and then a result that has none."""
    space = {"on": [True, False], "c": Categorical(choices, when={"on": [True]}), "x": Real(0, 1)}
    optimizer = RBFOptimizer(space)
    for value, choice in enumerate(choices):
        optimizer.tell({"on": True, "c": choice, "x": value / 4}, value)
    optimizer.tell({"on": False, "x": 1}, 9)
    return optimizer


def assert_reads(frame, space, choices, **options):
    optimizer = RBFOptimizer(space, **options)
    optimizer.tell_history(frame)
    found = [params["c"] for params in optimizer.told if "c" in params]
    assert list(map(id, found)) == list(map(id, choices))


@pytest.mark.parametrize("choices", KINDS.values(), ids=KINDS)
def test_the_history_gives_choices_back_and_is_read_again(choices):
    optimizer = having_told(choices)
    history = optimizer.history()
    assert_same(history["param_c"].array[:-1], choices)
    assert_same(optimizer.pareto_front()["param_c"].array, choices[:1])
    for frame in (history, through_csv(history), through_csv(history, dtype=str)):
        assert_reads(frame, optimizer.space, choices)


@pytest.mark.parametrize(
    ("kind", "convert"),
    [
        *((kind, pd.to_datetime) for kind in ("date", "datetime", "zoned", "days", "nanoseconds")),
        *((kind, pd.to_timedelta) for kind in ("timedelta", "timedelta64")),
    ],
)
def test_times_are_read_in_the_forms_that_pandas_gives_them(kind, convert):
    optimizer = having_told(KINDS[kind])
    frame = optimizer.history()
    frame["param_c"] = convert([*KINDS[kind], None])
    for each in (frame, through_csv(frame)):
        assert_reads(each, optimizer.space, KINDS[kind])


@pytest.mark.parametrize(
    ("cell", "choice"),
    [
        ("2024-02-29", np.datetime64("2024-02-29")),
        ("2024-02-29T12:00", dt.datetime(2024, 2, 29, 12)),
        ("12:30", dt.time(12, 30)),
        ("1 days 02:00:00", dt.timedelta(hours=26)),
        ("P1DT2H", np.timedelta64(26, "h")),
        ("PT90M", dt.timedelta(hours=1.5)),
        ("PT0.25S", dt.timedelta(seconds=0.25)),
    ],
)
def test_times_are_read_from_iso_text(cell, choice):
    optimizer = RBFOptimizer({"c": [choice, dt.timedelta(0), dt.date.min]})
    optimizer.tell_history({"c": [cell], "value": [1]})
    assert optimizer.best_params["c"] is choice


def test_a_time_that_is_no_choice_is_not_taken_for_one():
    optimizer = RBFOptimizer({"c": KINDS["date"]})
    with pytest.warns(UserWarning, match="2 of 2 rows are outside"):
        optimizer.tell_history({"c": ["2024-01-02 12:00", "01/02/2024"], "value": [1, 2]})


@pytest.mark.parametrize("choices", KINDS.values(), ids=KINDS)
def test_a_search_gives_choices_back_and_its_results_are_read_again(choices):
    search = RBFSearchCV(Bowl(), {"c": choices}, cv=2, random_state=0).fit(np.zeros((4, 1)))
    tried = [params["c"] for params in search.cv_results_["params"]]
    assert sorted(map(id, tried)) == sorted(map(id, choices))
    assert search.best_params_["c"] is tried[0]
    assert_same([search.best_estimator_.c], tried[:1])
    assert_same(search.cv_results_["param_c"], tried)
    assert_same(search.optimizer_.history()["param_c"].array, tried)
    # pandas tries to convert durations, and has none of months.
    table = pd.DataFrame(search.cv_results_, dtype=object if choices is KINDS["months"] else None)
    for frame in (search.cv_results_, table, through_csv(table)):
        assert_reads(frame, {"c": choices}, tried, direction="maximize")


@pytest.mark.parametrize("kind", ["datetime", "nanoseconds", "months", "bytes", "Decimal", "int8"])
def test_plots_put_each_result_at_its_choice(kind):
    plt.switch_backend("agg")
    optimizer = having_told(KINDS[kind])
    (cut,), contour = plots.plot_slices(optimizer, "c"), plots.plot_contour(optimizer, "c", "x")
    plt.close("all")
    for ax in (cut, contour):
        (dots,) = (item for item in ax.collections if item.get_label() == "evaluated")
        assert dots.get_offsets()[:, 0].tolist() == [0, 1, 2]
        labels = [label.get_text() for label in ax.get_xticklabels()]
        assert len(set(labels)) == 3
        assert all(str(c).startswith(text[:9]) for c, text in zip(KINDS[kind], labels, strict=True))
