"""A save that replaces somebody else's keeps a copy and says so. One's own is silent."""

import copy
import os
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from rbfsearch import RBFOptimizer, Real, minimize

SPACE = {"x": Real(0, 1)}


@pytest.fixture
def path(tmp_path):
    told(RBFOptimizer(SPACE), 0.0).save(tmp_path / "run.json")
    return tmp_path / "run.json"


def told(optimizer, x):
    optimizer.tell({"x": x}, x)
    return optimizer


def values_in(path):
    return RBFOptimizer.load(path).history()["value"].tolist()


def copies_of(path):
    return [other for other in path.parent.iterdir() if other != path]


@pytest.mark.parametrize(
    "carried", [lambda same: same, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))]
)
def test_the_second_of_two_saves_keeps_the_first_and_warns_once(carried, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    first, second = RBFOptimizer.load(path), carried(RBFOptimizer.load(path.name))
    told(first, 0.1).save(path)
    with pytest.warns(UserWarning, match="had changed") as caught:
        told(second, 0.2).save(path)
    (kept,) = copies_of(path)
    assert (kept.name in str(caught[0].message), caught[0].filename) == (True, __file__)
    assert (values_in(kept), values_in(path)) == ([0, 0.1], [0, 0.2])
    told(second, 0.1).save(path)
    assert copies_of(path) == [kept]


def test_a_finished_run_does_not_erase_the_run_that_resumed_it(path):
    finished = minimize(lambda params: 1, SPACE, budget=2, checkpoint=path).optimizer
    told(finished, 0.25).save(path)
    minimize(lambda params: 2, SPACE, budget=4, checkpoint=path)
    with pytest.warns(UserWarning, match="had changed"):
        finished.save(path)
    assert list(map(values_in, copies_of(path))) == [[0, 1, 0.25, 2]]


def test_saves_at_the_same_moment_lose_no_result(path):
    together = threading.Barrier(4, timeout=60)

    def contribute(x):
        optimizer = told(RBFOptimizer.load(path), x)
        together.wait()
        optimizer.save(path)

    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(4) as threads:
        list(threads.map(contribute, [0.1, 0.2, 0.3, 0.4]))
    assert sorted(values_in(file)[1] for file in path.parent.iterdir()) == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_copy_has_the_mode_of_the_file_and_a_refused_save_makes_none(path):
    late = RBFOptimizer.load(path)
    told(RBFOptimizer.load(path), 0.1).save(path)
    path.chmod(0o400)
    with pytest.raises(PermissionError):
        late.save(path)
    assert copies_of(path) == []
    path.chmod(0o600)
    with pytest.warns(UserWarning, match="had changed"):
        late.save(path)
    assert [kept.stat().st_mode & 0o777 for kept in copies_of(path)] == [0o600]


def test_saving_ones_own_run_again_is_silent(path):
    optimizer = RBFOptimizer.load(path)
    told(optimizer, 0.1).save(path)
    RBFOptimizer.load(path).save(path)
    optimizer.forget(0)
    optimizer.save(path)
    path.unlink()
    told(optimizer, 0.2).save(path)
    assert (values_in(path), copies_of(path)) == ([0.1, 0.2], [])
