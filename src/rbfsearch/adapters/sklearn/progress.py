"""Follow a search, for `verbose` and for scikit-learn's callbacks."""

# ruff: noqa: T201

from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.cv_results import CVResults
from rbfsearch.tuning.evaluation.fold_fit import FitHook
from rbfsearch.tuning.evaluation.jobs import FoldResult, Job, Outcome


class Progress:
    """The `Listener` of a search. Its tasks are subtasks of `root`.

    It prints as scikit-learn's searches do: batches from a `level` of 1, fits from 2, their scores
    from 3 and their starts from 10.
    """

    def __init__(self, root: Task, level: int, n_iter: int | None, results: CVResults) -> None:
        self._level, self._n_iter, self._results = level, n_iter, results
        self._root = self._search = self._batch = root
        self._fits: dict[tuple[int, int], Task] = {}

    def search_begins(self, n_batches: int | None) -> None:
        """Begin the task of the search."""
        self._search = self._root.subtask("search", subtasks=n_batches).begin()

    def batch_begins(self, jobs: list[Job]) -> None:
        """Begin the task of a batch, and announce its fits."""
        self._batch = self._search.subtask("batch", subtasks=len(jobs), sequential=False).begin()
        # All are made now, since the tree of tasks must not grow while it is sent to a worker.
        self._fits = {
            (job.number, job.fold.index): self._batch.subtask("candidate-split-evaluation", index)
            for index, job in enumerate(jobs)
        }
        if self._level > 0:
            size = len({job.number for job in jobs})
            each = "some" if len(jobs) % size else len(jobs) // size
            print(f"Fitting {each} folds for each of {size} candidates, totalling {len(jobs)} fits")
        if self._level > 9:
            print(*(f"{self._label(job)} START {_settings(job)}" for job in jobs), sep="\n")

    def hook_for(self, job: Job) -> FitHook:
        """Return what begins and ends the task of a job's fit."""
        return self._fits[job.number, job.fold.index].around_fit

    def job_ends(self, job: Job, outcome: Outcome) -> None:
        """Report one fit. The first scores also show the names of a callable's metrics."""
        self._results.metrics.learn_from(outcome.largest.test)
        if self._level > 1:
            scores = self._scores(outcome.largest) if self._level > 2 else ""
            seconds = outcome.seconds
            print(f"{self._label(job)} END {_settings(job)};{scores} total time={seconds:6.1f}s")

    def batch_ends(self, n_candidates: int, best_score: float) -> bool:
        """Report how far the search has come, and return whether a callback asks to stop."""
        if self._level > 0:
            print(f"Best score of {self._share(n_candidates)} candidates: {best_score:.6g}")
        return self._batch.end()

    def search_ends(self) -> None:
        """End the task of the search."""
        self._search.end()

    def _share(self, count: int) -> str:
        return f"{count}/{self._n_iter}" if self._n_iter else str(count)

    def _label(self, job: Job) -> str:
        fold = f" {job.fold.index + 1}/{self._results.n_folds}" if self._level > 2 else ""
        candidate = f"; {self._share(job.number + 1)}" if self._level > 9 else ""
        return f"[CV{fold}{candidate}]"

    def _scores(self, result: FoldResult) -> str:
        results, text = self._results, ""
        for metric in results.metrics.names:
            scores = {
                side: f"{getattr(result, side).values.get(metric, results.error_score):.3f}"
                for side in reversed(results.sides)
            }
            both = ", ".join(f"{side}={score}" for side, score in scores.items())
            if results.metrics.named:
                text += f" {metric}: ({both})"
            else:
                text += f" score=({both})" if len(scores) > 1 else f" score={scores['test']}"
        return text


def _settings(job: Job) -> str:
    return ", ".join(f"{name}={value}" for name, value in sorted(job.candidate.params.items()))
