"""Check the results that a user tells, and add them to the history."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.history import EXTERNAL_STEP, Evaluation, State
from rbfsearch.space import Params
from rbfsearch.strategy import Strategy
from rbfsearch.validation import read_real

# Sums of such costs stay finite.
MAX_COST = 1e290


@dataclass(frozen=True)
class Report:
    """A result from `tell`, a frame or a file, with its params and constraints still unchecked."""

    params: Mapping[str, Any]
    values: tuple[float, ...]
    constraints: Any = None
    step: str = EXTERNAL_STEP
    outside: bool = False
    asked: Params | None = None
    allowed: bool = True  # False if the known rule has already refused the point
    cost: Any = None


def record(
    strategy: Strategy, reports: Sequence[Report], rule: Callable[[Params], bool] | None = None
) -> None:
    """Add results that have the same constraints to a strategy's history: all of them or none."""
    history = strategy.history
    for evaluation, names, point in [_assess(strategy, report, rule) for report in reports]:
        failed = is_failure(evaluation.values, history.signs)
        if history.constraint_names is None and (names or not failed):
            history.constraint_names = names
        if point is not None and (asked := history.pop_pending(evaluation.params, point)):
            rounded = asked.point.tobytes() != point.tobytes()
            history.add(
                replace(evaluation, step=asked.step, asked=asked.params if rounded else None)
            )
        else:
            history.add(evaluation)


def _assess(
    strategy: Strategy, report: Report, rule: Callable[[Params], bool] | None
) -> tuple[Evaluation, tuple[str, ...], Floats | None]:
    """Check a result. Return it with its constraints' names, and its point unless outside."""
    history = strategy.history
    params, point = (
        (dict(report.params), None) if report.outside else history.space.accept(report.params)
    )
    failed = is_failure(report.values, history.signs)
    measured = _read_constraints(report.constraints, history.constraint_names, failed=failed)
    if measured:
        strategy.check_constraints()
    levels = tuple(measured.values())
    state: State = "outside"
    if not report.outside:
        allowed = report.allowed and (rule is None or bool(rule(dict(params))))
        state = _judge(levels, failed=failed, allowed=allowed)
    evaluation = Evaluation(
        params, report.values, levels, state, report.step, report.asked, read_cost(report.cost)
    )
    return evaluation, tuple(measured), point


def _read_number(value: Any, label: str) -> float:
    """Return a told number as a float, and None as NaN."""
    if value is None:
        return math.nan
    if not isinstance(value, str | bytes | complex | np.complexfloating):
        try:
            return float(value.item() if isinstance(value, np.ndarray) else value)
        except OverflowError:
            return math.inf if value > 0 else -math.inf
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{label} is {value!r}; give one real number, or None for a failure")


def read_cost(cost: Any) -> float | None:
    """Return a told cost as a float."""
    if isinstance(cost, np.ndarray) and cost.size == 1:
        cost = cost.item()
    remedy = "a finite number of at least 0, such as seconds, or None"
    number: float | None = read_real("cost", cost, 0, MAX_COST, optional=True, remedy=remedy)
    return number


def read_values(value: Any, count: int, *, several: bool) -> tuple[float, ...]:
    """Return one float per objective. A lone None or NaN fails all of several objectives."""
    if not several:
        return (_read_number(value, "value"),)
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return (math.nan,) * count
    items = _as_list(value)
    if items is None or len(items) != count:
        raise ValueError(
            f"value is {value!r}; give a sequence of {count} numbers, one for each direction"
        )
    return tuple(_read_number(item, f"value[{index}]") for index, item in enumerate(items))


def _read_constraints(
    constraints: Any, names: tuple[str, ...] | None, *, failed: bool
) -> dict[str, float]:
    """Return told constraints by name, in the order of `names`, those of earlier results.

    The names of a sequence are its indices. A failed evaluation may come without constraints.
    """
    if isinstance(constraints, Mapping):
        told = {str(name): value for name, value in constraints.items()}
    elif constraints is None:
        told = {}
    elif (items := _as_list(constraints)) is not None:
        told = {str(index): item for index, item in enumerate(items)}
    else:
        raise TypeError(
            f"constraints is {constraints!r}; give a list or a dict of numbers, such as [0.3]"
        )
    if names is None or (failed and not told):
        names = tuple(told)
    if told.keys() != set(names):
        raise ValueError(
            f"constraints is {constraints!r}, but earlier results had {list(names) or 'none'}; "
            "give the same constraints every time, with NaN for one that could not be measured"
        )
    return {name: _read_number(told[name], f"constraint {name!r}") for name in names}


def is_failure(values: tuple[float, ...], signs: Floats) -> bool:
    """Whether any objective is NaN, or infinite on its bad side."""
    return not all(sign * value < math.inf for sign, value in zip(signs, values, strict=True))


def _judge(constraints: tuple[float, ...], *, failed: bool, allowed: bool) -> State:
    """Return the state of a result inside the space. A NaN constraint counts as violated."""
    if failed:
        return "failed"
    return "complete" if allowed and all(value <= 0 for value in constraints) else "infeasible"


def _as_list(value: Any) -> list[Any] | None:
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        return list(value)
    return None
