"""Warnings about results that seem to have been told otherwise than their user meant."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history.history import EXTERNAL_STEP, History
from rbfsearch.space import Params

# A result within this share of every range from a pending point was most likely meant for it.
NEAR_MISS = 0.05

_muted = ContextVar("muted", default=False)


def about_near_miss(history: History, params: Params, point: Floats) -> str | None:
    """Return advice if a result has settled no pending point, but lies next to one."""
    if history.is_told(point):
        return None
    # The next value of a discrete variable is another experiment, unless its steps are very fine.
    reach = np.where(history.space.sizes > 10 / NEAR_MISS, NEAR_MISS, 0) * ~history.space.unordered
    asked = (near for near in history.pending_near(point, reach) if near.step != EXTERNAL_STEP)
    if (nearest := next(asked, None)) is None:
        return None
    return (
        f"the result for {params} is recorded, but the nearby point {nearest.params} stays "
        "pending. If these are its settings as measured, give that point to tell as asked=, or "
        "cancel it now"
    )


def about_rounding(steps: dict[str, float]) -> str:
    """Return advice on an instrument whose rounding has just repeated an experiment."""
    declared = ", ".join(f"step={step:g} for {name!r}" for name, step in sorted(steps.items()))
    return (
        "an asked point came back rounded to an experiment that was already run. Later asks avoid "
        f"that, but the search does better if the space has the real steps, such as {declared}"
    )


def about_cancelled(points: list[Params]) -> str:
    """Return the notice that a resumed run has given up some pending points."""
    return (
        f"the rule or the limits now forbid {len(points)} of the pending points, such as "
        f"{points[0]}; those are cancelled. A result for one can still be told"
    )


def give(advice: Sequence[str]) -> None:
    """Warn the caller of a public method of the first piece of advice, if there is any."""
    if advice and not _muted.get():
        warnings.warn(advice[0], stacklevel=3)


@contextmanager
def muted() -> Iterator[None]:
    """Give no advice on this thread, for a caller that keeps track of pending points itself."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
