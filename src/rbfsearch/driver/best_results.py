"""The best results so far, kept up to date without reading the whole history again."""

from __future__ import annotations

import math

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.common.blas import one_blas_thread
from rbfsearch.optimizer import RBFOptimizer, parts_of
from rbfsearch.space import Params


class BestResults:
    """Follows an optimizer's Pareto front, which for one objective is its best result."""

    def __init__(self, optimizer: RBFOptimizer) -> None:
        run = parts_of(optimizer)
        self._lock, self._strategy, self._history = run.lock, run.strategy, run.strategy.history
        self._keeps_ties = not isinstance(optimizer.direction, str)
        self._start()

    def _start(self) -> None:
        if self._keeps_ties:
            self._rows = self._history.pareto_rows()
        else:
            best = self._history.best_row()
            self._rows = np.array([] if best is None else [best], dtype=np.intp)
        self._seen, self._edits = len(self._history), self._history.n_edits

    def best(self) -> tuple[Params | None, float]:
        """Return what `best_params` and `best_value` would, or None and NaN."""
        with self._lock:
            self._update()
            if not len(self._rows):
                return None, math.nan
            row, history = int(self._rows[0]), self._history
            loss = history.losses[row, 0]
            if self._strategy.options.noisy:
                # The best is the result that the model rates highest, which any result can change.
                with one_blas_thread(), np.errstate(all="ignore"):
                    row, loss = self._strategy.best() or (row, loss)
            return history.modeled[row].params, float(history.signs[0] * loss)

    def front(self) -> tuple[list[Params], Floats]:
        """Return the params and the values of the rows of `pareto_front`."""
        history = self._history
        with self._lock:
            self._update()
            rows = self._rows
            if self._strategy.options.noisy:
                with one_blas_thread(), np.errstate(all="ignore"):
                    rows = self._strategy.front()
            params = [history.modeled[row].params for row in rows]
            return params, history.losses[rows] * history.signs

    def _update(self) -> None:
        """Add each new row that no row of the front dominates, and drop the rows that it does."""
        history = self._history
        if self._edits != history.n_edits:
            self._start()
        for row in range(self._seen, len(history)):
            if history.is_complete(row):
                front, loss = history.losses[self._rows], history.losses[row]
                no_worse, no_better = (front <= loss).all(axis=1), (front >= loss).all(axis=1)
                if not (no_worse & ~no_better if self._keeps_ties else no_worse).any():
                    self._rows = np.append(self._rows[no_worse | ~no_better], row)
        self._seen = len(history)
