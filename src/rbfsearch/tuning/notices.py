"""Warnings: ours point at the user's own call, and a scorer's can be held back."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

_held: ContextVar[list[warnings.WarningMessage] | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the nearest caller outside this package and scikit-learn, which wraps `fit`."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("rbfsearch.", "sklearn.")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def warnings_by_thread() -> Iterator[None]:
    """Act as `warnings.catch_warnings`, and let `held_warnings` work on other threads meanwhile."""
    with warnings.catch_warnings():
        if getattr(warnings.showwarning, "func", None) is not _hold_or_show:
            warnings.showwarning = partial(_hold_or_show, warnings.showwarning)
        yield


def _hold_or_show(show: Callable[..., None], *details: Any, **more: Any) -> None:
    if (held := _held.get()) is None:
        show(*details, **more)
    else:
        held.append(warnings.WarningMessage(*details, **more))


@contextmanager
def held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold this thread's warnings back in a list, and show those still in it at the end."""
    held: list[warnings.WarningMessage] = []
    token = _held.set(held)
    try:
        if threading.current_thread() is threading.main_thread():  # perhaps of a worker process
            with warnings_by_thread():
                yield held
        else:  # Threads share the state of `warnings`, so only the search's own may change it.
            yield held
    finally:
        _held.reset(token)
        for each in held:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
