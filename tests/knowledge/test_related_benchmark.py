"""The benchmark of earlier runs, on small problems of its own."""

import numpy as np
import pytest

from benchmarks import related
from benchmarks.problems import Problem


def bowl(name, center, size=20):
    def function(point):
        return float(np.sum((point - center) ** 2))

    return Problem(name, function, np.zeros(2), np.full(2, size), "II", 0.0, budget=5)


TASKS = [bowl("a", 3), bowl("b", 3), bowl("in another space", 3, size=9)]


def test_sources_are_other_tasks_of_the_space_and_misleading_ones_are_reversed():
    (true,), (reverse,) = (related.sources_of(TASKS[0], TASKS, 0, flag) for flag in (False, True))
    assert (true[["x0", "x1"]] + reverse[["x0", "x1"]] == 20).all(axis=None)
    (winner,) = related.winners([true, true])
    assert TASKS[1](winner) == true["value"].min()


@pytest.mark.slow
def test_the_tables_have_a_row_for_each_solver():
    assert len(related.evaluations_table(TASKS[:2], 2).splitlines()) == 2 + 8
    assert related.time_table(2, 20, 4).endswith("times |")
