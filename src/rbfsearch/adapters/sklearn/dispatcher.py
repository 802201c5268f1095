"""Send jobs to the workers, and pass what comes back to all who follow a search."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from sklearn.utils.parallel import Parallel

from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.clock import Clock
from rbfsearch.adapters.sklearn.ensembling.library import Library
from rbfsearch.adapters.sklearn.evaluation import CrossValidation, Fit, Job
from rbfsearch.adapters.sklearn.grading import Member
from rbfsearch.adapters.sklearn.heads import Head, Heads
from rbfsearch.adapters.sklearn.scoring import Metrics
from rbfsearch.adapters.sklearn.verbosity import Printer
from rbfsearch.space import Params

# After this many fits, three candidates on five folds, a search that has only failures is checked.
_FIRST_FAILURES = 15


@dataclass
class Dispatcher:
    """Runs batches of jobs as subtasks of `task`.

    If the first fits all fail, `extremes` of the space are tried to see whether any would not.

    Attributes
    ----------
    stopped : bool
        Whether a callback has asked the search to end, or no candidate can be fitted.
    """

    validation: CrossValidation
    pool: Parallel
    task: Task
    clock: Clock
    metrics: Metrics
    printer: Printer
    extremes: Sequence[Params]
    library: Library | None = None
    heads: Heads | None = None
    stopped: bool = False
    _failed: list[bool] = field(default_factory=list)
    _tasks: dict[tuple[int, int], Task] = field(default_factory=dict)

    @contextmanager
    def batch(self, jobs: Sequence[Job]) -> Iterator[None]:
        """Announce some jobs, which may then be run in several waves or not at all."""
        task = self.task.subtask("batch", subtasks=len(jobs), sequential=False).begin()
        # All at once, since the tree of tasks must not grow while it is being sent to a worker.
        self._tasks = {
            (job.row, job.fold): task.subtask("candidate-split-evaluation", index)
            for index, job in enumerate(jobs)
        }
        self.printer.batch_begins(jobs)
        before = len(self._failed)
        yield
        self.stopped |= task.end()
        if before < _FIRST_FAILURES <= len(self._failed) and all(self._failed):
            self.stopped |= self.validation.fails_whatever(self.extremes)

    def run(
        self, jobs: Sequence[Job], *, here: bool = False
    ) -> Iterator[tuple[Job, Fit, Member | None]]:
        """Yield some of the batch's jobs with their fits; with their models, if fitted `here`."""
        start, fits = time.perf_counter(), []
        heads: list[Head | None] = [None] * len(jobs)
        if self.heads:
            heads = self.heads.of([job.rows for job in jobs], self.pool)
        if self.library:
            jobs = [replace(job, keep=True) if self.library.wants(job) else job for job in jobs]
        tasks = [self._tasks[job.row, job.fold] for job in jobs]
        for job, fit in self.validation.run(
            jobs, heads, Parallel(backend="sequential") if here else self.pool, tasks
        ):
            self.clock.observe(job, fit)
            if not (job.sampled and fit.error):  # What fails on part of the rows may work on all.
                self._failed.append(bool(fit.error))
            for grade in fit.verdict.grades.values():
                self.metrics.learn_from(grade.test)
            self.printer.fit_ends(job, fit)
            # Taken out, so that no model lives on in a variable while the next is being fitted.
            member, fit.verdict.member = fit.verdict.member, None
            if self.library and member:
                # A model that is fitted here is the refit, which is kept anyway.
                self.library.add(job, replace(member, size=0) if here else member)
            member = member if here else None
            fits.append(fit)
            yield job, fit, member
        self.clock.observe_wave(time.perf_counter() - start, fits)
