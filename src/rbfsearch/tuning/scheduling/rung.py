"""Compare trials with the incumbent, fold by fold, and drop them as soon as they are behind.

Only scores on the same folds are compared, since folds differ far more than candidates do. Let d be
a challenger's mean difference from the incumbent over k shared folds, and σ the standard deviation
of such differences from fold to fold, pooled over all challengers. The challenger is dropped once
d < −σ / k. It replaces the incumbent once d > σ / k and it has run all of the incumbent's folds.
That margin is one standard error after one fold and less than one later, when a further fold costs
as much and tells less. Not all folds are used from the start: a further one is opened to all
trials, the incumbent too, when a comparison is undecided, or when the number of trials doubles.
"""

import math

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.tuning.data import Fold
from rbfsearch.tuning.trial import Trial

# Until some challenger has two folds, σ is taken to be this share of the median of |d|.
_FIRST_SPREAD = 0.5
# In a cautious rung, a challenger needs this many test rows to replace the incumbent.
_ROWS_TO_REPLACE_INCUMBENT = 600


class Rung:
    """The trials that race on one list of folds.

    Parameters
    ----------
    folds : list of Fold
    cautious : bool
        Whether a challenger must be ahead by the margin even after the last fold. Of many
        candidates that are equally good, the luckiest then does not replace a well-tried one.

    Attributes
    ----------
    incumbent : Trial or None
        The best trial so far.
    challengers : list of Trial
        The other trials that have not been dropped.
    trials : list of Trial
        All that were added.
    """

    def __init__(self, folds: list[Fold], *, cautious: bool = False) -> None:
        self.incumbent: Trial | None = None
        self.challengers: list[Trial] = []
        self.trials: list[Trial] = []
        self._n_folds, self._cautious = len(folds), cautious
        # The number of open folds, which are the first ones.
        self._n_open = (
            math.ceil(_ROWS_TO_REPLACE_INCUMBENT / max(folds[0].n_test, 1)) if cautious else 1
        )
        # For each challenger, its differences' mean, sum of squared deviations and count.
        self._moments: dict[Trial, tuple[float, float, int]] = {}

    def add(self, trial: Trial) -> None:
        """Add a trial. With n trials, log2(n) folds are open, since luck grows with n."""
        self.trials.append(trial)
        self._n_open = min(max(self._n_open, int(math.log2(len(self.trials)))), self._n_folds)
        if self.incumbent is None:
            self.incumbent = trial
        else:
            self.challengers.append(trial)

    def next_fold(self, trial: Trial) -> int | None:
        """Return the open fold that a trial runs next, if any.

        The incumbent's folds come first. Each trial starts at another of those, so that the quirks
        of one fold do not decide all the early comparisons.
        """
        known = len(self.incumbent.outcomes) if self.incumbent else 0
        due = [fold for fold in trial.missing_folds if fold < self._n_open]
        return min(
            due, key=lambda f: (f >= known, (f - trial.number) % max(known, 1)), default=None
        )

    def next_runs(self) -> list[tuple[Trial, int]]:
        """Return each trial that needs another fold, with that fold."""
        pairs = ((t, self.next_fold(t)) for t in filter(None, [self.incumbent, *self.challengers]))
        return [(trial, fold) for trial, fold in pairs if fold is not None]

    def decide(self, *, final: bool = False) -> None:
        """Drop the challengers that are clearly behind, and make one that is ahead the incumbent.

        If `final`, every challenger is decided by the folds that it has.
        """
        if self.incumbent is None:
            return
        if math.isnan(self.incumbent.estimate):
            self.incumbent.estimate = _mean_score(self.incumbent)
        for challenger in self.challengers:
            self._update_moments(challenger)
        for challenger in sorted(self.challengers, key=lambda t: -np.nan_to_num(self._lead(t))):
            self._decide_one(challenger, self.incumbent, final=final)

    def _decide_one(self, challenger: Trial, incumbent: Trial, *, final: bool) -> None:
        self._update_moments(challenger)  # The incumbent may just have changed.
        lead, n_shared = (
            self._lead(challenger),
            len(challenger.outcomes.keys() & incumbent.outcomes),
        )
        has_caught_up = n_shared == len(incumbent.outcomes) and (final or n_shared >= self._n_open)
        is_last = final or n_shared == self._n_folds
        margin = self._spread() / max(n_shared, 1)
        is_ahead = lead > (0.0 if is_last and not self._cautious else margin)
        if lead == math.inf or (has_caught_up and is_ahead):
            self.challengers.remove(challenger)
            challenger.estimate = (
                incumbent.estimate + lead if lead < math.inf else _mean_score(challenger)
            )
            self.incumbent = challenger
        elif is_last or lead < -margin:
            self.drop(challenger)
        else:
            self._n_open = max(self._n_open, n_shared + has_caught_up)

    def drop(self, challenger: Trial) -> None:
        """Drop a challenger. Its estimate is no higher than the incumbent's."""
        self.challengers.remove(challenger)
        level = self.incumbent.estimate if self.incumbent else math.nan
        challenger.estimate = level + float(np.minimum(self._lead(challenger), 0))

    def is_decided(self, trial: Trial) -> bool:
        """Whether a trial has its `estimate`, which is NaN or minus infinity for a failure."""
        is_waiting = trial is self.incumbent and math.isnan(trial.estimate)
        return not is_waiting and trial not in self.challengers

    def ranking(self) -> list[Trial]:
        """Return the trials that have run a fold, best first."""
        return sorted(
            (trial for trial in self.trials if trial.outcomes),
            key=lambda t: (t is not self.incumbent, -np.nan_to_num(t.estimate, nan=-np.inf)),
        )

    def _differences(self, challenger: Trial) -> Floats:
        """Return the challenger's scores less the incumbent's, but where both failed."""
        ours = challenger.scores
        theirs = self.incumbent.scores if self.incumbent else {}
        differences = np.array([ours[fold] - theirs[fold] for fold in ours if fold in theirs])
        return np.asarray(differences[~np.isnan(differences)])

    def _lead(self, challenger: Trial) -> float:
        """Return d. It is infinite if only one of the two has failed, and NaN if no fold tells."""
        differences = self._differences(challenger)
        if np.isinf(differences).any():
            return float(differences[np.isinf(differences)].min())
        return float(differences.mean()) if len(differences) else math.nan

    def _update_moments(self, challenger: Trial) -> None:
        differences = self._differences(challenger)
        if (count := len(differences)) and np.isfinite(differences).all():
            self._moments[challenger] = differences.mean(), count * differences.var(), count

    def _spread(self) -> float:
        """Return σ."""
        if not self._moments:
            return 0.0
        means, squares, counts = np.array(list(self._moments.values())).T
        if freedom := (counts - 1).sum():
            return math.sqrt(squares.sum() / freedom)
        return _FIRST_SPREAD * float(np.median(np.abs(means)))


def _mean_score(trial: Trial) -> float:
    finite = [score for score in trial.scores.values() if score > -math.inf]
    return sum(finite) / len(finite) if finite else math.nan
