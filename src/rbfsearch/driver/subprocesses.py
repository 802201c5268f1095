"""Prepare a loky process, so that the objective behaves there as it does in the parent."""

from __future__ import annotations

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any

from joblib.externals.loky.backend.reduction import get_loky_pickler

ORPHAN_POLL_SECONDS = 0.25


@dataclass(frozen=True)
class Parent:
    """What a worker must know of the process that started it."""

    process_id: int
    start_method: str | None
    main_module: str | None
    main_file: str | None

    @classmethod
    def here(cls) -> Parent:
        """Describe this process."""
        main = sys.modules.get("__main__")
        method = multiprocessing.get_start_method(allow_none=True)
        return cls(
            os.getpid(),
            method if method in multiprocessing.get_all_start_methods() else None,
            getattr(getattr(main, "__spec__", None), "name", None),
            getattr(main, "__file__", None),
        )


def prepare_worker(parent: Parent, own_group: bool) -> None:
    """Leave Ctrl-C to the parent, exit if it is killed, and start processes as it would.

    With `own_group`, the worker leads a new process group, so that it can be killed together with
    the processes that it starts.
    """
    # Unlike SIG_IGN, a handler is not inherited by the programs that the objective starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform != "win32" and own_group:
        os.setsid()
    threading.Thread(target=_exit_when_orphaned, args=[parent.process_id], daemon=True).start()

    # Loky makes itself the start method, which a spawned process fails to look up.
    multiprocessing.set_start_method(parent.start_method, force=True)
    # A spawned process finds the script's functions by importing the module or the file that
    # `__main__` names, so `__main__` must name the parent's script.
    main = sys.modules["__main__"] = sys.modules["__mp_main__"] = ModuleType("__main__")
    if parent.main_module is not None:
        main.__spec__ = ModuleSpec(parent.main_module, None)
    if parent.main_file is not None:
        main.__file__ = parent.main_file


def _exit_when_orphaned(parent_id: int) -> None:
    if sys.platform == "win32":  # On Windows, an orphan keeps its dead parent's id.
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent_id).wait()
    else:
        while os.getppid() == parent_id:
            time.sleep(ORPHAN_POLL_SECONDS)
        if os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
    os._exit(1)


@dataclass(frozen=True)
class ScriptTask:
    """A task that, when unpickled, puts the script's functions and classes into ``__main__``.

    Loky pickles these by value, but `multiprocessing` pickles them by name. So an objective can
    hand them to a pool of its own only if the worker's ``__main__`` has them.
    """

    task: Callable[[], Any]

    def __call__(self) -> Any:
        """Run the task."""
        return self.task()

    def __reduce__(self) -> tuple[Any, ...]:
        script: dict[str, Any] = {}

        class RecordingPickler(get_loky_pickler()):  # type: ignore[misc]
            def reducer_override(self, thing: Any) -> Any:
                if isinstance(thing, type | FunctionType) and thing.__module__ == "__main__":
                    script[thing.__qualname__] = thing
                inherited = getattr(super(), "reducer_override", None)
                return NotImplemented if inherited is None else inherited(thing)

        # Pickling the task fills `script`, which is pickled after it.
        content = io.BytesIO()
        RecordingPickler(content, protocol=pickle.HIGHEST_PROTOCOL).dump((self.task, script))
        return _unwrap, (content.getvalue(),)


def _unwrap(content: bytes) -> Any:
    task, script = pickle.loads(content)
    vars(sys.modules["__main__"]).update(script)
    return task
