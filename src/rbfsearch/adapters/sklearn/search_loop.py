"""The loop of a search: ask for a batch of candidates, fit each to every fold, tell the scores."""

import math
import time

from sklearn.utils.parallel import Parallel

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.cv_results import CVResults, fold_scores
from rbfsearch.adapters.sklearn.evaluation import CrossValidation, Fit, Job
from rbfsearch.adapters.sklearn.steering import Steering
from rbfsearch.adapters.sklearn.verbosity import Printer


class SearchLoop:
    """Fills `results` with up to `n_iter` candidates, and keeps those finished however it ends."""

    def __init__(
        self,
        validation: CrossValidation,
        steering: Steering,
        results: CVResults,
        *,
        n_iter: int,
        verbose: int,
    ) -> None:
        self._validation, self._steering, self._results = validation, steering, results
        self._n_iter = n_iter
        self._folds = range(len(validation.folds))
        self._printer = Printer(verbose, n_iter, len(self._folds), results)

    def run(self, pool: Parallel, root: Task, batch_size: int, deadline: float) -> None:
        """Search until the candidates, the space or the time run out, or a callback asks to."""
        search = root.subtask("search", subtasks=math.ceil(self._n_iter / batch_size)).begin()
        while batch := self._steering.ask(min(batch_size, self._n_iter - len(self._results))):
            n_fits = len(batch) * len(self._folds)
            task = search.subtask("batch", subtasks=n_fits, sequential=False).begin()
            self._evaluate(dict(enumerate(batch, len(self._results))), pool, task)
            self._printer.batch_ends(self._steering.best_score)
            if task.end() or time.monotonic() >= deadline:
                break
        search.end()

    def _evaluate(self, batch: dict[int, Candidate], pool: Parallel, task: Task) -> None:
        jobs = [Job(row, fold, batch[row].params) for row in batch for fold in self._folds]
        fits: dict[int, dict[int, Fit]] = {row: {} for row in batch}
        self._printer.batch_begins(jobs)
        try:
            for job, fit in self._validation.run(jobs, pool, task):
                self._results.metrics.learn_from(fit.test)
                fits[job.candidate][job.fold] = fit
                self._printer.fit_ends(job, fit)
        finally:
            # In the order of asking, so that the speed of the workers does not steer the search.
            finished = [
                (batch[row], [fits[row][fold] for fold in self._folds])
                for row in batch
                if len(fits[row]) == len(self._folds)
            ]
            for candidate, its_fits in finished:
                self._results.add(candidate.params, its_fits)
            target = self._results.metrics.target
            self._steering.tell([(each, fold_scores(its, target)) for each, its in finished])
