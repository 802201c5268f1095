"""What the optimizer asks of a strategy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import History, Proposal
from rbfsearch.space import Params
from rbfsearch.strategy.options import Options
from rbfsearch.strategy.starts import START_STEP, is_whole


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
    n_started : int
        How many of the option ``initial_params`` have been asked or skipped. It outlasts `state`.
    """

    revision: ClassVar[int]
    state: Any

    def __init__(self, history: History, options: Options) -> None:
        self.history, self.space, self.options = history, history.space, options
        self.n_started = 0

    def next_point(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Return the next start, or else the strategy's point; None if no point is left."""
        for start in islice(self.options.initial_params, self.n_started, None):
            proposal = self._complete(start, domain, rng)
            self.n_started += 1
            if proposal:
                return replace(proposal, step=START_STEP)
        return self.propose(domain, rng) or domain.anywhere(rng)

    def _complete(self, start: Params, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        """Choose the values that a start leaves out. Return None if it is taken or forbidden.

        Values that are `fixed` replace the start's. Among listed candidates, the nearest is taken.
        """
        part, point, proposal = domain.with_values(start), self.space.encode(start), None
        if is_whole(start, self.space):
            if not domain.repeats and self.history.is_taken(point):
                return None
            # A repair could move a point that lies on a linear limit by a rounding error.
            proposal = part.admit(point, START_STEP) if domain.matches(point[None])[0] else None
        else:
            with suppress(ValueError):  # The rule or the limits leave no such point.
                proposal = self.propose(part, rng) or part.anywhere(rng)
        whole = domain if domain.is_listed else part
        return proposal or whole.first(part.repair(point[None], rng), START_STEP)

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
