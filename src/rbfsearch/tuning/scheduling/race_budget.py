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
# When time is short, the winner is scored on only as many folds as hold this many test rows; or the
# second number, if its further folds would take time from a larger refit.
_ENOUGH_TEST_ROWS, _FEWEST_TEST_ROWS = 10_000, 1_000
# The winner may seem to run late by this share of the time before it gives up rounds or folds. The
# budget's safety factor covers that much.
_TOLERANCE = 0.04
# Fixed costs weigh more on a subsample, so its times overstate those of larger models. An optimism
# above 1 is multiplied by (all rows / the subsample's rows) to this power.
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
        enough = _FEWEST_TEST_ROWS if prefers_large_refit else _ENOUGH_TEST_ROWS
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
        budget, policy = self._budget, self._policy_of(incumbent)
        if not budget.is_limited:
            return True
        on_subsamples = exploring and incumbent.is_subsampled
        reserve = (_AFTER_SUBSAMPLES_SHARE if on_subsamples else _FINAL_SHARE) * budget.timeout
        if not policy.grows_winner:
            each = [self.seconds_to_finish(trial, runs) for trial in {incumbent, *dict(runs)}]
            reserve = max(*each, reserve if on_subsamples else 0.0)
        elif incumbent.outcomes and not incumbent.is_subsampled:
            # Less is kept if even the largest useful winner would not need the whole share.
            largest = policy.final_trial(incumbent, self._folds, math.inf)
            most = _OUT_OF_BAG_FINAL_SHARE * budget.timeout if incumbent.is_out_of_bag else reserve
            reserve = min(self.seconds_to_finish(largest) / policy.optimism, most)
        return self.seconds(runs) + reserve < budget.left

    def allows_before_refit(self, runs: Sequence[Run], winner: Trial) -> bool:
        """Whether some runs still fit in before the winner's refit."""
        budget = self._budget
        refit = budget.refit_seconds([winner.candidate_with(winner.best_count)])
        is_required = runs[0][0] is winner and len(winner.outcomes) < self._n_required_folds
        tolerance = _TOLERANCE * budget.timeout if is_required else 0.0
        return self.seconds(runs) + refit < budget.left + tolerance

    def is_late(self, winner: Trial) -> bool:
        """Whether the winner must give up its largest count to finish in time."""
        budget = self._budget
        return self.seconds_to_finish(winner) > budget.left + _TOLERANCE * budget.timeout

    def growth(self, winner: Trial, folds: list[Fold]) -> float:
        """Return how many times its rounds or trees the winner can have, anew on some folds."""
        if not self._budget.is_limited:
            return _UNTIMED_GROWTH
        anew = Trial(
            winner.number, winner.candidate, folds, winner.n_estimators_name, winner.counts
        )
        optimism = self._policy_of(winner).optimism
        if optimism > 1:
            more_rows = most_training_rows(self._folds) / most_training_rows(winner.folds)
            optimism *= more_rows**_SUBSAMPLE_OPTIMISM
        return optimism * max(self._budget.left, 0.0) / max(self.seconds_to_finish(anew), 1e-9)

    def effort(self, trial: Trial) -> float:
        """Return how many times a trial's work there is time to give to every candidate."""
        if not (seconds := self.seconds([(trial, 0)])):
            return 1.0
        return max(self._budget.timeout / _AMPLE_FITS / seconds, 1.0)
