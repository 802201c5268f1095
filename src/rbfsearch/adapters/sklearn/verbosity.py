"""What a search prints at each level of `verbose`, laid out as scikit-learn's searches do."""

# ruff: noqa: T201

from collections.abc import Sequence
from dataclasses import dataclass

from rbfsearch.adapters.sklearn.cv_results import CVResults
from rbfsearch.adapters.sklearn.evaluation import Fit, Job


@dataclass(frozen=True)
class Printer:
    """Prints batches from level 1, fits from 2, their scores from 3 and their starts from 10."""

    level: int
    n_iter: int | None
    results: CVResults

    def batch_begins(self, jobs: Sequence[Job]) -> None:
        """Announce the fits of a batch."""
        if self.level > 0:
            size = len({job.row for job in jobs})
            each = "some" if len(jobs) % size else len(jobs) // size
            print(f"Fitting {each} folds for each of {size} candidates, totalling {len(jobs)} fits")
        if self.level > 9:
            print(*(f"{self._label(job)} START {_settings(job)}" for job in jobs), sep="\n")

    def fit_ends(self, job: Job, fit: Fit) -> None:
        """Report one fit."""
        if self.level > 1:
            scores = self._scores(fit) if self.level > 2 else ""
            seconds = fit.seconds
            print(f"{self._label(job)} END {_settings(job)};{scores} total time={seconds:6.1f}s")

    def batch_ends(self, count: int, best_score: float) -> None:
        """Report how far the search has come."""
        if self.level > 0:
            print(f"Best score of {self._share(count)} candidates: {best_score:.6g}")

    def _share(self, count: int) -> str:
        return f"{count}/{self.n_iter}" if self.n_iter else str(count)

    def _label(self, job: Job) -> str:
        fold = f" {job.fold + 1}/{self.results.n_folds}" if self.level > 2 else ""
        candidate = f"; {self._share(job.row + 1)}" if self.level > 9 else ""
        return f"[CV{fold}{candidate}]"

    def _scores(self, fit: Fit) -> str:
        results, text = self.results, ""
        grade = fit.grade(max(fit.verdict.grades, default=0))
        for metric in results.metrics.names:
            scores = {
                side: f"{getattr(grade, side).values.get(metric, results.error_score):.3f}"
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
