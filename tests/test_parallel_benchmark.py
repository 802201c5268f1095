"""The simulated clock and the arithmetic behind the published speed-ups."""

import pytest

from benchmarks.parallel import summarize, time_to_converge


@pytest.mark.parametrize(("n_workers", "expected"), [(1, 15), (2, 6), (4, 3)])
def test_a_free_worker_takes_the_next_point_at_once(n_workers, expected):
    suggestions = ((value, lambda _: None) for value in [5, 4, 3, 0])
    assert time_to_converge(suggestions, float, 0, [9, 1, 2, 3], n_workers) == expected


def test_a_point_is_asked_only_when_a_worker_is_free_and_the_budget_allows():
    told, known_when_asked = [], []

    def suggestions():
        while True:
            known_when_asked.append(len(told))
            yield 1, told.append

    assert time_to_converge(suggestions(), float, 0, [1, 2, 3, 4], 2) is None
    assert known_when_asked == [0, 0, 1, 2]


def test_speedups_compare_only_the_cases_that_always_converge():
    times = {
        "a": {"1": 15, "2": 7, "4": 3, "8": 1, "16": 0},
        "b": {"1": 63, "2": 31, "4": 15, "8": 7, "16": 3},
        "c": {"1": 999, "16": None},
    }
    assert summarize(times) == [3, 2, "31 s", "2.07", "4.43", "10.33", "31.00", "3 → 2", "67%"]
