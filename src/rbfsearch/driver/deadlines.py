"""Worker processes that are ended, with all that they started, when an evaluation overruns."""

# ruff: noqa: D102  (overrides inherit their docstrings)

from __future__ import annotations

import os
import signal
import sys
import tempfile
import threading
import time
import uuid
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from rbfsearch.driver.objective import Failure
from rbfsearch.driver.workers import Processes, Task

# How long a worker may take to exit when the run ends. A Python process waits for the threads and
# the `multiprocessing` children that the objective left running, however long they live.
EXIT_SECONDS = 1.0


class TimedProcesses(Processes):
    """Worker processes whose evaluations have a time limit.

    Each evaluation writes its process id and its start time to a file, so that the time that a
    worker takes to start and to import does not count. The parent watches the time, since a worker
    may be stuck where no Python code runs.
    """

    def __init__(self, n_jobs: int, seconds: float) -> None:
        super().__init__(n_jobs, own_group=True)
        self._seconds = seconds
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._start_files: dict[Future[Any], Path] = {}
        self._ended: set[Future[Any]] = set()

    def submit(self, task: Task) -> Future[Any]:
        self._folder = self._folder or tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        start_file = Path(self._folder.name, uuid.uuid4().hex)
        future = super().submit(partial(_run_with_start_file, start_file, task))
        self._start_files[future] = start_file
        return future

    def end_overdue(self) -> None:
        self._ended.update(self._end(self._seconds))

    def _end(self, seconds: float) -> list[Future[Any]]:
        """End the evaluations that have run for longer than this, and return them."""
        ended = []
        for future, start_file in list(self._start_files.items()):
            process, started = _read_start_file(start_file)
            if not future.done():
                if process is None or time.monotonic() - started < seconds:
                    continue
                _kill_with_descendants(process)
                ended.append(future)
            elif process is not None:
                _kill_group(process)  # A worker that crashed may have left children behind.
            del self._start_files[future]
            with suppress(OSError):
                start_file.unlink()
        return ended

    def failure_of(self, future: Future[Any]) -> tuple[Failure, float | None] | None:
        if future in self._ended and future.exception() is not None:
            self._ended.remove(future)
            reason = f"it was ended after evaluation_timeout={self._seconds:g} seconds"
            return Failure(reason), self._seconds
        return super().failure_of(future)

    def close(self) -> None:
        self._end(0)
        workers = [process for pool in self._latest_task for process in list(pool._processes)]
        killer = threading.Timer(EXIT_SECONDS, lambda: list(map(_kill_with_descendants, workers)))
        killer.start()
        super().close()
        killer.cancel()
        for process in workers:
            _kill_group(process)
        if self._folder:
            self._folder.cleanup()
        self._folder, self._start_files = None, {}


def _run_with_start_file(start_file: Path, task: Task) -> Any:
    start_file.write_text(f"{os.getpid()} {time.monotonic()!r} .", "ascii")
    try:
        return task()
    finally:
        with suppress(OSError):  # The time to send the answer back does not count.
            start_file.unlink()
        for stream in (sys.stdout, sys.stderr):  # A worker that is killed later cannot flush them.
            with suppress(AttributeError, OSError, ValueError):  # None, broken or closed
                stream.flush()


def _read_start_file(start_file: Path) -> tuple[int | None, float]:
    """Return an evaluation's process id and start time. The id is None if the file is partial."""
    try:
        process, started, _ = start_file.read_text("ascii").split()
    except (OSError, ValueError):
        return None, 0.0
    return int(process), float(started)


def _kill_with_descendants(process_id: int) -> None:
    """Kill a worker's process group and its process tree.

    Only the group has the descendants whose parent has exited, and only the tree has the
    descendants that left the group.
    """
    tree: list[psutil.Process] = []
    with suppress(psutil.Error):
        tree.append(worker := psutil.Process(process_id))
        worker.suspend()  # Otherwise it might start more children meanwhile.
        tree += worker.children(recursive=True)
    for process in tree[1:]:
        _kill_group(process.pid)
    _kill_group(process_id)
    for process in tree:
        with suppress(psutil.Error):
            process.kill()


def _kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):  # The process may lead no group.
            os.killpg(leader, signal.SIGKILL)
