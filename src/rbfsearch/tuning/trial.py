"""A candidate together with its results on some folds."""

import math
from dataclasses import dataclass, field

import numpy as np

from rbfsearch.common.arrays import Floats, Mask
from rbfsearch.space import Params
from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.data import Fold
from rbfsearch.tuning.evaluation.jobs import FoldResult, Job, Outcome

# How many round counts on either side of the best one stay in a trial.
_NEIGHBORS = 2


@dataclass(eq=False)
class Trial:
    """A candidate on one list of folds. A race starts a new trial when it gives one more rows.

    Outside a race, and wherever a race takes no shortcut with rounds or trees, `counts` is ``[0]``
    and the candidate is fitted as it is.

    Attributes
    ----------
    number : int
        The candidate's position in the search.
    candidate : Candidate
        Without the parameter `n_estimators_name`, if there is one.
    folds : list of Fold
    n_estimators_name : str or None
        The parameter that `counts` are values of.
    counts : list of int
        The numbers of rounds or trees that are still considered, largest first. The next fit has
        the first, and every fit so far has been scored at all of them.
    outcomes : dict
        By the index of the fold, for those that have been run.
    estimate : float
        In a race, the mean score, corrected for the difficulty of the folds that were
        run. It is NaN until the trial has been dropped or has become the incumbent.
    rank : int or None
        The place in a finished race, from 1.
    """

    number: int
    candidate: Candidate
    folds: list[Fold]
    n_estimators_name: str | None = None
    counts: list[int] = field(default_factory=lambda: [0])
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    estimate: float = math.nan
    rank: int | None = None

    @property
    def params(self) -> Params:
        """The parameters that `results` belong to."""
        return self.candidate_with(self.best_count).params

    @property
    def results(self) -> dict[int, FoldResult]:
        """By fold, at the best count."""
        count = self.best_count
        return {fold: outcome.results[count] for fold, outcome in self.outcomes.items()}

    @property
    def scores(self) -> dict[int, float]:
        """By fold, at the best count. A failure is minus infinity."""
        return dict(zip(self.outcomes, self._scores_at(self.best_count).tolist(), strict=True))

    @property
    def failed_folds(self) -> set[int]:
        """The folds on which the fit or the scorer failed."""
        return {fold for fold, score in self.scores.items() if score == -math.inf}

    @property
    def missing_folds(self) -> list[int]:
        """The folds that have not been run."""
        return [fold.index for fold in self.folds if fold.index not in self.outcomes]

    @property
    def is_subsampled(self) -> bool:
        """Whether the folds are subsamples of the splitter's."""
        return self.folds[0].sample_size is not None

    @property
    def is_out_of_bag(self) -> bool:
        """Whether a forest is scored on its own training rows."""
        return self.folds[0].out_of_bag

    def job(self, fold: int) -> Job:
        """Return the job that fits the largest count to a fold."""
        # The first fit starts from all counts, and need not score those far below the best. On a
        # subsample it goes further, since the time may later allow only a small count.
        patience = (2 if self.is_subsampled else 1) * _NEIGHBORS
        return Job(
            self.number,
            self.candidate_with(self.counts[0]),
            self.folds[fold],
            self.n_estimators_name,
            tuple(self.counts),
            patience=None if self.outcomes else patience,
            measures_size=self.n_estimators_name is not None and not self.outcomes,
        )

    def record(self, fold: int, outcome: Outcome) -> None:
        """Add a job's outcome."""
        self.outcomes[fold] = outcome
        self.counts = [count for count in self.counts if count in outcome.results]

    # The choice of a count

    def candidate_with(self, count: int) -> Candidate:
        """Return the candidate with some number of rounds or trees."""
        if not self.n_estimators_name:
            return self.candidate
        return self.candidate._replace(
            params=self.candidate.params | {self.n_estimators_name: count}
        )

    @property
    def peak_count(self) -> int:
        """The count with the highest mean score."""
        return self.counts[int(np.argmax(self._scores_by_count().sum(axis=1)))]

    @property
    def best_count(self) -> int:
        """The largest count whose mean is within one standard error of the peak's.

        The larger is preferred because the refit has more rows, and so overfits later.
        """
        if len(self.counts) == 1:
            return self.counts[0]
        scores = self._scores_by_count()
        if not scores.size or not np.isfinite(scores).all():
            return self.peak_count
        deficits = scores[self.counts.index(self.peak_count)] - scores
        errors = deficits.std(axis=1) / math.sqrt(scores.shape[1])
        return self.counts[int(np.argmax(deficits.mean(axis=1) <= errors))]

    @property
    def largest_count_fitted(self) -> int:
        """The most rounds or trees that a fit has had, or 1 if none has succeeded."""
        fitted = (max(each.results) for each in self.outcomes.values() if not each.largest.error)
        return max([1, *fitted])

    @property
    def bytes_per_estimator(self) -> float:
        """The size of one round or tree."""
        size = max(1, *(outcome.model_bytes for outcome in self.outcomes.values()))
        return size / self.largest_count_fitted

    def drop_distant_counts(self) -> None:
        """Give up the counts that are far from the best, so that further fits cost less."""
        if len(self.failed_folds) < len(self.outcomes):
            best = self.counts.index(self.best_count)
            # After a subsample the time of the refit is still unsure, so the small counts stay.
            end = None if self.is_subsampled else best + _NEIGHBORS + 1
            self.counts = self.counts[max(best - _NEIGHBORS, 0) : end]

    def _scores_at(self, count: int) -> Floats:
        scores = np.array([each.results[count].score for each in self.outcomes.values()])
        return np.where(np.isnan(scores), -np.inf, scores)

    def _scores_by_count(self) -> Floats:
        """Return shape (counts, folds), for the folds on which some count has a score."""
        scores = np.array([self._scores_at(count) for count in self.counts])
        return scores[:, np.isfinite(scores).any(axis=0)]


def counted_folds(scores: Floats) -> Mask:
    """Mark the folds that candidates are compared on, given scores of shape (candidates, folds).

    A fold on which no candidate has a finite score says nothing about any of them, and is left
    out, unless that would leave none.
    """
    scored = np.asarray(np.isfinite(scores).any(axis=0))
    return scored if scored.any() else ~scored
