"""What a search prints at each level of `verbose`, laid out as scikit-learn's searches do."""

# ruff: noqa: T201

from dataclasses import dataclass

from rbfsearch.adapters.sklearn.cv_results import CVResults
from rbfsearch.adapters.sklearn.evaluation import Fit, Job


@dataclass(frozen=True)
class Printer:
    """Prints batches from level 1, fits from 2, their scores from 3 and their starts from 10."""

    level: int
    n_iter: int
    n_folds: int
    results: CVResults

    def batch_begins(self, jobs: list[Job]) -> None:
        """Announce the fits of a batch."""
        if self.level > 0:
            size = len(jobs) // self.n_folds
            print(
                f"Fitting {self.n_folds} folds for each of {size} candidates, "
                f"totalling {len(jobs)} fits"
            )
        if self.level > 9:
            print(*(f"{self._label(job)} START {_settings(job)}" for job in jobs), sep="\n")

    def fit_ends(self, job: Job, fit: Fit) -> None:
        """Report one fit."""
        if self.level > 1:
            scores = self._scores(fit) if self.level > 2 else ""
            seconds = fit.fit_seconds + fit.score_seconds
            print(f"{self._label(job)} END {_settings(job)};{scores} total time={seconds:6.1f}s")

    def batch_ends(self, best_score: float) -> None:
        """Report how far the search has come."""
        if self.level > 0:
            print(f"Best score of {len(self.results)}/{self.n_iter} candidates: {best_score:.6g}")

    def _label(self, job: Job) -> str:
        fold = f" {job.fold + 1}/{self.n_folds}" if self.level > 2 else ""
        candidate = f"; {job.candidate + 1}/{self.n_iter}" if self.level > 9 else ""
        return f"[CV{fold}{candidate}]"

    def _scores(self, fit: Fit) -> str:
        results, text = self.results, ""
        for metric in results.metrics.names:
            scores = {
                side: f"{getattr(fit, side).values.get(metric, results.error_score):.3f}"
                for side in reversed(results.sides)
            }
            both = ", ".join(f"{side}={score}" for side, score in scores.items())
            if results.metrics.named:
                text += f" {metric}: ({both})"
            else:
                text += f" score=({both})" if len(scores) > 1 else f" score={scores['test']}"
        return text


def _settings(job: Job) -> str:
    return ", ".join(f"{name}={job.params[name]}" for name in sorted(job.params))
