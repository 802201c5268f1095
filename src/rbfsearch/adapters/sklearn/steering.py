"""The optimizer's side of a search: candidates go out, and their scores come back."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from rbfsearch.adapters.sklearn.branches import Branches, Candidate
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Params

# Suggestions in a row that may be turned down as too slow, before the search gives up.
_MOST_REFUSALS = 8


class Start(NamedTuple):
    """A first candidate. One that comes `after` another is tried only while that is the best.

    The `baseline` is a booster as given, in a race that sets the rate and the rounds of all others.
    """

    candidate: Candidate
    after: Candidate | None = None
    baseline: bool = False


class Steering:
    """Chooses candidates from the scores so far.

    Parameters
    ----------
    branches : Branches
    starts : list of Start
    new_optimizer : callable
        Returns an optimizer over the branches that has been told nothing.
    """

    def __init__(
        self, branches: Branches, starts: list[Start], new_optimizer: Callable[[], RBFOptimizer]
    ) -> None:
        self.branches, self.starts = branches, [start for start in starts if not start.baseline]
        self.baseline = next((start.candidate for start in starts if start.baseline), None)
        self.n_before_baseline = next((k for k, start in enumerate(starts) if start.baseline), 0)
        self.optimizer = new_optimizer()
        self._new_optimizer = new_optimizer

    def ask(
        self, size: int, best: Candidate | None, accepts: Callable[[list[Candidate]], bool]
    ) -> list[Candidate]:
        """Return up to `size` candidates: the starts that are due, then the optimizer's.

        `accepts` is shown the batch with each further candidate, and can turn that one down.
        """
        batch: list[Candidate] = []
        for start in self.due(best):
            if len(batch) < size:
                self.starts = [other for other in self.starts if other is not start]
                if accepts([*batch, start.candidate]):
                    batch.append(start.candidate)
                    if start.candidate.point is not None:
                        self.optimizer.mark_pending(start.candidate.point)
        refused: list[Params] = []  # Pending meanwhile, so that the next is another.
        with suppress(SpaceExhausted):
            while len(batch) < size and len(refused) < _MOST_REFUSALS:
                point = self.optimizer.ask()
                if accepts([*batch, candidate := self.branches.at(point)]):
                    batch.append(candidate)
                else:
                    refused.append(point)
        for point in refused:
            self.optimizer.cancel(point)
        return batch

    @property
    def first(self) -> Candidate:
        """The first start, or else a candidate from the middle of the space."""
        return self.starts[0].candidate if self.starts else self.branches.middle()

    def due(self, best: Candidate | None) -> list[Start]:
        """Return the starts that may be tried now."""
        return [
            start
            for start in self.starts
            if start.after is None
            or (best and best.point is start.after.point and self._is_new(start.candidate))
        ]

    def _is_new(self, candidate: Candidate) -> bool:
        return candidate.point not in self.optimizer.told + self.optimizer.pending

    def tell(self, candidate: Candidate, score: float) -> None:
        """Learn a candidate's score, which is NaN for a failure."""
        if candidate.point is not None:
            self.optimizer.tell(candidate.point, score)

    def tell_anew(self, candidates: Sequence[Candidate], scores: Sequence[float]) -> None:
        """Forget all scores, and learn these."""
        self.optimizer = self._new_optimizer()
        for candidate, score in zip(candidates, scores, strict=True):
            self.tell(candidate, score)

    def stop(self) -> None:
        """Give up the candidates that were asked and did not finish."""
        for point in self.optimizer.pending:
            self.optimizer.cancel(point)
