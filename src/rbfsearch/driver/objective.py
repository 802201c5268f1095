"""How `minimize` calls the user's function and reads its answer."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Failure:
    """An evaluation that gave no value. The reason is text, since not every exception pickles."""

    reason: str


def evaluate(
    fun: Callable[[Any], Any], x: Any, catch: tuple[type[BaseException], ...]
) -> tuple[Any, float]:
    """Return the objective's answer and its seconds.

    This runs in the worker, so that `catch` cannot catch an error of the pool, and so that the
    seconds do not include time in a queue.
    """
    started = time.perf_counter()
    try:
        answer = fun(x)
    except KeyboardInterrupt:
        raise
    except catch as error:
        answer = Failure(repr(error))
    answer = Failure("fun returned None") if answer is None else answer
    return answer, time.perf_counter() - started


def check_signature(fun: Any) -> None:
    """Refuse a function that cannot take one argument, whose TypeError `catch` might hide."""
    try:
        with suppress(ValueError):  # Some built-in functions have no signature.
            inspect.signature(fun, follow_wrapped=False).bind(None)
    except TypeError as error:
        raise TypeError(
            f"fun is {fun!r} ({error}); give a function of one argument, the dict or array of "
            "all the variables, such as lambda params: f(**params)"
        ) from None


def split_answer(answer: Any, *, several_objectives: bool) -> tuple[Any, Any]:
    """Separate what the objective returned into its value and its constraints, if any."""
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        return answer, None
    if several_objectives and not any(map(_is_collection, answer)):
        return answer, None
    return answer[0], answer[1]


def _is_collection(item: Any) -> bool:
    return isinstance(item, Mapping | tuple | list) or np.ndim(item) > 0
