"""What a race has time for, given that its winner must still be evaluated and refitted."""

import math
from collections.abc import Callable, Sequence

from rbfsearch.tuning.data import Fold, most_training_rows
from rbfsearch.tuning.scheduling.budget import TimeBudget
from rbfsearch.tuning.scheduling.resources import ResourcePolicy
from rbfsearch.tuning.trial import Trial

# The most of the time that is kept for making the winner larger, on folds and out of bag. Out of
# bag the larger winner needs only one fit, which is also the refit.
_FINAL_SHARE, _OUT_OF_BAG_FINAL_SHARE = 0.55, 0.42
# The share of the time that is kept, while exploring on subsamples, for all that follows.
_AFTER_SUBSAMPLES_SHARE = 0.7
# Without a time limit, the winner gets up to this many times its rounds or trees.
_UNTIMED_GROWTH = 4.0
# If there is time for more than this many fits, the models are made larger while exploring too.
_AMPLE_FITS = 50
# A winner need not run all its folds when time is short. Time is kept only for as many folds as
# together hold this many test rows. The second number applies if the winner grows, since the time
# of each further fold could otherwise go into more rounds or trees.
_REQUIRED_TEST_ROWS, _REQUIRED_TEST_ROWS_IF_GROWING = 10_000, 1_000
# The winner gives up rounds or required folds only if it is predicted to overrun the limit by more
# than this share. Predictions include a safety factor, so a smaller overrun seldom happens.
_TOLERANCE = 0.04
# On a subsample, much of a fit's time is fixed costs, so the runtime model overestimates larger
# fits. A booster's `optimism` is therefore multiplied by (all rows / subsample's rows) ** this.
_SUBSAMPLE_OPTIMISM = 0.2

# A trial, and the index of the fold that it is to run.
Run = tuple[Trial, int]


class RaceBudget:
    """Answers a race's questions about time. Without a time limit there is time for everything.

    Parameters
    ----------
    budget : TimeBudget
    folds : list of Fold
        The folds with all their rows.
    policy_of : callable
        From a trial to its `ResourcePolicy`.
    prefers_large_refit : bool
        Whether time is better spent on a larger refit than on the winner's other folds. That is
        so if the winner grows, and its models on those folds would not join an ensemble.
    """

    def __init__(
        self,
        budget: TimeBudget,
        folds: list[Fold],
        policy_of: Callable[[Trial], ResourcePolicy],
        *,
        prefers_large_refit: bool,
    ) -> None:
        self._budget, self._folds, self._policy_of = budget, folds, policy_of
        enough = _REQUIRED_TEST_ROWS_IF_GROWING if prefers_large_refit else _REQUIRED_TEST_ROWS
        self._n_required_folds = math.ceil(enough / max(folds[0].n_test, 1))

    def seconds(self, runs: Sequence[Run]) -> float:
        """Return how long some runs will take."""
        return self._budget.seconds([trial.job(fold) for trial, fold in runs])

    def seconds_to_finish(self, trial: Trial, planned: Sequence[Run] = ()) -> float:
        """Return the time of a trial's required folds beyond those `planned`, and of its refit."""
        folds = [fold for fold in trial.missing_folds if (trial, fold) not in planned]
        required = 1 if trial.is_subsampled else self._n_required_folds
        count = max(required - len(trial.folds) + len(folds), 0)
        refit = self._budget.refit_seconds([trial.candidate_with(trial.counts[0])])
        return self.seconds([(trial, fold) for fold in folds[:count]]) + refit

    def allows(self, runs: Sequence[Run], incumbent: Trial, *, exploring: bool = False) -> bool:
        """Whether there is time for some runs, and after them to finish whichever trial wins."""
        if not self._budget.is_limited:
            return True
        reserve = self._reserve(runs, incumbent, exploring=exploring)
        return self.seconds(runs) + reserve < self._budget.left

    def _reserve(self, runs: Sequence[Run], incumbent: Trial, *, exploring: bool) -> float:
        """Return the seconds that must be left after some runs."""
        timeout, policy = self._budget.timeout, self._policy_of(incumbent)
        for_larger_rungs = exploring and incumbent.is_subsampled
        if not policy.grows_winner:
            # Any of these trials may win, and must then be finished as it is.
            each = [self.seconds_to_finish(trial, runs) for trial in {incumbent, *dict(runs)}]
            return max(*each, _AFTER_SUBSAMPLES_SHARE * timeout if for_larger_rungs else 0.0)
        if incumbent.is_subsampled or not incumbent.outcomes:
            return (_AFTER_SUBSAMPLES_SHARE if for_larger_rungs else _FINAL_SHARE) * timeout
        # The share is not all kept if even the largest useful winner would need less.
        share = _OUT_OF_BAG_FINAL_SHARE if incumbent.is_out_of_bag else _FINAL_SHARE
        largest = policy.final_trial(incumbent, self._folds, math.inf)
        return min(self.seconds_to_finish(largest) / policy.optimism, share * timeout)

    def allows_before_refit(self, runs: Sequence[Run], winner: Trial) -> bool:
        """Whether some runs still fit in before the winner's refit."""
        budget = self._budget
        refit = budget.refit_seconds([winner.candidate_with(winner.best_count)])
        is_required = runs[0][0] is winner and len(winner.outcomes) < self._n_required_folds
        tolerance = _TOLERANCE * budget.timeout if is_required else 0.0
        return self.seconds(runs) + refit < budget.left + tolerance

    def is_late(self, winner: Trial) -> bool:
        """Whether the winner must give up its largest count to finish in time."""
        available = self._budget.left + _TOLERANCE * self._budget.timeout
        # If nothing is left to fit, fewer rounds would save no time, however late the search is.
        return self.seconds_to_finish(winner) > max(available, 0.0)

    def growth(self, winner: Trial, folds: list[Fold]) -> float:
        """Return how many times its rounds or trees the winner can have, anew on some folds."""
        if not self._budget.is_limited:
            return _UNTIMED_GROWTH
        anew = Trial(
            winner.number, winner.candidate, folds, winner.n_estimators_name, winner.counts
        )
        optimism = self._policy_of(winner).optimism
        if optimism > 1:  # Only a booster's is, since only its last rounds can be given up.
            more_rows = most_training_rows(self._folds) / most_training_rows(winner.folds)
            optimism *= more_rows**_SUBSAMPLE_OPTIMISM
        return optimism * max(self._budget.left, 0.0) / max(self.seconds_to_finish(anew), 1e-9)

    def effort(self, trial: Trial) -> float:
        """Return how many times a trial's work there is time to give to every candidate."""
        if not (seconds := self.seconds([(trial, 0)])):
            return 1.0
        return max(self._budget.timeout / _AMPLE_FITS / seconds, 1.0)
