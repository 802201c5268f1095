"""What the optimizer asks of a strategy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.strategy.options import Options


class Strategy(ABC):
    """A state machine that proposes points.

    A strategy reads new results from the history when it is next asked, so telling costs nothing.

    Attributes
    ----------
    state : dataclass
        Everything that the strategy remembers beyond the history, as plain values, lists, arrays
        and further dataclasses. Each field is annotated with the phrase that it is saved under.
        A fresh state works with any history.
    revision : int
        Raised whenever the meaning of `state` changes, so that an older saved one is dropped.
    """

    revision: ClassVar[int]
    state: Any

    def __init__(self, history: History, options: Options) -> None:
        self.history, self.space, self.options = history, history.space, options

    @abstractmethod
    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Return the next point, or None to have the optimizer draw a random one."""

    @abstractmethod
    def predict(self, points: Floats) -> Floats:
        """Estimate the losses, shape (count, n_objectives), leaving the state as it is.

        The history holds at least one finite loss.
        """

    def reset(self) -> None:
        """Drop the state, after a change to the history that the state no longer fits."""
        self.state = type(self.state)()

    def best(self) -> tuple[int, float] | None:
        """Return the row of the history to recommend and its loss, if any row is complete."""
        row = self.history.best_row()
        return None if row is None else (row, float(self.history.losses[row, 0]))

    def front(self) -> Indices:
        """Return the rows of the history to recommend as the Pareto front, in order of telling."""
        return self.history.pareto_rows()

    def check_constraints(self) -> None:  # noqa: B027
        """Raise an error if the strategy cannot use measured constraints."""
