"""The history as a DataFrame."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from rbfsearch.history import History
from rbfsearch.space.axes import Axis
from rbfsearch.space.choices import ChoiceAxis


def write_frame(history: History, *, several: bool) -> pd.DataFrame:
    """Return a row for each evaluation, with numbered value columns if there are `several`."""
    rows = list(history.evaluations)  # They are stored packed, so each is unpacked only once.
    columns: dict[str, Any] = {
        f"param_{axis.name}": _param_column(axis, [r.params.get(axis.name, math.nan) for r in rows])
        for axis in history.space.axes
    }
    for index in range(len(history.signs)):
        header = f"value_{index}" if several else "value"
        columns[header] = np.array([row.values[index] for row in rows])
    columns["state"] = pd.Series([row.state for row in rows], dtype=str)
    columns["step"] = pd.Series([row.step for row in rows], dtype=str)
    for index, name in enumerate(history.constraint_names or ()):
        measured = [row.constraints[index] if row.constraints else math.nan for row in rows]
        columns[f"constraint_{name}"] = np.array(measured)
    if any(row.cost is not None for row in rows):
        columns["cost"] = np.array([row.cost for row in rows], dtype=float)
    return pd.DataFrame(columns)


def _param_column(axis: Axis, cells: list[Any]) -> pd.Series[Any]:
    """Return a column with the type that pandas infers, or of objects if that type loses anything.

    Examples of a loss are 1 beside 1.0, 2**60 + 1 beside NaN, and a date.
    """
    exact = pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)
    if isinstance(axis, ChoiceAxis) and len(set(map(type, axis.choices))) > 1:
        return exact
    try:
        typed = exact.infer_objects()
    except (OverflowError, TypeError, ValueError):  # such as for a time beyond pandas' range
        return exact
    if typed.dtype == object or typed.count() != exact.count():
        return exact
    given = exact.dropna().tolist()
    if all(type(cell) in (bool, int, float, str) for cell in given):
        return typed if typed.dropna().tolist() == given else exact
    pairs = zip(typed.dropna().array, given, strict=True)
    return typed if all(repr(cell) == repr(choice) for cell, choice in pairs) else exact
