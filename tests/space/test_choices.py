"""Choices come back as given and stay themselves, and too many are refused unread."""

import copy
import datetime as dt
import itertools
import pickle
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rbfsearch import RBFOptimizer
from rbfsearch.space import Categorical, Real, Space

DAYS = np.arange("2024-01-01", "2024-01-06", dtype="datetime64[D]")
FIVE = {
    "days": DAYS,
    "nanoseconds": DAYS.astype("datetime64[ns]"),
    "durations": DAYS - DAYS[0],
    "months": np.arange(5).astype("timedelta64[M]"),
    "timestamps": pd.date_range("2024-01-01", periods=5),
    "zoned": pd.Series(pd.date_range("2024-01-01", periods=5, tz="UTC")),
    "dates": [dt.date(2024, 1, day) for day in range(1, 6)],
    "complex": list(np.arange(5) * 1j),
    "records": np.array(list(enumerate(DAYS)), dtype=[("n", int), ("day", DAYS.dtype)]),
    "pairs of days": np.column_stack([DAYS, DAYS + np.timedelta64(1, "D")]),
    "nested": [{"since": day} for day in DAYS],
}


class Counted(Sequence):
    """Choices that count how many of them have been read."""

    def __init__(self, length):
        self.length, self.n_read = length, 0

    def __len__(self):
        return self.length

    def __getitem__(self, index):
        self.n_read += 1
        return range(self.length)[index]


@pytest.mark.parametrize("declare", [Categorical, list, lambda given: given])
@pytest.mark.parametrize("kind", FIVE)
def test_five_choices_are_five_and_come_back_as_given(kind, declare):
    space = Space({"x": declare(FIVE[kind])})
    values = [space.decode(point)["x"] for point in space.all_points({})]
    assert sorted(map(repr, values)) == sorted(map(repr, FIVE[kind]))
    for value in values:
        assert space.accept({"x": copy.deepcopy(value)})[0]["x"] is value


@pytest.mark.parametrize("kind", ["days", "nanoseconds", "durations"])
def test_times_are_results_as_given_and_are_known_from_pandas(kind):
    choices = list(FIVE[kind])
    optimizer = RBFOptimizer({"x": Categorical(choices)}, seed=0)
    for value, cell in enumerate(pd.Series(choices)):
        optimizer.tell({"x": cell}, abs(value - 3))
    assert optimizer.exhausted
    assert optimizer.best_params["x"] is choices[3]


def test_equal_dates_count_once_in_any_order_and_can_be_parents():
    for days in ([*DAYS, *DAYS], DAYS[::-1]):
        space = Space({"day": Categorical(days), "x": Real(0, 1, when={"day": DAYS[:1]})})
        points = list(map(space.decode, space.all_points({})))
        assert [params["day"] for params in points] == list(DAYS)
        assert ["x" in params for params in points] == [True, False, False, False, False]


@pytest.mark.parametrize("pickled", [False, True])
@pytest.mark.parametrize(
    ("choices", "edit"),
    [
        ([{"units": 8}, {"units": 16}], lambda choice: choice.setdefault("rate", 0.1)),
        ([{"units": 8}, {"units": 16}], lambda choice: choice.update(units=16)),
        ([{"units": 8}, {"units": 16}], dict.clear),
        ([[8], [8, 1]], lambda choice: choice.append(1)),
        ([([1],), ([2],)], lambda choice: choice[0].pop()),
        ([np.zeros(2), np.ones(2)], lambda choice: choice.fill(1)),
    ],
)
def test_an_edited_choice_stays_the_same_choice(choices, edit, pickled):
    originals, choices = choices, copy.deepcopy(choices)
    space = Space({"x": Categorical(choices)})
    levels = [space.encode({"x": choice}).item() for choice in choices]
    for choice in choices:
        edit(choice)
    if pickled:
        space, choices = pickle.loads(pickle.dumps((space, choices)))
    for choice, original, level in zip(choices, originals, levels, strict=True):
        for told in (choice, original):
            params, point = space.accept({"x": told})
            assert params["x"] is choice
            assert point.item() == level


def test_a_copy_of_an_edited_choice_is_that_choice():
    choices = [{"weights": np.zeros(2)}, {"weights": np.ones(2)}]
    space = Space({"x": choices})
    choices[1]["rate"] = 0.1
    choices[0]["rate"] = 0.1
    assert space.accept({"x": copy.deepcopy(choices[1])})[0]["x"] is choices[1]


@pytest.mark.parametrize(("ordered", "limit"), [(False, 10_000), (True, 1_000_000)])
def test_an_endless_iterator_is_read_only_to_the_limit(ordered, limit):
    endless = itertools.count()
    with pytest.raises(ValueError, match=f"'x' has more than the limit of {limit:,} choices"):
        Space({"x": Categorical(endless, ordered=ordered)})
    assert next(endless) == limit + 1


def test_an_iterator_past_one_limit_loses_no_choice_under_the_other():
    variable = replace(Categorical(iter(range(10_005))), ordered=True)
    assert variable.choices == tuple(range(10_005))


@pytest.mark.parametrize("declare", [Categorical, lambda given: given])
def test_too_many_choices_are_refused_before_any_is_read(declare):
    legal, excessive = Counted(9_000), Counted(10**12)
    for choices in (excessive, np.broadcast_to(1.0, 10**12), pd.RangeIndex(10**12)):
        with pytest.raises(ValueError, match="'x' has more than the limit"):
            Space({"first": Categorical(legal), "x": declare(choices)})
    assert legal.n_read == excessive.n_read == 0


def test_too_many_features_are_refused_as_soon_as_they_are_counted():
    ordered, unordered = Counted(10**6), Counted(10_000)
    variables = {f"x{index}": Categorical(unordered) for index in range(200)}
    with pytest.raises(ValueError, match=r"with 'x2' .* the limit is 20,000"):
        Space({"first": Categorical(ordered, ordered=True)} | variables)
    assert ordered.n_read == 0
    assert unordered.n_read < 4 * 10_000


def test_an_endless_iterator_is_refused_unread_as_a_variable_or_a_condition():
    endless = itertools.count()
    for variable in (endless, Real(0, 1, when={"n": endless})):
        with pytest.raises((TypeError, ValueError), match="'x'"):
            Space({"n": [0, 1], "x": variable})
    assert next(endless) == 0
