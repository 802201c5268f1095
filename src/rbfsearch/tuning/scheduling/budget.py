"""The time that is left, and how much of it some jobs or the refit would take."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence

from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.evaluation.jobs import Job, Outcome
from rbfsearch.tuning.scheduling.runtime import SIMILAR_ROWS, RuntimeModel

# Predicted times are multiplied by this, to cover the usual spread of repeated timings.
_SAFETY_FACTOR = 1.08
# The refit cannot be cut short. So where it has far more rows than any fit that was timed, its time
# is taken to grow with the rows by an exponent that is this much higher than the runtime model's.
_EXPONENT_MARGIN = 0.12
# The overhead of sending out a job is the median over this many of the latest dispatches.
_OVERHEAD_WINDOW = 5


class TimeBudget:
    """Plans against a deadline. Without one it learns nothing, so that times steer nothing.

    Parameters
    ----------
    timeout : float
        The seconds from `start`; infinite for no limit.
    start : float
    clock : callable
    workers : int
    refit_rows : int
        The rows of the refit; 0 if no time needs to be kept for one.
    runtime : RuntimeModel
    """

    def __init__(
        self,
        timeout: float,
        start: float,
        clock: Callable[[], float],
        workers: int,
        refit_rows: int,
        runtime: RuntimeModel,
    ) -> None:
        self.timeout, self.is_limited = timeout, timeout < math.inf
        self.workers, self.runtime = workers, runtime
        self._deadline, self._clock, self._refit_rows = start + timeout, clock, refit_rows
        self._overheads: list[float] = []

    @property
    def left(self) -> float:
        """The seconds until the deadline."""
        return self._deadline - self._clock()

    def observe(self, finished: Sequence[tuple[Job, Outcome]], seconds: float) -> None:
        """Learn from jobs that were sent out together, and that took `seconds` in all."""
        if not self.is_limited:
            return
        for job, outcome in finished:
            if not outcome.largest.error:
                self.runtime.observe(job, outcome)
        working = self._makespan(outcome.seconds for _, outcome in finished)
        overhead = max(seconds - working, 0.0) / len(finished)
        self._overheads = [*self._overheads, overhead][-_OVERHEAD_WINDOW:]

    def seconds(self, jobs: Sequence[Job]) -> float:
        """Return how long the workers will take for some jobs; 0 if no fit has been timed."""
        working = self._makespan(self.runtime.predict(j.candidate, j.fold.n_train)[1] for j in jobs)
        # The first dispatch also starts the workers. With a 0 in the list, the median skips it.
        overhead = sorted([0.0, *self._overheads])[len(self._overheads) // 2]
        return working and _SAFETY_FACTOR * working + overhead * len(jobs)

    def refit_seconds(self, candidates: Iterable[Candidate]) -> float:
        """Return how long the refit of the slowest of some candidates will take."""
        if not self._refit_rows or not (timed_rows := self.runtime.most_rows):
            return 0.0
        each = (self.runtime.predict(candidate, self._refit_rows)[0] for candidate in candidates)
        margin = max(self._refit_rows / (SIMILAR_ROWS * timed_rows), 1) ** _EXPONENT_MARGIN
        return float(_SAFETY_FACTOR * margin * max(each, default=0.0))

    def _makespan(self, durations: Iterable[float]) -> float:
        """Return when the last job ends, if each goes to the first worker that is free."""
        ends = [0.0] * self.workers
        for duration in durations:
            heapq.heapreplace(ends, ends[0] + duration)
        return max(ends)
