"""The plain search: fit each candidate to every fold, and tell the optimizer its mean score."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.data import Fold
from rbfsearch.tuning.evaluation.jobs import Job, Outcome
from rbfsearch.tuning.scheduling.budget import TimeBudget
from rbfsearch.tuning.scheduling.scheduler import Scheduler
from rbfsearch.tuning.searcher import Searcher
from rbfsearch.tuning.trial import Trial, counted_folds

# A new candidate may take this many times as long as the runtime model foresees.
_WORST_MISJUDGMENT = 5


class AllFolds(Scheduler):
    """Evaluates `batch_size` candidates at a time. One that misses a fold leaves no trial."""

    def __init__(
        self,
        searcher: Searcher,
        budget: TimeBudget,
        config: Config,
        folds: list[Fold],
        batch_size: int,
    ) -> None:
        super().__init__(searcher, budget, config)
        self._folds, self._batch_size = folds, batch_size
        self._n_asked = 0
        self._running: dict[int, Trial] = {}
        self._finished: list[Trial] = []
        # For the finished trials: the scores by fold, and their means, with NaN for a failure.
        self._scores: Floats = np.empty((0, len(folds)))
        self._means: Floats = np.empty(0)

    def batches(self) -> Iterator[list[Job]]:
        while not self.stopped:
            size = int(min(self._batch_size, self._max_candidates - len(self._finished)))
            batch = self._ask(size, self._best, lambda some: self._has_time_for(self._jobs(some)))
            if not batch:
                return
            jobs = self._jobs(batch)
            self._running = {j.number: Trial(j.number, j.candidate, self._folds) for j in jobs}
            self._n_asked += len(batch)
            yield jobs

    def dispatches(self, batch: list[Job]) -> Iterator[list[Job]]:
        jobs = batch
        while jobs:
            count = self._dispatch_size(jobs)
            yield jobs[:count]
            jobs = self._affordable(jobs[count:])

    def record(self, job: Job, outcome: Outcome) -> None:
        self._running[job.number].record(job.fold.index, outcome)

    def end_batch(self) -> tuple[int, float]:
        # Trials are told in the order of asking, so that the workers' speed steers nothing.
        while self._running:
            trial = self._running.pop(min(self._running))
            if not trial.missing_folds:
                self._tell(trial)
        return len(self._finished), np.fmax.reduce(self._means, initial=np.nan)

    def finish(self) -> list[Trial]:
        self.end_batch()
        self._searcher.cancel_pending()
        return self._finished

    def _tell(self, trial: Trial) -> None:
        """Tell the mean over the folds that count, or a failure if the trial lacks one of them."""
        self._finished.append(trial)
        scores = [result.score for _, result in sorted(trial.results.items())]
        self._scores, before = np.vstack([self._scores, scores]), self._means
        with np.errstate(all="ignore"):
            self._means = self._scores[:, counted_folds(self._scores)].mean(axis=1)
        self._means[~np.isfinite(self._means)] = np.nan
        if np.isfinite(before[np.isnan(self._means[:-1])]).any():
            # This trial is the first with a score on some fold. That fold counts from now on, so
            # the earlier trials have failed after all.
            candidates = [each.candidate for each in self._finished]
            self._searcher.replace_scores(candidates, self._means.tolist())
        else:
            self._searcher.tell(trial.candidate, self._means[-1])

    @property
    def _best(self) -> Candidate | None:
        has_score = np.isfinite(self._means).any()
        return self._finished[int(np.nanargmax(self._means))].candidate if has_score else None

    def _jobs(self, batch: list[Candidate]) -> list[Job]:
        numbered = enumerate(batch, self._n_asked)
        return [Job(number, each, fold) for number, each in numbered for fold in self._folds]

    # Under a time limit

    def _has_time_for(self, jobs: list[Job]) -> bool:
        """Whether there is time for some jobs and the refit. The first candidate always runs."""
        if not self._budget.is_limited or jobs[-1].number == 0:
            return True
        earlier = [self._best]
        if not self._config.best_by_target:  # The caller may choose any candidate to refit.
            earlier = [trial.candidate for trial in self._finished]
        earlier += [trial.candidate for trial in self._running.values() if not trial.missing_folds]
        may_win = [*filter(None, earlier), *(job.candidate for job in jobs)]
        return self._budget.seconds(jobs) + self._budget.refit_seconds(may_win) < self._budget.left

    def _dispatch_size(self, jobs: list[Job]) -> int:
        """Return how many jobs may go out together, given that none can be called back."""
        budget = self._budget
        if not budget.is_limited:
            return len(jobs)
        if budget.workers == 1 or not (seconds := budget.seconds(jobs)):
            return budget.workers
        safe = len(jobs) * budget.left / (_WORST_MISJUDGMENT * seconds)
        return budget.workers * max(int(min(safe / budget.workers, len(jobs))), 1)

    def _affordable(self, jobs: list[Job]) -> list[Job]:
        """Drop the jobs of the candidates that can no longer be finished in time."""
        kept: list[Job] = []
        for _, group in groupby(jobs, lambda job: job.number):
            if self._has_time_for(more := [*kept, *group]):
                kept = more
        return kept
