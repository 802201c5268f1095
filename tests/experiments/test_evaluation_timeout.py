"""`evaluation_timeout` ends a stuck evaluation with its processes, and the run goes on."""

import math
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import psutil
import pytest

from rbfsearch import Integer, RBFOptimizer, minimize

SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(300)"]
# It starts a sleeper and exits, which leaves that without a parent.
LAUNCHER = [
    sys.executable,
    "-S",
    "-c",
    f"import subprocess as s; print(s.Popen({SLEEPER}, stdout=-3).pid)",
]


def have_ended(process_ids):
    def is_running(process_id):
        try:
            return psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(is_running, process_ids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(is_running, process_ids))


def stuck_at_one(path):
    sleeper, launcher = SLEEPER, LAUNCHER

    def function(params):
        if params["n"] == 1:
            children = [subprocess.Popen(sleeper, start_new_session=new) for new in (False, True)]
            ids = [os.getpid(), *(child.pid for child in children)]
            if os.name == "posix":  # Only a process group reaches an orphan.
                ids.append(int(subprocess.check_output(launcher)))
            path.write_text(" ".join(map(str, ids)))
            re.match("(a*)*b", "a" * 99)  # holds the interpreter's lock
        return params["n"]

    return function


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_stuck_evaluation_fails_and_leaves_no_process(n_jobs, tmp_path):
    result = minimize(
        stuck_at_one(tmp_path / "ids"),
        {"n": Integer(0, 3)},
        budget=4,
        n_jobs=n_jobs,
        evaluation_timeout=1.5,
        checkpoint=tmp_path / "run.json",
        seed=0,
    )
    history = RBFOptimizer.load(tmp_path / "run.json").history().sort_values("param_n")
    assert history["state"].tolist() == ["complete", "failed", "complete", "complete"]
    assert "ended after evaluation_timeout=1.5 seconds" in result.message
    assert have_ended(list(map(int, (tmp_path / "ids").read_text().split())))


@pytest.mark.slow
def test_an_error_elsewhere_ends_the_processes_of_a_running_evaluation(tmp_path):
    path = tmp_path / "ids"
    stuck = stuck_at_one(path)

    def function(params):
        stuck(params)
        while not path.exists() or not path.read_text():
            time.sleep(0.02)
        raise KeyError

    with pytest.raises(KeyError):
        minimize(function, {"n": Integer(0, 1)}, budget=2, n_jobs=2, evaluation_timeout=200)
    assert have_ended(list(map(int, path.read_text().split())))


@pytest.mark.slow
def test_the_start_of_a_worker_does_not_count():
    class SlowToArrive:
        def __reduce__(self):
            return eval, ("__import__('time').sleep(1) or len",)

        def __call__(self, params):
            raise AssertionError("it should have run in a worker")

    assert minimize(SlowToArrive(), {"n": [1]}, budget=1, evaluation_timeout=0.5).fun == 1


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_is_refused_before_any_evaluation(kind, tmp_path):
    options = {"budget": 2, "evaluation_timeout": 1, "checkpoint": tmp_path / "run.json"}
    with kind(1) as pool, pytest.raises(ValueError, match="give n_jobs instead"):
        minimize(sum, [(0, 1)], executor=pool, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seconds", [0, -1, math.nan, "5", True])
def test_a_bad_limit_is_refused(seconds):
    with pytest.raises(ValueError, match="evaluation_timeout is"):
        minimize(sum, [(0, 1)], budget=2, evaluation_timeout=seconds)


LEAVES_WORK_BEHIND = """
import multiprocessing, os, subprocess, sys, threading, time
from rbfsearch import minimize

def fun(x):
    ids = [os.getpid()]
    if "thread" in sys.argv:
        threading.Thread(target=time.sleep, args=[300]).start()
    if "process" in sys.argv:
        child = multiprocessing.Process(target=time.sleep, args=[300])
        child.start()
        ids.append(child.pid)
    if "program" in sys.argv:
        ids.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"]).pid)
    print(*ids)
    return 1

assert minimize(fun, [(0, 1)], budget=2, evaluation_timeout=30).fun == 1
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("left", ["thread", "process", "program"])
def test_what_an_evaluation_leaves_running_ends_with_the_run(left, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    command = [sys.executable, "-c", LEAVES_WORK_BEHIND, left]
    printed = subprocess.check_output(command, text=True, timeout=60)
    assert len(printed.splitlines()) == 2
    assert have_ended(list(map(int, printed.split())))
