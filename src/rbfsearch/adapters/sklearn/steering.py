"""The optimizer's side of a search: candidates go out, and their scores on the folds come back."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from rbfsearch.adapters.sklearn.branches import Branches, Candidate
from rbfsearch.adapters.sklearn.cv_results import counted_folds
from rbfsearch.arrays import Floats
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted


class Steering:
    """Chooses candidates from the scores so far.

    Parameters
    ----------
    branches : Branches
    starts : list of Candidate
        What to evaluate first.
    new_optimizer : callable
        Returns an optimizer over the branches that has been told nothing.

    Attributes
    ----------
    optimizer : RBFOptimizer
        Told each candidate's mean over the folds that count, or a failure if it lacks one of them.
    best_score : float
    """

    def __init__(
        self, branches: Branches, starts: list[Candidate], new_optimizer: Callable[[], RBFOptimizer]
    ) -> None:
        self.branches, self.starts = branches, starts
        self.optimizer = new_optimizer()
        self.best_score = np.nan
        self._new_optimizer = new_optimizer
        self._n_started = 0
        self._candidates: list[Candidate] = []
        self._scores: list[Floats] = []
        self._means: Floats = np.empty(0)

    def ask(self, size: int) -> list[Candidate]:
        """Return up to `size` candidates: the starts while they last, then the optimizer's."""
        batch = self.starts[self._n_started :][:size]
        self._n_started += len(batch)
        for candidate in batch:
            if candidate.point is not None:
                self.optimizer.mark_pending(candidate.point)
        with suppress(SpaceExhausted):
            batch += map(self.branches.at, self.optimizer.ask(size - len(batch)))
        return batch

    def tell(self, finished: Sequence[tuple[Candidate, Floats]]) -> None:
        """Learn from the finished candidates of a batch, given their score on each fold."""
        if not finished:
            return
        self._candidates += [candidate for candidate, _ in finished]
        self._scores += [scores for _, scores in finished]
        scores = np.array(self._scores)
        with np.errstate(all="ignore"):
            means = scores[:, counted_folds(scores)].mean(axis=1)
        means[~np.isfinite(means)] = np.nan

        n_told = len(self._means)
        if np.isfinite(self._means[np.isnan(means[:n_told])]).any():
            # A fold that had been left out can be scored after all, so those who could not failed.
            self.optimizer, n_told = self._new_optimizer(), 0
        for candidate, mean in zip(self._candidates[n_told:], means[n_told:], strict=True):
            if candidate.point is not None:
                self.optimizer.tell(candidate.point, mean)
        self._means, self.best_score = means, np.fmax.reduce(means)

    def stop(self) -> None:
        """Give up the candidates that were asked and did not finish."""
        for point in self.optimizer.pending:
            self.optimizer.cancel(point)
