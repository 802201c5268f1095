"""Labels such as "Mean" and "Total", which mark a row as a statistic of other rows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

_STATISTICS = (
    r"mean|average|avg|median|total|sum|min|minimum|max|maximum|variance|sd|s\.d|std|"
    r"(?:std?|standard)[._ ]*(?:dev|deviation|err|error)(?:\.?[sp])?|mittelwert|summe|moyenne"
)
# These words have other uses, so they count only in a column that also has one of `_STATISTICS`.
_LESS_SURE = r"count|n|se|sem|cv|%? ?rsd|var|range|mode|best|worst|q[13]|(?:25|50|75)%"
_PREFIX = r"(?:grand |overall |sub-?)?"
_SUFFIX = r"s?(?: value| of [^\0]*| ?\([^\0]*\))?[.: ]*"
# "Mean yield" is a statistic by itself, but "max speed" is one only beside another.
_SURE = re.compile(rf"(?i) *{_PREFIX}(?:(?:{_STATISTICS})|(?:mean|average|median) \w+){_SUFFIX}")
# Finds labels among cells that are joined by NUL. The look-ahead passes quickly over numbers.
_LABEL = re.compile(
    rf"(?i)\0(?![\d.,-]*\0) *{_PREFIX}(?:(?:{_STATISTICS})(?: \w+)?|{_LESS_SURE}){_SUFFIX}(?=\0)"
)


def summary_labels(cells: Sequence[Any], start: int = 0) -> dict[int, str]:
    """Return the cells of a column that name a statistic, by their position from `start`."""
    texts = "\0".join(["", *{cell for cell in cells if isinstance(cell, str)}, ""])
    if not (labels := {label[1:] for label in _LABEL.findall(texts)}):
        return {}
    return {row: c for row, c in enumerate(cells, start) if isinstance(c, str) and c in labels}


def are_summaries(labels: Mapping[int, str], n_rows: int) -> bool:
    """Whether a column's labels mark summaries, and are not data such as a way of pooling.

    A statistic takes at least two results, so the same label cannot come again within two rows.
    """
    return (
        len(labels) < n_rows
        and any(map(_SURE.fullmatch, labels.values()))
        and not any(text in (labels.get(r + 1), labels.get(r + 2)) for r, text in labels.items())
    )
