"""The results of an earlier run on a similar problem, as plain data."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Self, TypedDict

import numpy as np

from rbfsearch.common.arrays import Indices
from rbfsearch.space import Params


class RelatedRun(TypedDict):
    """Lists with an item for each result.

    Attributes
    ----------
    params : list of dict
        The variables that the earlier run had, which may be other ones than today's.
    losses : list of list
        For each objective, a finite number of which less is better, or None for a failure.
    feasible : list of bool
    """

    params: list[Params]
    losses: list[list[float | None]]
    feasible: list[bool]


def best_first(run: RelatedRun) -> Indices:
    """Return the rows of a run in order: feasible, infeasible and then failed ones, each by loss.

    Several objectives are compared by the sum of their ranks. A run without a success has no rows.
    """
    losses = np.array(run["losses"], dtype=float)
    if np.isnan(losses).all():
        return np.empty(0, dtype=np.intp)
    ranks = sum(np.searchsorted(np.sort(column), column) for column in losses.T)
    return np.lexsort((ranks, np.logical_not(run["feasible"]), np.isnan(losses).any(axis=1)))


class NoSharedVariable(ValueError):
    """An earlier run that has none of the variables of a space."""

    @classmethod
    def between(cls, theirs: Iterable[str], ours: Iterable[str]) -> Self:
        """Return the error that names the variables of both."""
        return cls(
            f"it has the variables {list(theirs)}, and this space has {list(ours)}; rename those "
            "that are the same, or leave the run out"
        )

    @classmethod
    def check(cls, run: RelatedRun, ours: Collection[str]) -> None:
        """Raise the error, unless a run has one of our variables or is empty."""
        theirs = dict.fromkeys(name for params in run["params"] for name in params)
        if theirs and theirs.keys().isdisjoint(ours):
            raise cls.between(theirs, ours)
