"""Run our small matrices on one BLAS thread, and leave the process as it was found."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _ownership(process: int) -> threading.Lock:
    """Return one lock a process, since a fork may copy a lock that another thread holds."""
    return threading.Lock()


_ownership(os.getpid())  # Created now, so that threads cannot race to create it.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since waking more costs more than our matrices do.

    The count is usually the whole process's, and threadpoolctl lets only the thread that set it
    restore it. So one caller at a time does both, and the others take the count as it is.
    """
    ownership = _ownership(os.getpid())
    if not ownership.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        ownership.release()
