"""Run our small matrices on one BLAS thread, and leave the process as it was found.

The thread count is usually the whole process's, and others change it too: scikit-learn's KMeans
lowers the count while it runs, and then restores the count that it had read. If it read our limit
of 1, that limit would stay for good. So we lower the count only while no other thread may compute.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Threads that only pass messages or watch, and never call BLAS, are known by the module of their
# class or by the end of their name. Any other thread may compute, even a daemon: joblib's threading
# backend and Dask's workers compute on daemon threads.
_IDLE_MODULES = (
    *("ipykernel.control", "ipykernel.heartbeat", "ipykernel.iostream", "ipykernel.parentpoller"),
    *("ipykernel.shellchannel", "IPython.core.history", "tqdm."),
    *("concurrent.futures.process", "joblib.externals.loky."),
)
_IDLE_NAMES = ("QueueFeederThread", "IOPub", "(_watch_pipe_fd)")


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _may_compute(thread: threading.Thread) -> bool:
    is_idle = type(thread).__module__.startswith(_IDLE_MODULES) or thread.name.endswith(_IDLE_NAMES)
    return not is_idle


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, which is quickest for small matrices, unless others may use it."""
    ours = threading.current_thread()
    if any(thread is not ours and _may_compute(thread) for thread in threading.enumerate()):
        return nullcontext()
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


@contextmanager
def blas_threads_kept() -> Iterator[None]:
    """Undo a low count that the overlapping limits of other threads leave behind in this block."""
    counts = [(library, library.get_num_threads()) for library in _controller().lib_controllers]
    try:
        yield
    finally:
        # Threadpoolctl keeps other threads from setting the count until we have left some limit.
        with _controller().select().limit():
            for library, count in counts:
                if count and library.get_num_threads() < count:
                    library.set_num_threads(count)
