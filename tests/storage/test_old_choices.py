"""A run of release 0.1.0 opens with the space that it was given, and keeps the values it had."""

import datetime as dt
import math
import pickle
import shutil

import numpy as np
import pytest

from rbfsearch import Categorical, RBFOptimizer, minimize
from tests.storage.old_choices import CHECKPOINT, PICKLE, space

AS_RELEASED = {
    "days": [dt.date(2024, 3, 1), dt.date(2024, 1, 1)],
    "ticks": [1, 30],
    "seconds": [dt.timedelta(seconds=30), dt.timedelta(seconds=1)],
    "gaps": [30, None],
    "listed": [np.timedelta64(1, "ns"), np.timedelta64(30, "ns")],
    "index": [1, 30],
    "series": [dt.datetime(2024, 3, 1), dt.datetime(2024, 1, 1)],
    "nullable": [3.0, math.nan],
    "records": [(3, 0.5), (1, 0.25)],
    "dated": [(3, dt.date(2024, 3, 1)), (1, dt.date(2024, 1, 1))],
    "repeated": [dt.date(2024, 1, 1), dt.date(2024, 1, 2), dt.date(2024, 1, 1)],
}


def unpickled():
    return pickle.loads(PICKLE.read_bytes())


def test_a_file_and_a_pickle_open_with_the_choices_that_they_had():
    loaded, twin = RBFOptimizer.load(CHECKPOINT, space=space()), unpickled()
    for optimizer in (loaded, twin):
        choices = {name: list(optimizer.space[name].choices) for name in AS_RELEASED}
        assert repr(choices) == repr(AS_RELEASED)
        assert list(optimizer.history()["value"]) == [0, 1, 2, 3]
        assert len(optimizer.pending) == 1
    assert repr(loaded.told + loaded.pending) == repr(twin.told + twin.pending)


@pytest.mark.parametrize("source", ["file", "pickle"])
def test_the_same_program_resumes_again_once_the_file_is_rewritten(source, tmp_path):
    path, old = tmp_path / "run.json", unpickled()
    old.save(path) if source == "pickle" else shutil.copy(CHECKPOINT, path)
    for budget in (5, 6):
        told = minimize(lambda params: 9, space(), budget=budget, checkpoint=path).optimizer.told
        assert len(told) == budget
        for params in told:  # A file of version 2 holds such a record and its tuple alike.
            params["dated"] = np.array(params["dated"], "i4,M8[D]").item()
        assert repr(told[:5]) == repr(old.told + old.pending)


@pytest.mark.parametrize(
    "change",
    [
        {"ticks": np.array([30, 1, 2], "M8[ns]")},
        {"series": np.array(["2024-03-01", "2024-01-02"], "M8[s]")},
        {"seconds": Categorical(np.array([1, 30], "m8[s]"), ordered=True)},
        {"repeated": [dt.date(2024, 1, day) for day in (1, 2, 2)]},
    ],
)
def test_other_times_are_still_another_space(change):
    with pytest.raises(ValueError, match=f"different space: '{next(iter(change))}'"):
        RBFOptimizer.load(CHECKPOINT, space=space() | change)
