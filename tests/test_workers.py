"""`minimize` with real processes, real deaths and real signals."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import psutil
import pytest

from rbfsearch import Integer, RBFOptimizer, minimize

SPACE = {"n": Integer(0, 5)}
PATIENCE = 120  # seconds before a test that would otherwise hang fails

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def alive(process_id):
    try:
        return psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def worker_ids(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]


@pytest.mark.slow
def test_a_death_costs_one_evaluation_and_no_worker_outlives_the_run(tmp_path):
    class Unpicklable(Exception):
        def __init__(self, code, reason):
            super().__init__(f"{code} {reason}")

    def fun(params):
        (tmp_path / f"{os.getpid()}.pid").touch()
        if params["n"] == 2:
            os._exit(1)
        if params["n"] == 4:
            raise Unpicklable(4, "diverged")
        return params["n"]

    result = minimize(fun, SPACE, budget=6, n_jobs=2, catch=Unpicklable)
    history = result.optimizer.history()
    assert sorted(history.query("state == 'failed'")["param_n"]) == [2, 4]
    assert sorted(history["value"].dropna()) == [0, 1, 3, 5]
    assert len(worker_ids(tmp_path)) >= 2
    assert not any(map(alive, worker_ids(tmp_path)))


@pytest.mark.slow
def test_an_error_kills_the_other_workers(tmp_path):
    def fun(params):
        (tmp_path / f"{os.getpid()}.pid").touch()
        if params["n"] == 0:
            time.sleep(2 * PATIENCE)
        while params["n"] == 1 and len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        return 1 / (params["n"] - 1)

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, {"n": Integer(0, 1)}, budget=2, n_jobs=2)
    assert len(caught.value.optimizer.pending) == 2
    assert not any(map(alive, worker_ids(tmp_path)))


def exit_at_two(params):
    return os._exit(1) if params["n"] == 2 else params["n"]


@pytest.mark.slow
def test_the_run_outlives_the_users_broken_pool(tmp_path):
    optimizer = RBFOptimizer(SPACE)
    optimizer.mark_pending({"n": 2})
    optimizer.save(tmp_path / "run")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = minimize(exit_at_two, SPACE, budget=3, executor=pool, checkpoint=tmp_path / "run")
    assert result.optimizer.history()["state"].tolist() == ["failed", "complete", "complete"]


STARTS_PROCESSES = """
import multiprocessing, warnings
from concurrent.futures import ProcessPoolExecutor


class Square:
    def of(self, n):
        return n * n


def fun(params):
    if params["method"] == "spawn":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(Square().of, 2).result()
    with multiprocessing.Pool(1) as pool:
        return pool.apply_async(Square().of, [3]).get(60)


def in_a_daemon():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nfev = minimize(sum, [(0, 1)], budget=2, n_jobs=2).nfev
    return nfev, sum("daemonic" in str(warning.message) for warning in caught)


if __name__ == "__main__":
    from rbfsearch import minimize

    with multiprocessing.get_context("fork").Pool(1) as daemon:
        print(daemon.apply(in_a_daemon))
    result = minimize(fun, {"method": ["spawn", "default"]}, budget=2, n_jobs=2)
    print(sorted(result.optimizer.history()["value"]))
"""


@pytest.mark.slow
@posix_only
def test_a_script_may_start_processes_in_its_function_and_run_in_a_daemon(tmp_path):
    (tmp_path / "script.py").write_text(STARTS_PROCESSES)
    command = [sys.executable, "script.py"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=PATIENCE)
    assert printed.splitlines() == ["(2, 1)", "[4.0, 9.0]"]


HANGS_AFTER_THREE = """
import os, pathlib, signal, time
from rbfsearch import Real, minimize

def fun(params):
    if os.path.exists("hang"):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        time.sleep(300)
    return params["x"]

def callback(result):
    if result.nfev == 3:
        pathlib.Path("hang").touch()

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    minimize(fun, {"x": Real(0, 1)}, budget=99, n_jobs=2, checkpoint="run", callback=callback)
except KeyboardInterrupt as interrupt:
    print(interrupt.optimizer.n_told)
"""


@pytest.fixture
def hanging_run(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", HANGS_AFTER_THREE]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as process:
        try:
            eventually(lambda: len(worker_ids(tmp_path)) == 2)
            yield process
        finally:
            process.kill()


@pytest.mark.slow
@posix_only
def test_ctrl_c_keeps_the_results_and_leaves_no_worker(hanging_run, tmp_path):
    os.killpg(hanging_run.pid, signal.SIGINT)  # a terminal signals the workers too
    printed, complaints = hanging_run.communicate(timeout=PATIENCE)
    assert int(printed) == RBFOptimizer.load(tmp_path / "run").n_told >= 3
    assert complaints == ""
    assert not any(map(alive, worker_ids(tmp_path)))


@pytest.mark.slow
def test_workers_leave_when_the_run_is_killed(hanging_run, tmp_path):
    hanging_run.kill()
    eventually(lambda: not any(map(alive, worker_ids(tmp_path))))
    assert RBFOptimizer.load(tmp_path / "run").n_told >= 3
