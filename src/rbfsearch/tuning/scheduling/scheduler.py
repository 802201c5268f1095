"""What the loop needs of a scheduler, and the way in which both schedulers get new candidates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.evaluation.jobs import Job, Outcome
from rbfsearch.tuning.scheduling.budget import TimeBudget
from rbfsearch.tuning.searcher import Searcher
from rbfsearch.tuning.trial import Trial

# After this many of the optimizer's candidates are too slow for the time left, no more are asked.
_MOST_REFUSALS = 8


class Scheduler(ABC):
    """Asks the searcher for candidates, plans their jobs, and tells the searcher their scores.

    Attributes
    ----------
    stopped : bool
        Set by the loop to end the search early. No new candidate is then started.
    """

    def __init__(self, searcher: Searcher, budget: TimeBudget, config: Config) -> None:
        self._searcher, self._budget, self._config = searcher, budget, config
        self._max_candidates = config.n_iter or math.inf
        self.stopped = False

    @abstractmethod
    def batches(self) -> Iterator[list[Job]]:
        """Yield the jobs to run next. Their outcomes are recorded before the generator resumes."""

    def dispatches(self, batch: list[Job]) -> Iterator[list[Job]]:
        """Yield the jobs of a batch in groups that go to the workers together. Some may be cut."""
        yield batch

    @abstractmethod
    def record(self, job: Job, outcome: Outcome) -> None:
        """Take the outcome of a job of the current batch."""

    @abstractmethod
    def end_batch(self) -> tuple[int, float]:
        """Learn from the batch. Return the number of candidates so far, and the best mean score."""

    @abstractmethod
    def finish(self) -> list[Trial]:
        """Return one trial for each candidate that has a result, in order; after an error too."""

    def _ask(
        self, size: int, best: Candidate | None, has_time_for: Callable[[list[Candidate]], bool]
    ) -> list[Candidate]:
        """Return up to `size` new candidates, passing over those that would take too long."""
        searcher, batch = self._searcher, list[Candidate]()
        while len(batch) < size and (candidate := searcher.next_start(best)):
            if has_time_for([*batch, candidate]):
                batch.append(candidate)
            else:
                searcher.cancel(candidate)
        refused: list[Candidate] = []  # They stay pending meanwhile, so that the next is another.
        while len(batch) < size and len(refused) < _MOST_REFUSALS and (candidate := searcher.ask()):
            (batch if has_time_for([*batch, candidate]) else refused).append(candidate)
        for candidate in refused:
            searcher.cancel(candidate)
        return batch
