"""What a race has time for, given that its winner must still be judged and refitted."""

import math
from collections.abc import Sequence

from rbfsearch.adapters.sklearn.clock import Clock
from rbfsearch.adapters.sklearn.evaluation import Job
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.entrant import Entrant
from rbfsearch.adapters.sklearn.racing.tactic import Tactic

# Shares of the time: for a larger winner, and for that and the promotions when exploring samples.
FINISH_SHARE, SAMPLED_FINISH_SHARE = 0.55, 0.7
_FOREST_SHARE = 0.42  # Out of bag, the larger winner takes a single fit.
# Without a time limit, the winner gets up to this many times its members.
_UNTIMED_GROWTH = 4.0
# Models are made larger for exploring too, once there is time for this many fits.
_AMPLE_FITS = 50
# Test rows that are enough to judge the winner by when time is short; and when its other folds
# would come at the price of a smaller refit.
_ENOUGH_TEST_ROWS, _FEWEST_TEST_ROWS = 10_000, 1_000
# Of the time. The clock's margin covers it, and one slow fit need not cost the winner its rounds.
_GRACE = 0.04
_SAMPLE_OPTIMISM = 0.2

Run = tuple[Entrant, int]  # An entrant and a fold.


class Timetable:
    """Plans by a clock. `full` is the course of whole folds."""

    def __init__(self, clock: Clock, tactic: Tactic, full: Course, *, keeps_models: bool) -> None:
        self._clock, self._tactic, self._full = clock, tactic, full
        enough = _FEWEST_TEST_ROWS if tactic.scales and not keeps_models else _ENOUGH_TEST_ROWS
        self._n_required = math.ceil(enough / max(full.folds[0].n_test, 1))

    def job(self, entrant: Entrant, fold: int) -> Job:
        """Return the job that fits an entrant to a fold."""
        course, judge = entrant.course, self._tactic.judge(entrant)
        return Job(entrant.row, fold, entrant.largest, course.folds[fold], course.sampled, judge)

    def need(self, entrant: Entrant, under_way: Sequence[Run] = ()) -> float:
        """Return the seconds that an entrant would still take if it won as it is."""
        folds = [fold for fold in entrant.missing if (entrant, fold) not in under_way]
        required = self._n_required if entrant.course is self._full else 1
        count = max(required - len(entrant.course.folds) + len(folds), 0)
        jobs = [self.job(entrant, fold) for fold in folds[:count]]
        return self._clock.seconds(jobs) + self._clock.refit_seconds([entrant.largest])

    def allows(self, runs: Sequence[Run], leader: Entrant, share: float = FINISH_SHARE) -> bool:
        """Whether there is time for some runs, and after them to finish whichever wins."""
        clock = self._clock
        if not clock.limited:
            return True
        reserve = share * clock.timeout
        if not self._tactic.scales:
            needs = [self.need(each, runs) for each in {leader, *dict(runs)}]
            reserve = max(*needs, reserve if share > FINISH_SHARE else 0.0)
        elif leader.fits and not leader.course.sampled:
            wanted = self.need(self._tactic.finisher(leader, self._full, math.inf))
            most = _FOREST_SHARE * clock.timeout if self._full.is_out_of_bag else reserve
            reserve = min(wanted / self._tactic.optimism, most)
        return clock.seconds([self.job(*run) for run in runs]) + reserve < clock.left

    def allows_extra(self, run: Run, winner: Entrant) -> bool:
        """Whether there is time for one more run between finishing the winner and its refit."""
        refit = self._clock.refit_seconds([winner.at(winner.best_count)])
        return self._clock.seconds([self.job(*run)]) + refit < self._clock.left

    def is_late(self, winner: Entrant) -> bool:
        """Whether the winner must give up its largest count."""
        return self.need(winner) > self._clock.left + _GRACE * self._clock.timeout

    def has_spare_time(self, runs: Sequence[Run]) -> bool:
        """Whether the winner can run some more folds before its refit."""
        (winner, _), clock = runs[0], self._clock
        seconds = clock.seconds([self.job(*run) for run in runs])
        seconds += clock.refit_seconds([winner.at(winner.best_count)])
        is_required = len(winner.fits) < self._n_required
        return seconds < clock.left + (_GRACE * clock.timeout if is_required else 0.0)

    def growth(self, leader: Entrant, course: Course) -> float:
        """Return how many times its members a leader can have, if it starts anew on a course."""
        if not self._clock.limited:
            return _UNTIMED_GROWTH
        anew = Entrant(leader.row, leader.base, course, leader.members, leader.counts)
        optimism = self._tactic.optimism
        if optimism > 1:  # The smaller a sample, the more of its time was fixed costs.
            optimism *= (self._full.n_train / leader.course.n_train) ** _SAMPLE_OPTIMISM
        return optimism * max(self._clock.left, 0.0) / max(self.need(anew), 1e-9)

    def effort(self, entrant: Entrant) -> float:
        """Return how many times an entrant's work there is time to give to every candidate."""
        if not self._clock.limited or not (seconds := self._clock.seconds([self.job(entrant, 0)])):
            return 1.0
        return max(self._clock.timeout / _AMPLE_FITS / seconds, 1.0)
