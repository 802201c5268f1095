"""However a table of results is mangled, it is read whole or refused with the cause."""

import datetime as dt
import io
import math
import re
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

SPACE = {
    "rate": Real(1e-3, 1, log=True),
    "kind": Categorical(["tree", None, (1, 2), 0.5, dt.date(2024, 1, 1)]),
    "depth": Integer(1, 9, when={"kind": ["tree"]}),
    "width": Categorical(range(2, 100, 2), ordered=True),
}
NUMBERS = [0, 1, -1, 0.5, 4, 1e308, -1e308, 5e-324, math.inf, -math.inf, 2**64, 10**400, 10**5000]
ODD_NUMBERS = [
    True,
    1j,
    np.complex64(1),
    np.float16(0.5),
    Fraction(1, 3),
    *map(Decimal, ["4", "sNaN", "1e999"]),
]
BLANKS = [None, math.nan, pd.NA, pd.NaT, np.ma.masked, "", " ", "NAN", "-nan"]
WORDS = ["tree", "failed", "FAIL", "pruned", "outside", "local", "1,5", "1_0", "1e999", "#REF!"]
TEXTS = ["\0", "\ud800", "a\nb", '"', "9" * 5000, "[" * 5000, "{1}", "[...]", "{1: [1j]}", "(nan,)"]
TIMES = [pd.Timestamp(0, tz="UTC"), np.datetime64(1, "ns"), np.timedelta64(4, "M"), dt.date.max]
OBJECTS = [b"\xff", [], [1, [2]], {"a": {1}}, np.zeros(2), np.zeros((2, 2)), np.array(4), object]
TIMES_AS_TEXT = ["2024-01-01 00:00", "2024-13-01", "9" * 30 + " days", "25:00"]
POOL = [*NUMBERS, *ODD_NUMBERS, *BLANKS, *WORDS, *TEXTS, *TIMES, *OBJECTS, *TIMES_AS_TEXT]
HEADERS = [
    *("rate", "param_rate", "PARAM KIND", "params_depth", "value", "value_0", "mean_test_score"),
    *("state", "step", "constraint_heat", "constraint_new", "Constraint New", "constraint__"),
    *("system_attrs_constraints", "", "\ud800", 0, None, math.nan, ("params", "rate"), ()),
]
DTYPES = [str, object, float, bool, complex, "int8", "float32", "Int64", "Float64", "string"]
DTYPES += ["category", "datetime64[ns]", "timedelta64[ns]", "Sparse[float]", "S"]

places = st.integers(0, 7)
# By position, since Hypothesis cannot print an integer of 5,000 digits.
cells = st.integers(0, len(POOL) - 1).map(lambda k: POOL[k]) | st.floats() | st.text(max_size=3)


def with_column(frame, place, change):
    frame, place = frame.copy(), place % frame.shape[1]
    frame.isetitem(place, change(frame.iloc[:, place]))
    return frame


def set_cell(frame, draw):
    def change(column):
        values = column.to_numpy(dtype=object, copy=True)
        values[draw(places) % len(values)] = draw(cells)
        return pd.Series(values, column.index, dtype=object)

    return with_column(frame, draw(places), change)


def set_dtype(frame, draw):
    dtype = draw(st.sampled_from(DTYPES))
    return with_column(frame, draw(places), lambda column: column.astype(dtype))


def set_header(frame, draw):
    headers = list(frame.columns)
    headers[draw(places) % len(headers)] = draw(st.sampled_from(HEADERS))
    return frame.set_axis(pd.Index(headers, dtype=object, tupleize_cols=False), axis=1)


def pick_columns(frame, draw):
    """Drop one or none, and repeat one or none."""
    count, dropped, repeated = frame.shape[1], draw(st.integers(-8, 7)), draw(st.integers(-8, 7))
    kept = [place for place in range(count) if place != dropped]
    return frame.iloc[:, kept + [repeated] * (0 <= repeated < count)]


def pick_rows(frame, draw):
    return frame.iloc[[place % len(frame) for place in draw(st.lists(places, max_size=12))]]


def set_index(frame, draw):
    count = len(frame)
    indexes = [[0] * count, [None] * count, pd.MultiIndex.from_product([["a"], range(count)])]
    return frame.set_axis(draw(st.sampled_from(indexes)))


def through_csv(frame, draw):
    text = frame.to_csv(index=draw(st.booleans()))
    text = text[: len(text) - draw(st.sampled_from([0, 0, 5, 30]))]
    readings = [{}, {"dtype": str}, {"keep_default_na": False}, {"header": None}, {"index_col": 0}]
    return pd.read_csv(io.StringIO(text), **draw(st.sampled_from(readings)))


MUTATIONS = [
    *[set_cell] * 4,
    set_dtype,
    set_header,
    pick_columns,
    pick_rows,
    set_index,
    through_csv,
]


@pytest.fixture(scope="module")
def clean():
    optimizer = RBFOptimizer(SPACE, n_initial=8, seed=0)
    for row, params in enumerate(optimizer.ask(8)):
        optimizer.tell(params, params["rate"] if row else None, constraints={"heat": row - 6})
    return optimizer.history()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "run.json"


def mutated(frame, draw):
    for mutation in draw(st.lists(st.sampled_from(MUTATIONS), min_size=1, max_size=4)):
        try:
            with warnings.catch_warnings(action="ignore"):
                frame = mutation(frame, draw)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            continue  # pandas itself makes no such table
    return frame


@pytest.mark.slow
@settings(max_examples=80, derandomize=True, database=None, deadline=None)
@given(data=st.data(), told_before=st.booleans())
def test_a_mutated_table_is_read_or_refused_with_the_cause(clean, path, data, told_before):
    frame = mutated(clean, data.draw)
    optimizer = RBFOptimizer(SPACE, n_initial=4, seed=0)
    optimizer.tell_history(clean[: 2 * told_before])
    before = optimizer.history()

    refusal = None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of \d+ rows are outside the space")
            warnings.filterwarnings("ignore", r"\d+ of the rows were already told|no row is told")
            optimizer.tell_history(frame)
    except ValueError as error:
        refusal = str(error)
    if refusal is not None:
        # Where it lies, what is wrong there, and after a semicolon what to do.
        assert re.match(r"(?s)(row |the columns |value is ).+; \w+", refusal), refusal
        assert len(refusal) < 1000
        assert optimizer.history().equals(before)
        return

    history = optimizer.history()
    assert len(before) <= len(history) <= len(before) + len(frame)
    optimizer.save(path)
    loaded = RBFOptimizer.load(path, space=SPACE)
    inside = history["state"] != "outside"
    results = history.columns[len(SPACE) :]
    assert loaded.history()[results].equals(history[results])
    assert [loaded.told[row] for row in history.index[inside]] == [
        optimizer.told[row] for row in history.index[inside]
    ]
    assert loaded.ask() == optimizer.ask()
