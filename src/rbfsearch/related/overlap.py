"""Keep the part of a source that has a place in a space, and thin it to a bounded size."""

from __future__ import annotations

import logging
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history.related import NoSharedVariable, RelatedRun, best_first
from rbfsearch.related.sources import listed_sources, naming, read_results
from rbfsearch.space import Params, Space
from rbfsearch.space.axes import finite_number
from rbfsearch.space.outside import MAX_OVERHANG

# The most results that are kept of a source, and the most that are tried for a place in the space.
MAX_KEPT, MAX_TRIED = 100, 400

logger = logging.getLogger("rbfsearch")


def read_related(related: Any, space: Space, signs: Floats) -> list[RelatedRun]:
    """Check the argument ``related``, and return what each source says about a space."""
    runs = []
    for index, source in enumerate(listed_sources(related)):
        with naming(index):
            run = read_results(source, space, signs)
            NoSharedVariable.check(run, space.variables)
            runs.append(_overlap(run, space))
        if len(best_first(run)) and not runs[-1]["params"]:
            message = f"related[{index}] has no successful result near this space, and is not used"
            warnings.warn(message, stacklevel=3)
    return runs


def _overlap(run: RelatedRun, space: Space) -> RelatedRun:
    """Return the results that have a place in the space. Doing this again changes nothing."""
    rows = _thinned(best_first(run).tolist(), MAX_TRIED)
    placed = {row: params for row in rows if (params := _placed(run["params"][row], space))}
    if len(placed) < len(rows):
        message = "%d of %d results of a related run have no place in the space, and are left out."
        logger.info(message, len(rows) - len(placed), len(rows))
    rows = sorted(_thinned(list(placed), MAX_KEPT))
    if all(loss is None for row in rows for loss in run["losses"][row]):
        rows = []
    return RelatedRun(
        params=[placed[row] for row in rows],
        losses=[list(run["losses"][row]) for row in rows],
        feasible=[run["feasible"][row] for row in rows],
    )


def _thinned(ranked: list[int], limit: int) -> list[int]:
    """Keep up to `limit` rows: all of the very best, and ever fewer of the worse ones."""
    if len(ranked) <= limit:
        return ranked
    skipped = (len(ranked) - limit) * np.linspace(0, 1, limit) ** 3
    return [ranked[position] for position in np.arange(limit) + skipped.round().astype(int)]


def _placed(given: Params, space: Space) -> Params | None:
    """Return the active ones of some params in canonical form, or None if one has no place.

    A number a little beyond its bounds or off its steps is kept as it is.
    """
    given, placed = _with_parents(given, space), Params()
    allowed: Params = {}
    for axis in space.active_axes(allowed):
        if axis.name not in given:
            continue
        try:
            placed[axis.name] = allowed[axis.name] = axis.accept(given[axis.name])
        except (TypeError, ValueError):
            number, coordinate = finite_number(given[axis.name]), np.nan
            with suppress(ArithmeticError, TypeError):
                coordinate = axis.locate(number)
            if number is None or not -MAX_OVERHANG <= coordinate <= 1 + MAX_OVERHANG:
                return None
            placed[axis.name] = number
    return placed


def _with_parents(given: Params, space: Space) -> Params:
    """Give each parent that some params lack a value at which their variables are active."""
    filled = dict(given)
    for column, condition in reversed(space.conditions.items()):
        if space.axes[column].name in filled:
            for parent, levels in condition.items():
                filled.setdefault(space.axes[parent].name, space.axes[parent].decode(levels[0]))
    return filled
