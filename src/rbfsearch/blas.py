"""Run our small matrices on one BLAS thread, and leave the process as it was found."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """The thread count is the process's: the first caller sets it and the last restores it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limiter: Any = None

    def enter(self) -> None:
        with self._lock:
            if not self._callers:
                self._limiter = _libraries().limit(limits=1)
            self._callers += 1

    def leave(self) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limiter.restore_original_limits()


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


_LIMIT = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.reset)  # Another thread may have held the lock.


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, since waking more costs more than our matrices do."""
    _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave()
