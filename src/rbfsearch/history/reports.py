"""Check the results that a user tells, and add them to the history."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.common.validation import read_cost, read_count, refusal
from rbfsearch.history.advice import about_near_miss, about_rounding
from rbfsearch.history.evaluations import Evaluation, State
from rbfsearch.history.history import EXTERNAL_STEP, History, Proposal, is_failure
from rbfsearch.space import OutsideSpace, Params
from rbfsearch.space.outside import accept_measured


@dataclass(slots=True)
class Report:
    """A result from `tell`, a table or a saved run, before `record` has checked it.

    Attributes
    ----------
    params, values, constraints, step, cost
        As for `Evaluation`, but the constraints are in any form that `tell` takes.
    outside : bool
        Whether the params are known to lie outside the space. They are then kept as they are.
    saved_asked : dict or None
        For a saved result, the point as it was asked. That point is no longer pending.
    allowed : bool
        False if the known rule has already refused the params.
    settles : dict or None
        The pending point that the user has named as ``asked=``.
    canonical : bool
        Whether params inside the space are already as `Space.accept` would return them.
    unmeasured : bool
        Whether the values that are NaN were not measured, as opposed to having failed.
    """

    params: Mapping[str, Any]
    values: tuple[float, ...]
    constraints: Any = None
    step: str = EXTERNAL_STEP
    outside: bool = False
    saved_asked: Params | None = None
    allowed: bool = True
    cost: Any = None
    settles: Any = None
    canonical: bool = False
    unmeasured: bool = False


def record(
    history: History,
    reports: Iterable[Report],
    *,
    rule: Callable[[Params], bool] | None,
    noisy: bool,
    check_constraints: Callable[[], None],
) -> list[str]:
    """Add results to the history in turn. A result that is refused changes nothing.

    `check_constraints` raises an error if the run's strategy cannot use measured constraints.
    Return any advice for whoever told them, the most pressing first.
    """
    resolution = history.resolution
    near_miss = None
    for report in reports:
        settles = None if report.settles is None else _pending_point(history, report.settles)
        evaluation, point = _assess(history, report, rule, check_constraints)
        pending = None
        if settles:
            pending = history.pop_pending(settles.params, settles.point)
        elif point is not None and history.n_pending:
            pending = history.pop_pending(evaluation.params, point)
            if pending is None and near_miss is None:
                near_miss = about_near_miss(history, evaluation.params, point)
        if pending:
            same = point is not None and pending.point.tobytes() == point.tobytes()
            asked = None if same else pending.params
            evaluation = replace(evaluation, step=pending.step, asked=asked)
        history.add(evaluation, point)
    notes = [near_miss] if near_miss else []
    found = history.resolution
    if found and found is not resolution and found.steps and not noisy:
        notes.insert(0, about_rounding(found.steps))
    return notes


def _assess(
    history: History,
    report: Report,
    rule: Callable[[Params], bool] | None,
    check_constraints: Callable[[], None],
) -> tuple[Evaluation, Floats | None]:
    """Return a result as an evaluation, and its point unless it is outside the space.

    The first result that passes every check sets the history's `constraint_names`, unless it is a
    failure without constraints.
    """
    params, point = _read_params(history, report)
    failed = is_failure(report.values, history.signs)
    measured = _read_constraints(report.constraints, history.constraint_names, failed=failed)
    if measured:
        check_constraints()
    constraints, cost = tuple(measured.values()), read_cost(report.cost)
    state: State = "outside"
    if point is not None:
        allowed = report.allowed and (rule is None or bool(rule(dict(params))))
        # A NaN constraint counts as violated.
        violated = bool(constraints) and not all(value <= 0 for value in constraints)
        feasible = allowed and not violated and history.space.meets_limits(params)
        state = "failed" if failed else "complete" if feasible else "infeasible"
        if failed and report.unmeasured and _others_succeeded(report.values, history.signs):
            state = "incomplete"
    if history.constraint_names is None and (measured or not failed):
        history.constraint_names = tuple(measured)
    evaluation = Evaluation(
        params, report.values, constraints, state, report.step, report.saved_asked, cost
    )
    return evaluation, point


def _others_succeeded(values: tuple[float, ...], signs: Floats) -> bool:
    """Whether some values are not NaN, and none of those is infinite on its bad side."""
    measured = ~np.isnan(values)
    return bool(measured.any()) and not is_failure(
        tuple(np.array(values)[measured]), signs[measured]
    )


def _pending_point(history: History, asked: Any) -> Proposal:
    if not isinstance(asked, Mapping):
        raise refusal("asked", asked, "the dict that ask returned")
    if (proposal := history.find_pending(*history.space.accept(asked))) is None:
        raise ValueError(
            f"asked is {asked!r}, which is not pending; give a point in `pending`, or leave it out"
        )
    return proposal


def _read_params(history: History, report: Report) -> tuple[Params, Floats | None]:
    """Return a result's params, and its point unless it is outside the space."""
    if report.outside:
        return dict(report.params), None
    if report.canonical:
        params = dict(report.params)
        return params, history.space.encode(params)
    try:
        return history.space.accept(report.params)
    except OutsideSpace as error:
        if report.settles is None and history.n_pending:
            raise OutsideSpace(f"{error}, or its pending point as asked= if it is right") from None
        if report.settles is None:
            raise
    return accept_measured(history.space, report.params), None


def read_positions(index: Any, count: int) -> set[int]:
    """Return the positions among `count` results that an index, or a list of them, names."""
    index = index.tolist() if hasattr(index, "tolist") else index
    listed = index if isinstance(index, Iterable) and not isinstance(index, str) else [index]
    remedy = f"the index of a row of history(), from 0 to {count - 1}, or a list of them"
    remedy = remedy if count else "one after a result has been told"
    return {read_count("index", each, 0, count - 1, remedy=remedy) for each in listed}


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


def is_unmeasured(value: Any, values: tuple[float, ...]) -> bool:
    """Whether each NaN among the `values` that `read_values` returned was told as None."""
    told = _as_list(value) if len(values) > 1 else None
    return told is not None and sum(item is None for item in told) == sum(map(math.isnan, values))


def _read_constraints(
    constraints: Any, names: tuple[str, ...] | None, *, failed: bool
) -> dict[str, float]:
    """Return told constraints by name, in the order of the `names` of earlier results.

    The names of a sequence are its indices. A failed evaluation may come without constraints.
    """
    if constraints is None and (failed or not names):
        return {}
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


def _as_list(value: Any) -> list[Any] | None:
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        return list(value)
    return None
