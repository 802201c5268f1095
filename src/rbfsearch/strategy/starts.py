"""The user's first guesses, ``initial_params``, which are asked before any strategy's points."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rbfsearch.common.validation import InvalidArgument
from rbfsearch.domain import Domain, Rule
from rbfsearch.history import History
from rbfsearch.space import Params, Space

START_STEP = "start"


class SavedStarts(tuple[Params, ...]):
    """Starts that were allowed when their run began. A later rule or limit only skips them."""


def read_starts(initial_params: Any, space: Space) -> tuple[Params, ...]:
    """Return starts in canonical form, without the values of variables that they make inactive."""
    starts = [initial_params] if isinstance(initial_params, Mapping) else initial_params
    if starts is None:
        return ()
    if not isinstance(starts, list | tuple) or not all(isinstance(s, Mapping) for s in starts):
        raise InvalidArgument(
            f"initial_params is {reprlib.repr(starts)}; give a dict of values, or a list of dicts"
        )
    try:
        kind = SavedStarts if isinstance(starts, SavedStarts) else tuple
        return kind(_accepted(start, space) for start in starts)
    except (TypeError, ValueError) as error:
        raise InvalidArgument(f"in initial_params, {error}") from None


def _accepted(start: Mapping[str, Any], space: Space) -> Params:
    space.check_names(start)
    accepted: Params = {}
    inactive: set[int] = set()
    for column in space.order:
        axis = space.axes[column]
        for parent, levels in space.conditions.get(column, {}).items():
            name, encode = space.axes[parent].name, space.axes[parent].encode
            if parent in inactive or (name in accepted and encode(accepted[name]) not in levels):
                inactive.add(column)
        if axis.name in start and column not in inactive:
            accepted[axis.name] = axis.accept(start[axis.name])
    return {name: accepted[name] for name in space.variables if name in accepted}


def is_whole(start: Params, space: Space) -> bool:
    """Whether canonical params have a value for every variable that they make active."""
    return all(axis.name in start for axis in space.active_axes(start))


def check_allowed(starts: Sequence[Params], history: History, rule: Rule | None) -> None:
    """Refuse a start that the rule, the limits or the conditions leave no way to ask."""
    space = history.space
    for start in () if isinstance(starts, SavedStarts) else starts:
        if not is_whole(start, space):
            try:
                Domain(history, rule=rule, fixed=start).anywhere(np.random.default_rng(0))
            except ValueError as error:
                raise ValueError(f"initial_params has {start}, but {error}") from None
        elif not space.meets_limits(start) or (rule and not rule(dict(start))):
            broken = "feasible()" if space.meets_limits(start) else f"linear={space.limits}"
            raise ValueError(
                f"initial_params has {start}, which breaks {broken}; give a point that is allowed"
            )
