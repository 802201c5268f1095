"""The argument ``among`` of `ask`, as a column for each variable."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from rbfsearch.domain.catalog import ABSENT
from rbfsearch.space import Space
from rbfsearch.validation import InvalidArgument

MAX_CANDIDATES = 1_000_000


def read_candidates(among: Any, space: Space) -> dict[str, list[Any]]:
    """Return the values of each variable, with `ABSENT` where a row has none."""
    remedy = "give a list of dicts, or a frame with a column for each variable"
    if hasattr(among, "columns") or isinstance(among, Mapping):
        from rbfsearch import frames

        table = frames.as_table(among, "among")
        _check_count(len(table))
        return frames.read_columns(table, space)
    if not isinstance(among, Iterable) or isinstance(among, str | bytes):
        raise InvalidArgument(f"among is {reprlib.repr(among)}; {remedy}")
    rows = list(islice(among, MAX_CANDIDATES + 1))
    _check_count(len(rows))
    for kind in set(map(type, rows)):
        if not issubclass(kind, Mapping):
            raise InvalidArgument(f"among holds a {kind.__name__}; {remedy}")
    return {name: [row.get(name, ABSENT) for row in rows] for name in space.variables}


def _check_count(count: int) -> None:
    if count > MAX_CANDIDATES:
        raise ValueError(f"among has more than {MAX_CANDIDATES:,} rows; give a sample of them")
