"""Run our small matrices on one BLAS thread, and leave the process as it was found.

The thread count is usually the whole process's, and others change it too: scikit-learn's KMeans
lowers it while it runs, and then restores what it had read. So a count that we read may be another
thread's temporary one, and another thread may read ours.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _ownership(process: int) -> threading.Lock:
    """Return one lock per process, since a fork may copy a lock that another thread holds."""
    return threading.Lock()


_ownership(os.getpid())  # Created now, so that threads cannot race to create it.


def _counts_above_one() -> list[tuple[Any, int]]:
    counts = ((library, library.get_num_threads()) for library in _controller().lib_controllers)
    return [(library, count) for library, count in counts if count is not None and count > 1]


def _in_control() -> Any:
    """Return a limit on no library. Leaving it lets other threads set the count again."""
    return _controller().select().limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since waking more costs more than our matrices do.

    Threadpoolctl lets only the thread that set the count restore it. So one caller at a time does
    both, and the others take the count as it is.
    """
    ownership = _ownership(os.getpid())
    if not ownership.acquire(blocking=False):
        yield
        return
    try:
        with _in_control():
            counts = _counts_above_one()
            try:
                for library, _ in counts:
                    library.set_num_threads(1)
                yield
            finally:
                for library, count in counts:
                    if library.get_num_threads() == 1:  # Otherwise its owner has restored it.
                        library.set_num_threads(count)
    finally:
        ownership.release()


@contextmanager
def blas_threads_kept() -> Iterator[None]:
    """Undo a low count that overlapping limits, ours or not, leave behind in this block."""
    counts = _counts_above_one()
    try:
        yield
    finally:
        with _in_control():
            for library, count in counts:
                if library.get_num_threads() < count:
                    library.set_num_threads(count)
