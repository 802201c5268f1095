"""The schedule of a race: explore, promote the best to more rows, and finish the winner."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.cv_results import CVResults
from rbfsearch.adapters.sklearn.dispatcher import Dispatcher
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.entrant import Entrant
from rbfsearch.adapters.sklearn.racing.heat import Heat
from rbfsearch.adapters.sklearn.racing.ladder import sample_sizes
from rbfsearch.adapters.sklearn.racing.tactic import Tactic
from rbfsearch.adapters.sklearn.racing.timetable import (
    FINISH_SHARE,
    SAMPLED_FINISH_SHARE,
    Run,
    Timetable,
)
from rbfsearch.adapters.sklearn.steering import Steering

# Fewer further members than this are not worth fitting all folds again.
_LEAST_GROWTH = 1.3
# A fit that is only timed has this share of the usual members.
_PROBE_EFFORT = 0.5
# Unless a leader from a sample can grow so much anyway, it is not judged on a whole fold.
_AMPLE_GROWTH = 3
_FINALISTS = 3


class Race:
    """Fills `results` with candidates, and keeps those that it has however it ends.

    Parameters
    ----------
    dispatcher : Dispatcher
    steering : Steering
    results : CVResults
    tactic : Tactic
    full : Course
        The folds themselves.
    sample : callable or None
        From a number of training rows to a course, if the data can be sampled.

    Attributes
    ----------
    refit : tuple or None
        The winner's model and the seconds of its fit, if judging it took a fit to all rows.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        steering: Steering,
        results: CVResults,
        tactic: Tactic,
        full: Course,
        sample: Callable[[int], Course] | None,
    ) -> None:
        self._dispatcher, self._steering, self._results = dispatcher, steering, results
        self._tactic, self._full, self._sample = tactic, full, sample
        self._clock, keeps_models = dispatcher.clock, dispatcher.library is not None
        self._timetable = Timetable(self._clock, tactic, full, keeps_models=keeps_models)
        self._asked: list[Candidate] = []
        self._heats: list[Heat] = []
        self._winner: Entrant | None = None
        self._baseline: Entrant | None = None
        self._effort = 1.0
        self.refit: tuple[Any, float] | None = None

    def run(self, n_iter: float, width: int) -> None:
        """Race up to `n_iter` candidates, with `width` fits under way at a time."""
        try:
            first, *larger = courses = self._courses()
            if untuned := self._steering.baseline:
                self._asked.append(untuned)
                self._baseline = Entrant(0, untuned, first)
                if n_iter == 1:
                    self._baseline = self._winner = Entrant(0, untuned, self._full)
                    self._complete(self._winner)
                    return
            self._explore(first, n_iter, width)
            for course in larger:
                if course.sampled or not self._tactic.scales:
                    self._promote(course)
            self._finish(courses[-2:][0])
            self._compare_with_baseline()
        finally:
            self._report()

    def _courses(self) -> list[Course]:
        """Return the samples to go through, smallest first, and then the folds themselves."""
        if not (sample := self._sample):
            return [self._full]

        def probe(size: int) -> float | None:
            course, first = sample(size), self._steering.first
            small, usual = (
                self._tactic.enter(0, first, course, None, e) for e in (_PROBE_EFFORT, 1)
            )
            self._run([(small, 0)])
            self._forget_heads()
            job = self._timetable.job(usual, 0)
            return None if small.fits[0].error else self._clock.seconds([job])

        return [*map(sample, sample_sizes(self._full.n_train, self._clock, probe)), self._full]

    def _explore(self, course: Course, n_iter: float, width: int) -> None:
        heat = Heat(course, cautious=self._tactic.scales and not course.is_out_of_bag)
        self._heats.append(heat)
        share, untold = SAMPLED_FINISH_SHARE if course.sampled else FINISH_SHARE, list[Entrant]()
        while not self._dispatcher.stopped:
            runs, room = self._due(heat, share), 1  # The first fit sets the pace of the others.
            if heat.leader:
                room = max(width - len(runs), len(self._steering.due(heat.leader.base)))
            room = int(min(room, n_iter - len(self._asked)))
            for entrant in self._newcomers(heat, course, runs, room, share):
                heat.enter(entrant)
                untold.append(entrant)
                runs.append((entrant, heat.next_fold(entrant) or 0))
            if not runs:
                break
            self._run(runs)
            if len(heat.entrants) == 1 and len(heat.entrants[0].fits) == 1:
                self._effort = self._timetable.effort(first := heat.entrants[0])
                if self._baseline and self._timetable.allows([(self._baseline, 0)], first, share):
                    self._run([(self._baseline, 0)])
            heat.settle()
            untold = self._tell(untold, heat.is_decided)
        heat.settle(final=True)
        self._tell(untold, lambda entrant: bool(entrant.fits))

    def _due(self, heat: Heat, share: float) -> list[Run]:
        """Return the runs of a heat that there is time for."""
        runs: list[Run] = []
        for run in heat.runs():
            if heat.leader and self._timetable.allows([*runs, run], heat.leader, share):
                runs.append(run)
        if self._clock.limited and not self._tactic.scales:
            left = self._clock.left - self._clock.seconds([self._timetable.job(*r) for r in runs])
            for challenger in [each for each in heat.challengers if each not in dict(runs)]:
                if self._timetable.need(challenger) > left:
                    heat.withdraw(challenger)
        return runs

    def _newcomers(
        self, heat: Heat, course: Course, runs: list[Run], room: int, share: float
    ) -> list[Entrant]:
        leader = heat.leader

        def entered(batch: list[Candidate]) -> list[Entrant]:
            rows = enumerate(batch, len(self._asked))
            return [self._tactic.enter(*each, course, leader, self._effort) for each in rows]

        def accepts(batch: list[Candidate]) -> bool:
            more = [(entrant, 0) for entrant in entered(batch)]
            return leader is None or self._timetable.allows([*runs, *more], leader, share)

        if room <= 0 or not accepts([]):
            return []
        batch = self._steering.ask(room, leader.base if leader else None, accepts)
        entrants, self._asked = entered(batch), [*self._asked, *batch]
        return entrants

    def _tell(self, entrants: list[Entrant], is_due: Callable[[Entrant], bool]) -> list[Entrant]:
        """Tell the optimizer of some entrants, and return the others."""
        for entrant in filter(is_due, entrants):
            self._steering.tell(entrant.base, entrant.estimate)
        return [entrant for entrant in entrants if not is_due(entrant)]

    def _promote(self, course: Course) -> None:
        """Race the best few on more rows, with any that ties or that the sample could not fit."""
        standings = self._heats[-1].standings()
        leader, count = standings[0], max(_FINALISTS + 1 - len(self._heats), 2)
        cutoff = standings[:count][-1].estimate
        runs: list[Run] = []
        for old in standings:
            if old is leader or old.estimate >= cutoff or old.failures:
                new = self._tactic.enter(
                    old.row, self._asked[old.row], course, leader, self._effort
                )
                if self._timetable.allows([*runs, (new, 0)], new):
                    runs.append((new, 0))
        if self._dispatcher.stopped or not runs or runs[0][0].row != leader.row:
            return
        self._forget_heads()
        self._heats.append(heat := Heat(course, most_folds=1 if course.sampled else None))
        for entrant, _ in runs:
            heat.enter(entrant)
        while runs and not self._dispatcher.stopped:
            self._run(runs)
            heat.settle()
            runs = self._due(heat, FINISH_SHARE) if heat.challengers else []
        heat.settle(final=True)

    def _finish(self, largest_sample: Course) -> None:
        """Judge the leader fully, or a larger model of it. If that fails, try the next best."""
        standings = self._heats[-1].standings()
        for entrant in filter(
            None, [self._finisher(standings[0], largest_sample), *standings[:_FINALISTS]]
        ):
            self._complete(entrant)
            if (winner := self._winner) and not (
                winner.failures & entrant.fits.keys() - entrant.failures
                and len(entrant.failures) < len(winner.failures)
            ):
                return  # The fault may lie with those folds.
            self._winner = entrant
            if not entrant.failures:
                return

    def _compare_with_baseline(self) -> None:
        """Give the estimator as given more folds while it is ahead, and the win if it stays so."""
        baseline, winner = self._baseline, self._winner
        if not (baseline and winner and baseline.fits) or baseline.course is not winner.course:
            return
        while winner.fits.keys() >= baseline.fits.keys() and (
            sum(baseline.merits.values()) > sum(winner.merits[fold] for fold in baseline.fits)
        ):
            runs = [(baseline, fold) for fold in baseline.missing if fold in winner.fits][:1]
            if not runs:
                if self._timetable.need(baseline) < self._clock.left:
                    self._winner = baseline
                return
            if self._dispatcher.stopped or not self._timetable.allows_extra(runs[0], winner):
                return
            self._run(runs)

    def _finisher(self, leader: Entrant, largest_sample: Course) -> Entrant | None:
        has_failed = len(leader.failures) == len(leader.fits)
        if not self._tactic.scales or self._dispatcher.stopped or has_failed:
            return None
        course, growth = self._full, self._timetable.growth(leader, self._full)
        if leader.course.sampled and not course.is_out_of_bag and growth < _AMPLE_GROWTH:
            # More members in the refit are then worth more than a score on a whole fold.
            course, growth = largest_sample, self._timetable.growth(leader, largest_sample)
        finisher = self._tactic.finisher(leader, course, growth)
        if course is not leader.course:
            self._forget_heads()
        elif not course.is_out_of_bag and finisher.counts[0] < _LEAST_GROWTH * leader.best_count:
            return finisher if self._timetable.need(leader) > self._clock.left else None
        return finisher

    def _complete(self, entrant: Entrant) -> None:
        """Fit an entrant to as many of its folds as there is time for, and to one at least."""
        clock, is_full = self._clock, entrant.course is self._full
        while True:
            while entrant.fits and entrant.counts[1:] and self._timetable.is_late(entrant):
                del entrant.counts[0]
            runs = [(entrant, fold) for fold in entrant.missing]
            if clock.limited or not entrant.fits:
                runs = runs[: clock.workers if clock.limited and is_full else 1]
            if entrant.fits and not (runs and is_full and self._timetable.has_spare_time(runs)):
                if entrant.course.sampled:  # The refit has several times the rows.
                    del entrant.counts[1:]
                return
            self._run(runs, is_refit=is_full and self._full.is_out_of_bag)

    def _run(self, runs: Sequence[Run], *, is_refit: bool = False) -> None:
        entrants, dispatcher = {entrant.row: entrant for entrant, _ in runs}, self._dispatcher
        jobs = [replace(self._timetable.job(*run), keep=is_refit) for run in runs]
        if self._clock.limited:  # Longest first, so that the workers end together.
            jobs.sort(key=lambda job: -self._clock.seconds([job]))
        with dispatcher.batch(jobs):
            for job, fit, member in dispatcher.run(jobs, here=is_refit):
                entrants[job.row].record(job.fold, fit)
                if is_refit and member and not entrants[job.row].failures:
                    self.refit = member.model, fit.fit_seconds
            for entrant in entrants.values():
                entrant.narrow()
            leader = self._heats[-1].leader if self._heats else None
            dispatcher.printer.batch_ends(len(self._asked), self._mean_score(leader))

    def _mean_score(self, entrant: Entrant | None) -> float:
        if not entrant or not entrant.fits:
            return math.nan
        row, target = entrant.as_row(1), self._results.metrics.target
        return float(np.mean([row.on(fold, "test").of(target) for fold in row.fits]))

    def _forget_heads(self) -> None:
        if self._dispatcher.heads:
            self._dispatcher.heads.clear()

    def _report(self) -> None:
        """Fill the results with the last form that each candidate was scored in."""
        ranked = [self._winner, *(each for heat in self._heats[::-1] for each in heat.standings())]
        if self._baseline and self._baseline.fits:
            ranked.append(self._baseline)
        latest: dict[int, Entrant] = {}
        for entrant in filter(None, ranked):
            latest.setdefault(entrant.row, entrant)
        rows = [entrant.as_row(place) for place, entrant in enumerate(latest.values(), 1)]
        # The baseline has the number 0, but its place in the table is after the user's starts.
        first = self._steering.n_before_baseline + 0.5
        for row in sorted(rows, key=lambda row: row.number or first):
            self._results.add(row)
        if rows:
            self._tell_scores(list(latest.values()))

    def _tell_scores(self, ranked: list[Entrant]) -> None:
        """Leave the optimizer with scores in the user's metric, in the place of merits.

        A candidate gets the winner's score plus its mean difference from the winner on the folds
        that both ran, or else its own mean. It lost the race, so it stays below the winner.
        """
        target = self._results.metrics.target
        scores = [
            {fold: fit.grade(each.best_count).test.of(target) for fold, fit in each.fits.items()}
            for each in ranked
        ]
        top, estimates = _finite_mean(scores[0].values()), {}
        for entrant, own in zip(ranked, scores, strict=True):
            shared = own.keys() & scores[0].keys() if entrant.course is ranked[0].course else ()
            gap = _finite_mean(own[fold] - scores[0][fold] for fold in shared)
            estimate = _finite_mean(own.values()) if math.isnan(gap) else top + gap
            if entrant.failures - ranked[0].failures:
                estimate = math.nan
            if entrant is not ranked[0] and estimate >= top:
                estimate = math.nextafter(top, -math.inf)
            estimates[entrant.row] = estimate
        order = sorted(estimates)
        self._steering.tell_anew([self._asked[i] for i in order], [estimates[i] for i in order])


def _finite_mean(values: Iterable[float]) -> float:
    finite = [value for value in values if math.isfinite(value)]
    return float(np.mean(finite)) if finite else math.nan
