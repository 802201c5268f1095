"""Where `minimize` runs evaluations: in the calling thread, in processes or on an executor."""

# ruff: noqa: D102  (overrides inherit their docstrings)

from __future__ import annotations

import multiprocessing
import os
import sys
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from joblib import cpu_count
from joblib.externals import loky

from rbfsearch.common.validation import read_count, refusal
from rbfsearch.driver.objective import Failure
from rbfsearch.driver.subprocesses import Parent, ScriptTask, prepare_worker

Task = Callable[[], Any]

# Bounds every blocking wait, so that a cluster's growth and (on Windows) Ctrl-C are noticed.
POLL_SECONDS = 0.25

_THREAD_LIMIT_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Workers(ABC):
    """What the loop of `minimize` needs from whatever evaluates its points."""

    # Whether evaluations may run on other threads of this process.
    may_use_threads = False

    @abstractmethod
    def capacity(self) -> int:
        """Return how many tasks to keep running."""

    @abstractmethod
    def submit(self, task: Task) -> Future[Any]:
        """Start a task."""

    def died(self, error: BaseException) -> bool:
        """Tell whether a task's error means that its worker was lost."""
        return False

    def failure_of(self, future: Future[Any]) -> tuple[Failure, float | None] | None:
        """Return the failure and any seconds that it took, if a done task's worker was lost."""
        error = future.exception()
        if error is None or not self.died(error):
            return None
        return Failure("its worker died"), None

    def end_overdue(self) -> None:
        """End the tasks that have run out of time, if there is a limit."""
        return

    def abandon(self, futures: Collection[Future[Any]], *, will_wait: bool) -> list[Future[Any]]:
        """Stop these tasks, and return the ones that cannot be stopped.

        `will_wait` says whether the caller is going to wait for the tasks that are returned.
        """
        return [future for future in futures if not future.cancel()]

    def close(self) -> None:
        """End every process that was started here."""
        return


class CallingThread(Workers):
    """The calling thread, where debuggers and closures work as usual."""

    def capacity(self) -> int:
        return 1

    def submit(self, task: Task) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(task())
        return future


class Processes(Workers):
    """Loky processes, each in a pool of its own.

    A pool fails all its tasks when one of its processes dies. With one process per pool, a death
    costs one evaluation, and it is known which point caused it.
    """

    def __init__(self, n_jobs: int, *, own_group: bool = False) -> None:
        self._n_jobs, self._own_group = n_jobs, own_group
        self._latest_task: dict[Any, Future[Any]] = {}  # by pool

    def capacity(self) -> int:
        return self._n_jobs

    def submit(self, task: Task) -> Future[Any]:
        return self._send(task)

    def _send(self, task: Task) -> Future[Any]:
        idle = (pool for pool, future in self._latest_task.items() if future.done())
        pool = next(idle, None) or self._new_pool()
        try:
            future: Future[Any] = pool.submit(ScriptTask(task))
        except BrokenProcessPool:
            del self._latest_task[pool]
            pool.shutdown()
            return self._send(task)
        self._latest_task[pool] = future
        return future

    def died(self, error: BaseException) -> bool:
        return _is_death(error)

    def abandon(self, futures: Collection[Future[Any]], *, will_wait: bool) -> list[Future[Any]]:
        self.close()
        return []

    def close(self) -> None:
        latest_task, self._latest_task = self._latest_task, {}
        with ThreadPoolExecutor(self._n_jobs) as threads:  # an interpreter takes a while to exit
            list(threads.map(_shut_down, latest_task, latest_task.values()))

    def _new_pool(self) -> Any:
        share = str(max(1, cpu_count() // self._n_jobs))
        limits = {name: os.environ.get(name, share) for name in _THREAD_LIMIT_VARIABLES}
        return loky.ProcessPoolExecutor(
            1, initializer=prepare_worker, initargs=(Parent.here(), self._own_group), env=limits
        )


def _shut_down(pool: Any, latest_task: Future[Any]) -> None:
    # Loky's manager thread crashes if it is told to kill a task that it has not handed out yet.
    while not (latest_task.running() or latest_task.done()):
        wait([latest_task], timeout=0.001)
    pool.shutdown(kill_workers=not latest_task.done())


def _is_death(error: BaseException) -> bool:
    """Tell a pool that lost a process from one that is passing on a Python error.

    A Python error, from unpickling or from a pool inside the objective, has its traceback as the
    cause. A lost process has no cause, or from Python 3.15 a cause that gives the exit code.
    """
    return isinstance(error, BrokenProcessPool) and "Traceback" not in str(error.__cause__)


class UserExecutor(Workers):
    """The user's `concurrent.futures` executor, which is left running."""

    may_use_threads = True

    def __init__(self, executor: Any, n_jobs: int | None) -> None:
        self._executor = executor
        # An executor has no public size, but the standard library and loky both use this name.
        self._n_jobs = n_jobs or int(getattr(executor, "_max_workers", None) or 1)
        self._fallback = Processes(self._n_jobs)

    def capacity(self) -> int:
        return self._n_jobs

    def submit(self, task: Task) -> Future[Any]:
        try:
            future: Future[Any] = self._executor.submit(task)
        except BrokenProcessPool:
            # A pool that lost a process refuses all further work. Our own processes take over,
            # unless the pool has an initializer, on which the objective may rely.
            if getattr(self._executor, "_initializer", None) is not None:
                raise
            self._executor = self._fallback
            return self.submit(task)
        return future

    def died(self, error: BaseException) -> bool:
        return not isinstance(self._executor, ThreadPoolExecutor) and _is_death(error)

    def abandon(self, futures: Collection[Future[Any]], *, will_wait: bool) -> list[Future[Any]]:
        self.close()
        return super().abandon(futures, will_wait=will_wait)

    def close(self) -> None:
        self._fallback.close()


class DaskCluster(Workers):
    """The threads of a Dask cluster, however many it has at the moment."""

    may_use_threads = True

    def __init__(self, client: Any, executor: Any, n_jobs: int | None) -> None:
        self._client = client
        self._executor = executor
        self._n_jobs = n_jobs
        self._keys: WeakKeyDictionary[Future[Any], str] = WeakKeyDictionary()

    def capacity(self) -> int:
        # A cluster that scales on demand starts no worker until a task is waiting.
        return self._n_jobs or max(1, sum(self._client.nthreads().values()))

    def submit(self, task: Task) -> Future[Any]:
        # With a key made from the task, Dask would give one result to both replicates of a point.
        key = f"evaluate-{uuid.uuid4().hex}"
        future: Future[Any] = self._executor.submit(task, key=key)
        self._keys[future] = key
        return future

    def died(self, error: BaseException) -> bool:
        return isinstance(error, sys.modules["distributed"].KilledWorker)

    def abandon(self, futures: Collection[Future[Any]], *, will_wait: bool) -> list[Future[Any]]:
        # Dask accepts `cancel` for a task under way, which then runs on and loses its result.
        waiting = list(futures)
        if will_wait and (waiting := self._unstarted(waiting)):
            wait(waiting, POLL_SECONDS)  # A task may be just starting, or just ending.
            waiting = self._unstarted(waiting)
        super().abandon(waiting, will_wait=will_wait)
        return [future for future in futures if not future.cancelled()]

    def _unstarted(self, futures: list[Future[Any]]) -> list[Future[Any]]:
        started: set[str] = set()
        with suppress(Exception):  # A cluster that is gone will finish nothing.
            started.update(*self._client.call_stack().values())
            started.update(*self._client.has_what().values())
        return [future for future in futures if self._keys[future] not in started]


def as_workers(executor: Any, n_jobs: Any) -> Workers:
    """Turn the `executor` and `n_jobs` arguments of `minimize` into workers."""
    remedy = "a number of workers, or -1 for one on each core"
    count = 1 if n_jobs is None else read_count("n_jobs", n_jobs, remedy=remedy)
    if count == 0:
        raise refusal("n_jobs", n_jobs, remedy)
    if executor is None:
        count = count if count > 0 else cpu_count() + 1 + count
        if count > 1 and multiprocessing.current_process().daemon:
            warnings.warn(
                f"n_jobs is {n_jobs!r}, but a daemonic process cannot start others, so the "
                "evaluations run one at a time; give n_jobs=1, or an executor",
                stacklevel=3,
            )
            return CallingThread()
        return Processes(count) if count > 1 else CallingThread()

    limit = count if count > 1 else None
    if distributed := sys.modules.get("distributed"):  # It is loaded if there is a client.
        if isinstance(executor, distributed.Client):
            return DaskCluster(executor, executor.get_executor(), limit)
        if isinstance(executor, distributed.cfexecutor.ClientExecutor):
            return DaskCluster(executor._client, executor, limit)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            f"executor is {executor!r}; give a concurrent.futures executor, such as "
            "ThreadPoolExecutor(4), or a Dask Client"
        )
    return UserExecutor(executor, limit)
