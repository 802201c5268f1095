"""The branches of a conditional space, which are several problems that share one budget.

A branch is the part of the space in which a categorical parent has one choice. Expected improvement
alone stays with the branch that looked best after a few results, although a branch with many
variables looks poor until it has been tuned. So the other branches keep a share of the evaluations.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rbfsearch.common.arrays import Indices, Mask
from rbfsearch.domain import Domain
from rbfsearch.space import Space
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.design import MAX_FANTASIES


class Branches:
    """The branches of a space, by index, and the order in which to search them.

    The methods yield each branch as a part of a domain, and append its index to `attempts`. A
    branch has had as many evaluations as it has told and pending points, or as it has attempts if
    those are more. So a branch is given up even if a rule forbids it or its results are never told.
    """

    def __init__(self, space: Space) -> None:
        is_split = space.is_parent & space.unordered & (space.sizes <= const.MAX_BRANCHES)
        pairs = [(c, x) for c in np.flatnonzero(is_split).tolist() for x in space.axes[c].levels()]
        self._columns = np.array([column for column, _ in pairs], dtype=np.intp)
        self._levels = np.array([level for _, level in pairs])
        self._variables = np.array([_descendants(space, *pair) for pair in pairs])
        self._is_root = ~np.isin(self._columns, list(space.conditions))

    def __len__(self) -> int:
        return len(self._columns)

    def untried(self, domain: Domain, attempts: list[int]) -> Iterator[Domain]:
        """Yield the branches of unconditional parents that have had no evaluation."""
        if self._is_root.any():
            is_untried = self._is_root & (self._counts(domain, attempts) == 0)
            yield from self._parts(np.flatnonzero(is_untried), domain, attempts)

    def by_priority(self, domain: Domain, attempts: list[int], ranked: Indices) -> Iterator[Domain]:
        """Yield the alternatives to the incumbent's choices, the most deserving first.

        `ranked` holds the rows that a step may start from, best first. Suppose that a branch has
        had k evaluations, has d variables that are inactive at the incumbent, and is the r-th best
        alternative so far. The branch with the least r (k + 1) / d comes first. A branch counts as
        tuned, and is left to the global step, once k exceeds `BRANCH_EVALUATIONS` times d.
        """
        incumbent, counts = domain.history.points[ranked[0]], self._counts(domain, attempts)
        sizes = (self._variables & np.isnan(incumbent)).sum(axis=1)
        choices = domain.history.points[np.ix_(ranked, self._columns)]
        is_alternative = ~np.isnan(choices[0]) & (choices[0] != self._levels)
        kept = np.flatnonzero(is_alternative & (counts <= const.BRANCH_EVALUATIONS * sizes))
        # A branch goes by the position of its best result, and comes first if it has none.
        kept = kept[np.argsort((choices == self._levels).argmax(axis=0)[kept], kind="stable")]
        loads = np.arange(1, len(kept) + 1) * (counts[kept] + 1) / np.maximum(sizes[kept], 1)
        return self._parts(kept[np.argsort(loads, kind="stable")], domain, attempts)

    def _parts(self, indices: Indices, domain: Domain, attempts: list[int]) -> Iterator[Domain]:
        for index in indices[domain.free[self._columns[indices]]].tolist():
            if part := domain.confined(int(self._columns[index]), float(self._levels[index])):
                attempts.append(index)
                yield part

    def _counts(self, domain: Domain, attempts: list[int]) -> Indices:
        both = domain.history.points, domain.history.latest_pending(MAX_FANTASIES)
        told, pending = ((x[:, self._columns] == self._levels).sum(axis=0) for x in both)
        attempted = np.bincount(np.array(attempts, dtype=np.intp), minlength=len(self))
        return np.asarray(np.maximum(told + pending, attempted))


def _descendants(space: Space, column: int, level: float) -> Mask:
    """Mark the variables that depend on a parent, and can be active when it has one choice."""
    marked = np.zeros(space.dimension, dtype=bool)
    for child, condition in space.conditions.items():  # Parents come first.
        is_child = level in condition.get(column, ())
        marked[child] = is_child if column in condition else marked[list(condition)].any()
    return marked
