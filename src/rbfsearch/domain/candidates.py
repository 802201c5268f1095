"""A list of dicts that is given to `ask` as ``among``, as a column for each variable."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from rbfsearch.common.validation import InvalidArgument
from rbfsearch.domain.catalog import ABSENT
from rbfsearch.space import Space

MAX_CANDIDATES = 1_000_000


def columns_of(among: Any, space: Space) -> dict[str, list[Any]]:
    """Return the values of each variable, with `ABSENT` where a row has none."""
    remedy = "give a list of dicts, or a frame with a column for each variable"
    if not isinstance(among, Iterable) or isinstance(among, str | bytes):
        raise InvalidArgument(f"among is {reprlib.repr(among)}; {remedy}")
    rows = list(islice(among, MAX_CANDIDATES + 1))
    check_count(len(rows))
    for kind in set(map(type, rows)):
        if not issubclass(kind, Mapping):
            raise InvalidArgument(f"among holds a {kind.__name__}; {remedy}")
    return {name: [row.get(name, ABSENT) for row in rows] for name in space.variables}


def check_count(count: int) -> None:
    """Refuse more candidates than can be searched."""
    if count > MAX_CANDIDATES:
        raise ValueError(f"among has more than {MAX_CANDIDATES:,} rows; give a sample of them")
