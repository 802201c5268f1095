"""A candidate in a race, with its fits so far."""

import math
from dataclasses import dataclass, field

import numpy as np

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.cv_results import ALL_FOLDS, Row
from rbfsearch.adapters.sklearn.evaluation import Fit
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.arrays import Floats

# Round counts that stay in the running on either side of the best.
WINDOW = 2


@dataclass(eq=False)
class Entrant:
    """A candidate on one course.

    Attributes
    ----------
    row : int
        Its position in the search.
    base : Candidate
        Without the parameter `members`, if there is one.
    course : Course
    members : str or None
        The parameter that `counts` are values of.
    counts : list of int
        Those still in the running, largest first. Each fit has been graded at all of them.
    fits : dict
        By fold.
    estimate : float
        Of its merit, on the same terms as the others in its heat.
    """

    row: int
    base: Candidate
    course: Course
    members: str | None = None
    counts: list[int] = field(default_factory=lambda: [0])
    fits: dict[int, Fit] = field(default_factory=dict)
    estimate: float = math.nan

    def at(self, count: int) -> Candidate:
        """Return the candidate with some number of members."""
        params = self.base.params | ({self.members: count} if self.members else {})
        return Candidate(params, self.base.point)

    @property
    def largest(self) -> Candidate:
        """What is fitted to its next fold."""
        return self.at(self.counts[0])

    @property
    def best_count(self) -> int:
        """The largest count that is not clearly behind: the refit has more rows, and bears more."""
        if len(self.counts) == 1:
            return self.counts[0]
        merits = self._scored_merits()
        if not merits.size or not np.isfinite(merits).all():
            return self.peak
        deficits = merits[self.counts.index(self.peak)] - merits
        errors = deficits.std(axis=1) / math.sqrt(merits.shape[1])
        return self.counts[int(np.argmax(deficits.mean(axis=1) <= errors))]

    @property
    def peak(self) -> int:
        """The count with the highest mean merit."""
        return self.counts[int(np.argmax(self._scored_merits().sum(axis=1)))]

    def _scored_merits(self) -> Floats:
        """Return them by count and fold, for the folds on which any count has one."""
        merits = np.array([self._merits(count) for count in self.counts])
        return merits[:, np.isfinite(merits).any(axis=0)]

    @property
    def merits(self) -> dict[int, float]:
        """By fold, at the best count. A failure is minus infinity."""
        return dict(zip(self.fits, self._merits(self.best_count).tolist(), strict=True))

    def _merits(self, count: int) -> Floats:
        merits = np.array([fit.grade(count).merit for fit in self.fits.values()])
        return np.where(np.isnan(merits), -np.inf, merits)

    @property
    def failures(self) -> set[int]:
        """The folds on which it has no merit."""
        return {fold for fold, merit in self.merits.items() if merit == -math.inf}

    @property
    def missing(self) -> list[int]:
        """The folds that it has not been fitted to."""
        return [fold for fold in range(len(self.course.folds)) if fold not in self.fits]

    @property
    def most_tried(self) -> int:
        """The largest count that it has been graded at."""
        return max((max(fit.verdict.grades, default=1) for fit in self.fits.values()), default=1)

    @property
    def bytes_per_member(self) -> float:
        """The size of a round or of a tree, where its judge measures that."""
        return max(1, *(fit.verdict.size for fit in self.fits.values())) / max(self.most_tried, 1)

    def record(self, fold: int, fit: Fit) -> None:
        """Add a fit."""
        self.fits[fold] = fit
        if not fit.error:
            self.counts = [count for count in self.counts if count in fit.verdict.grades]

    def narrow(self) -> None:
        """Give up the counts that are far from the best, so that further fits cost less."""
        if len(self.failures) < len(self.fits):
            best = self.counts.index(self.best_count)
            # What the refit will cost is still unsure after a sample, so small counts stay.
            end = None if self.course.sampled else best + WINDOW + 1
            self.counts = self.counts[max(best - WINDOW, 0) : end]

    def as_row(self, place: int) -> Row:
        """Return it as a row of the results."""
        course, done = self.course, len(self.fits)
        if course.is_out_of_bag:
            scored_on = "out of bag" + f", {course.n_train} rows" * course.sampled
        elif course.sampled:
            scored_on = f"{course.n_train} rows of {done} fold{'s' * (done > 1)}"
        else:
            scored_on = f"{done} of {len(course.folds)} folds" if self.missing else ALL_FOLDS
        on_folds = not course.sampled and not course.is_out_of_bag
        count = self.best_count
        return Row(self.row, self.at(count).params, self.fits, count, scored_on, on_folds, place)
