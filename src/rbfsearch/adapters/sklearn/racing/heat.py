"""Compare entrants with the best so far, fold by fold, and drop them as soon as they are behind.

Only merits on the same folds are compared, since folds differ far more than candidates do. After k
folds, a mean difference is clear if it exceeds σ / k, where σ is how much such a difference varies
from fold to fold. That is one standard error at first and less later, when another fold costs as
much and tells less. The leader itself runs a fold only when a comparison needs it.
"""

import math

import numpy as np

from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.entrant import Entrant
from rbfsearch.arrays import Floats

# Until σ is known, it is taken to be this share of the median difference between entrants.
_FIRST_SPREAD = 0.5
_MOST_SAMPLES = 60
# The test rows that it takes to replace the leader in a cautious heat.
_FEWEST_ROWS = 600


class Heat:
    """Entrants on one course.

    Parameters
    ----------
    course : Course
    cautious : bool
        Whether the lead takes a clear difference even after the last fold. Of many candidates
        that are equally good, the luckiest then does not replace a well-tried one.
    most_folds : int, optional

    Attributes
    ----------
    leader : Entrant or None
    challengers : list of Entrant
        Those not yet dropped, but for the leader.
    entrants : list of Entrant
        All.
    """

    def __init__(
        self, course: Course, *, cautious: bool = False, most_folds: int | None = None
    ) -> None:
        self.leader: Entrant | None = None
        self.challengers: list[Entrant] = []
        self.entrants: list[Entrant] = []
        self._n_folds, self._cautious = len(course.folds[:most_folds]), cautious
        # The number of folds in use.
        self._depth = math.ceil(_FEWEST_ROWS / max(course.folds[0].n_test, 1)) if cautious else 1
        self._differences: dict[Entrant, Floats] = {}

    def enter(self, entrant: Entrant) -> None:
        """Add an entrant. The more there are, the more folds it takes to rule out luck."""
        self.entrants.append(entrant)
        self._depth = min(max(self._depth, int(math.log2(len(self.entrants)))), self._n_folds)
        if self.leader is None:
            self.leader = entrant
        else:
            self.challengers.append(entrant)

    def next_fold(self, entrant: Entrant) -> int | None:
        """Return the fold that an entrant runs next. Each starts at another, to spread the luck."""
        known = len(self.leader.fits) if self.leader else 0
        due = [fold for fold in entrant.missing if fold < self._depth]
        return min(due, key=lambda f: (f >= known, (f - entrant.row) % max(known, 1)), default=None)

    def runs(self) -> list[tuple[Entrant, int]]:
        """Return the next fold of each entrant that needs one."""
        pairs = ((e, self.next_fold(e)) for e in filter(None, [self.leader, *self.challengers]))
        return [(entrant, fold) for entrant, fold in pairs if fold is not None]

    def settle(self, *, final: bool = False) -> None:
        """Decide what can be decided, or all if `final`."""
        if self.leader is None:
            return
        if math.isnan(self.leader.estimate):
            self.leader.estimate = _mean(self.leader)
        for challenger in sorted(self.challengers, key=lambda e: -np.nan_to_num(self._lead(e))):
            leader, lead = self.leader, self._lead(challenger)
            count = len(challenger.fits.keys() & leader.fits.keys())
            is_level = count == len(leader.fits) and (final or count >= self._depth)
            is_last = final or count == self._n_folds
            margin = self._spread() / max(count, 1)
            is_ahead = lead > (0.0 if is_last and not self._cautious else margin)
            if lead == math.inf or (is_level and is_ahead):
                self.challengers.remove(challenger)
                challenger.estimate = (
                    leader.estimate + lead if lead < math.inf else _mean(challenger)
                )
                self.leader = challenger
            elif is_last or lead < -margin:
                self.withdraw(challenger)
            else:
                self._depth = max(self._depth, count + is_level)

    def withdraw(self, challenger: Entrant) -> None:
        """Drop a challenger. It is rated no higher than the leader."""
        self.challengers.remove(challenger)
        level = self.leader.estimate if self.leader else math.nan
        challenger.estimate = level + float(np.minimum(self._lead(challenger), 0))

    def is_decided(self, entrant: Entrant) -> bool:
        """Whether an entrant has its `estimate`, which is NaN or minus infinity for a failure."""
        is_waiting = entrant is self.leader and math.isnan(entrant.estimate)
        return not is_waiting and entrant not in self.challengers

    def standings(self) -> list[Entrant]:
        """Return those that have run, best first."""
        return sorted(
            (entrant for entrant in self.entrants if entrant.fits),
            key=lambda e: (e is not self.leader, -np.nan_to_num(e.estimate, nan=-np.inf)),
        )

    def _lead(self, challenger: Entrant) -> float:
        """Return its mean lead: infinite if just one has failed, and NaN if no fold tells."""
        ours, theirs = challenger.merits, self.leader.merits if self.leader else {}
        differences = np.array([ours[fold] - theirs[fold] for fold in ours if fold in theirs])
        differences = differences[~np.isnan(differences)]
        if np.isinf(differences).any():
            return float(differences[np.isinf(differences)].min())
        self._differences[challenger] = differences
        if len(self._differences) > _MOST_SAMPLES:
            del self._differences[min(self._differences, key=lambda each: len(each.fits) > 1)]
        return float(differences.mean()) if len(differences) else math.nan

    def _spread(self) -> float:
        samples = [each for each in self._differences.values() if len(each)]
        if freedom := sum(len(each) - 1 for each in samples):
            return math.sqrt(sum(len(each) * each.var() for each in samples) / freedom)
        return _FIRST_SPREAD * float(np.median(np.abs(samples))) if samples else 0.0


def _mean(entrant: Entrant) -> float:
    finite = [merit for merit in entrant.merits.values() if merit > -math.inf]
    return sum(finite) / len(finite) if finite else math.nan
