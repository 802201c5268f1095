"""The plain search: ask for a batch of candidates, fit each to every fold, tell the scores."""

from itertools import groupby
from operator import attrgetter

import numpy as np

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.cv_results import CVResults, Row, counted_folds
from rbfsearch.adapters.sklearn.dispatcher import Dispatcher
from rbfsearch.adapters.sklearn.evaluation import Fit, Job
from rbfsearch.adapters.sklearn.steering import Steering
from rbfsearch.arrays import Floats

# A new candidate's time can be misjudged by this factor.
_SURPRISE = 5


class SearchLoop:
    """Fills `results` with up to `n_iter` candidates, and keeps those finished however it ends."""

    def __init__(
        self, dispatcher: Dispatcher, steering: Steering, results: CVResults, n_iter: float
    ) -> None:
        self._dispatcher, self._steering, self._results = dispatcher, steering, results
        self._clock, self._folds = dispatcher.clock, dispatcher.validation.folds
        self._n_iter, self._n_asked = n_iter, 0
        self._candidates: list[Candidate] = []
        self._scores: Floats = np.empty((0, len(self._folds)))
        self._means: Floats = np.empty(0)

    def run(self, batch_size: int) -> None:
        """Search until the candidates, the space or the time run out, or a callback asks to."""
        while not self._dispatcher.stopped and (batch := self._ask(batch_size)):
            jobs = self._jobs(batch)
            self._n_asked += len(batch)
            with self._dispatcher.batch(jobs):
                self._evaluate(jobs)
                best = np.fmax.reduce(self._means, initial=np.nan)
                self._dispatcher.printer.batch_ends(len(self._results), best)

    def _ask(self, batch_size: int) -> list[Candidate]:
        size = int(min(batch_size, self._n_iter - len(self._results)))
        return self._steering.ask(size, self._best, lambda batch: self._fits(self._jobs(batch)))

    def _jobs(self, batch: list[Candidate]) -> list[Job]:
        return [
            Job(row, index, candidate, fold)
            for row, candidate in enumerate(batch, self._n_asked)
            for index, fold in enumerate(self._folds)
        ]

    @property
    def _best(self) -> Candidate | None:
        scored = np.isfinite(self._means).any()
        return self._candidates[int(np.nanargmax(self._means))] if scored else None

    def _fits(self, jobs: list[Job]) -> bool:
        """Whether there is time for some jobs and the refit. The first candidate always has it."""
        if not self._clock.limited or jobs[-1].row == 0:
            return True
        by_target = self._results.metrics.refits_target
        earlier = filter(None, [self._best]) if by_target else self._candidates
        return self._clock.allows(jobs, [*earlier, *(job.candidate for job in jobs)])

    def _evaluate(self, jobs: list[Job]) -> None:
        candidates = {job.row: job.candidate for job in jobs}
        fits: dict[int, dict[int, Fit]] = {row: {} for row in candidates}
        try:
            while jobs:
                count = self._wave_size(jobs)
                for job, fit, _ in self._dispatcher.run(jobs[:count]):
                    fits[job.row][job.fold] = fit
                done = [candidates[row] for row in fits if len(fits[row]) == len(self._folds)]
                jobs = self._affordable(jobs[count:], done)
        finally:
            # In the order of asking, so that the speed of the workers does not steer the search.
            for row, its_fits in fits.items():
                if len(its_fits) == len(self._folds):
                    self._add(candidates[row], Row(row, candidates[row].params, its_fits))

    def _wave_size(self, jobs: list[Job]) -> int:
        """Return how many jobs may go out together, since none can be called back."""
        clock = self._clock
        if not clock.limited:
            return len(jobs)
        if clock.workers == 1 or not clock.knows_costs:
            return clock.workers
        safe = len(jobs) * clock.left / (_SURPRISE * clock.seconds(jobs))
        return clock.workers * max(int(min(safe / clock.workers, len(jobs))), 1)

    def _affordable(self, jobs: list[Job], done: list[Candidate]) -> list[Job]:
        """Give up the candidates that can no longer be finished in time. They stay pending."""
        kept: list[Job] = []
        for row, group in groupby(jobs, attrgetter("row")):
            more = [*kept, *group]
            if row == 0 or (self._fits(more) and self._clock.allows(more, done)):
                kept = more
        return kept

    def _add(self, candidate: Candidate, row: Row) -> None:
        """Tell the mean over the folds that count, or a failure if it lacks one of them."""
        self._results.add(row)
        self._candidates.append(candidate)
        scores = row.scores(self._results.metrics.target, len(self._folds))
        self._scores, before = np.vstack([self._scores, scores]), self._means
        with np.errstate(all="ignore"):
            self._means = self._scores[:, counted_folds(self._scores)].mean(axis=1)
        self._means[~np.isfinite(self._means)] = np.nan
        if np.isfinite(before[np.isnan(self._means[:-1])]).any():
            # A fold that had been left out can be scored after all, so those who could not failed.
            self._steering.tell_anew(self._candidates, self._means.tolist())
        else:
            self._steering.tell(candidate, self._means[-1])
