"""Numbers that describe the choices of a categorical variable: reading and reducing them."""

from __future__ import annotations

import math
import reprlib
import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space.axes import is_number
from rbfsearch.space.choices import ChoiceAxis

# One row for each choice, in their order, with None for a missing number.
Rows = tuple[tuple[float | None, ...], ...]

# Each column gets a length scale to be fitted. More columns than this are replaced by so many of
# their principal components.
MAX_COLUMNS = 16


def read_rows(choices: Collection[Any], descriptors: Any) -> Rows:
    """Return the rows of a frame, a dict or an array, or raise an error that says what is wrong."""
    n_choices, headers = len(choices), range(sys.maxsize)
    if hasattr(descriptors, "index") and hasattr(descriptors, "to_numpy"):
        headers = getattr(descriptors, "columns", headers)
        cells = descriptors.astype(object).where(descriptors.notna(), None).to_numpy().tolist()
        rows = _by_choice(choices, list(descriptors.index), cells)
    elif isinstance(descriptors, Mapping):
        rows = _by_choice(choices, list(descriptors), list(descriptors.values()))
    elif isinstance(descriptors, list | tuple | np.ndarray) and len(descriptors) == n_choices:
        rows = list(descriptors)
    else:
        raise TypeError(
            f"descriptors={reprlib.repr(descriptors)}; give a frame indexed by choice, or a dict "
            "from each choice to its numbers"
        )
    rows = [
        [row] if isinstance(row, str) or not isinstance(row, Collection) else row for row in rows
    ]
    if len(lengths := sorted(set(map(len, rows)))) > 1:
        raise ValueError(
            f"descriptors of the lengths {lengths}; give each choice as many, with NaN for a gap"
        )
    return tuple(
        tuple(_number(cell, choice, header) for cell, header in zip(row, headers, strict=False))
        for choice, row in zip(choices, rows, strict=True)
    )


def _by_choice(choices: Collection[Any], keys: list[Any], rows: list[Any]) -> list[Any]:
    """Look up each choice's row, by the same rules as a told value. Other rows are not needed."""
    axis = ChoiceAxis("", keys, ordered=True)
    if axis.size < len(keys):
        raise ValueError("descriptors that list a choice twice; keep one row for each")
    if missing := [choice for choice in choices if choice not in axis]:
        raise ValueError(
            f"no descriptors for {reprlib.repr(missing)}, but for {reprlib.repr(keys)}; index them "
            "by choice, with NaN for what is not known"
        )
    return [rows[axis.index(choice)] for choice in choices]


def _number(cell: Any, choice: Any, header: Any) -> float | None:
    if cell is None:
        return None
    if not (is_number(cell) or isinstance(cell, bool | np.bool_)) or abs(cell) > sys.float_info.max:
        raise ValueError(
            f"{reprlib.repr(cell)} as the descriptor {header!r} of {choice!r}; give a finite "
            "number or NaN, or drop that column"
        )
    return None if math.isnan(cell) else float(cell)


def reduced(axis: ChoiceAxis, variable: Any) -> Floats:
    """Return a `Categorical`'s descriptors as a model uses them, with a row for each level.

    A missing number becomes its column's mean, and constant and repeated columns are dropped. The
    variances of the columns add up to 1, so that two choices are on average as far apart as their
    indicators are.
    """
    table = np.empty((axis.size, len(variable.descriptors[0])))
    table[list(map(axis.index, variable.choices))] = np.array(variable.descriptors, dtype=float)
    known = np.ma.masked_invalid(table)
    known = known / np.abs(known).max(axis=0)  # This keeps the squares of large numbers finite.
    table = (known - known.mean(axis=0)).filled(0)
    table = table[:, table.std(axis=0) > 1e-12]
    table /= table.std(axis=0)
    # A random weighted sum of the rows tells the columns apart, up to their signs, in linear time.
    sums = np.abs(np.random.default_rng(0).standard_normal(len(table)) @ table)
    table = table[:, np.sort(np.unique(sums.round(8), return_index=True)[1])]
    if table.shape[1] > MAX_COLUMNS:
        left, singular, _ = np.linalg.svd(table, full_matrices=False)
        table = (left * singular)[:, singular > 1e-9 * singular[0]][:, :MAX_COLUMNS]
    return np.asarray(table / np.sqrt(table.var(axis=0).sum() or 1))
