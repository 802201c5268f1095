"""The schedule of a race: choose subsamples, explore, promote the best, and finish the winner.

Each phase is a generator. It yields a batch of jobs, and resumes once the loop has run them and
their outcomes are in the trials. Each rung has one list of folds, which all its trials share, so
``a.folds is b.folds`` says that two trials can be compared fold by fold.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.data import Fold, most_training_rows
from rbfsearch.tuning.evaluation.jobs import Job, Outcome
from rbfsearch.tuning.scheduling.budget import TimeBudget
from rbfsearch.tuning.scheduling.race_budget import RaceBudget, Run
from rbfsearch.tuning.scheduling.resources import ResourcePolicy
from rbfsearch.tuning.scheduling.rung import Rung
from rbfsearch.tuning.scheduling.scheduler import Scheduler
from rbfsearch.tuning.scheduling.shortcuts import Shortcuts
from rbfsearch.tuning.scheduling.subsamples import TimedFit, choose_sizes
from rbfsearch.tuning.searcher import Searcher
from rbfsearch.tuning.trial import Trial

# A fit that serves only to time a subsample has this share of the usual rounds or trees.
_TIMING_EFFORT = 0.5
# How many trials are promoted from the first rung, and how many are tried as the winner.
_FINALISTS = 3
# The winner is fitted to its folds again only if it can have this many times its rounds or trees.
_LEAST_GROWTH = 1.3
# A winner from a subsample is scored on whole folds only if it can still grow by this factor.
_AMPLE_GROWTH = 3


class Race(Scheduler):
    """Gives each candidate only the fits that are needed to compare it with the incumbent.

    Parameters
    ----------
    searcher : Searcher
    budget : TimeBudget
    config : Config
    shortcuts : Shortcuts
    subsample : callable
        From a number of training rows to subsamples of `shortcuts.folds`.
    width : int
        The number of jobs in a batch while exploring.
    """

    def __init__(
        self,
        searcher: Searcher,
        budget: TimeBudget,
        config: Config,
        shortcuts: Shortcuts,
        subsample: Callable[[int], list[Fold]],
        width: int,
    ) -> None:
        super().__init__(searcher, budget, config)
        self._shortcuts, self._folds, self._subsample = shortcuts, shortcuts.folds, subsample
        self._width = width
        self._race_budget = RaceBudget(
            budget,
            self._folds,
            self._policy_of,
            prefers_large_refit=shortcuts.grows_winner and not config.ensemble,
        )
        self._asked: dict[int, Candidate] = {}  # By number, as the searcher gave them.
        self._running: dict[int, Trial] = {}
        self._rungs: list[Rung] = []
        self._baseline: Trial | None = None
        self._winners: list[Trial] = []  # The last is the winner, and has displaced the others.
        self._effort = 1.0

    def batches(self) -> Iterator[list[Job]]:
        sizes: list[int] = []
        if self._shortcuts.subsamples:
            rows = most_training_rows(self._folds)
            sizes = yield from choose_sizes(rows, self._budget, self._time_subsample)
        subsamples = [self._subsample(size) for size in sizes]
        first, *larger = [*subsamples, self._folds]
        if self._searcher.baseline:
            number, candidate = self._searcher.baseline
            self._asked[number] = candidate
            if self._max_candidates == 1:
                self._winners.append(Trial(number, candidate, self._folds))
                yield from self._complete(self._winners[0])
                return
            self._baseline = Trial(number, candidate, first)
        yield from self._explore(first)
        for folds in larger:
            # A winner that grows meets the whole folds only in its final trial, if at all.
            if folds is not self._folds or not self._shortcuts.grows_winner:
                yield from self._promote(folds)
        yield from self._finish_winner(subsamples[-1] if subsamples else self._folds)
        yield from self._compare_with_baseline()

    def record(self, job: Job, outcome: Outcome) -> None:
        self._running[job.number].record(job.fold.index, outcome)

    def end_batch(self) -> tuple[int, float]:
        for trial in self._running.values():
            trial.drop_distant_counts()
        incumbent = self._rungs[-1].incumbent if self._rungs else None
        return len(self._asked), _finite_mean(incumbent.scores.values() if incumbent else ())

    def _batch(self, runs: Sequence[Run], *, is_refit: bool = False) -> list[Job]:
        self._running = {trial.number: trial for trial, _ in runs}
        jobs = [replace(t.job(fold), keeps_model=is_refit, is_refit=is_refit) for t, fold in runs]
        # The longest go first, so that the workers end together.
        return sorted(jobs, key=lambda job: -self._budget.seconds([job]))

    def _policy_of(self, trial: Trial) -> ResourcePolicy:
        branch = self._searcher.space.branch_of(trial.candidate)
        return ResourcePolicy() if branch is None else self._shortcuts.policies[branch]

    def _prepared(self, trial: Trial, incumbent: Trial | None, effort: float) -> Trial:
        return self._policy_of(trial).prepare(trial, incumbent, effort)

    def _time_subsample(self, size: int) -> TimedFit:
        """Time a small fit to a subsample, and return the seconds foreseen for a usual one."""
        folds, candidate = self._subsample(size), self._searcher.first
        small, usual = (
            self._prepared(Trial(0, candidate, folds), None, each) for each in (_TIMING_EFFORT, 1)
        )
        yield self._batch([(small, 0)])
        return None if small.outcomes[0].largest.error else self._race_budget.seconds([(usual, 0)])

    # Phase 1: explore

    def _explore(self, folds: list[Fold]) -> Iterator[list[Job]]:
        """Race new candidates against the incumbent, until candidates or time run out."""
        rung = Rung(folds, cautious=self._shortcuts.grows_winner and not folds[0].out_of_bag)
        self._rungs.append(rung)
        untold: list[Trial] = []
        while not self.stopped or not rung.trials:  # The first candidate always runs.
            runs, is_first_batch = self._affordable_runs(rung, exploring=True), not rung.trials
            for trial in self._new_trials(rung, folds, runs):
                rung.add(trial)
                untold.append(trial)
                runs.append((trial, rung.next_fold(trial) or 0))
            if not runs:
                break
            yield self._batch(runs)
            if is_first_batch:
                yield from self._after_first_fit(rung.trials[0])
            rung.decide()
            for trial in filter(rung.is_decided, list(untold)):
                self._searcher.tell(trial.candidate, trial.estimate)
                untold.remove(trial)
        rung.decide(final=True)

    def _after_first_fit(self, first: Trial) -> Iterator[list[Job]]:
        """Size the other trials' models by the first fit's time, and give the baseline one fold."""
        self._effort = self._race_budget.effort(first)
        larger = self._prepared(
            Trial(first.number, first.candidate, first.folds), first, self._effort
        )
        if first.is_out_of_bag and larger.counts != first.counts:
            # More trees alone give a better score, so the first forest needs as many as the others.
            # A first booster keeps its smaller size, since a cautious rung already favors it.
            first.counts, first.outcomes = larger.counts, {}
            yield self._batch([(first, 0)])
        if self._baseline and self._race_budget.allows(
            [(self._baseline, 0)], first, exploring=True
        ):
            yield self._batch([(self._baseline, 0)])

    def _affordable_runs(self, rung: Rung, *, exploring: bool = False) -> list[Run]:
        """Return a rung's next runs that there is time for, and drop who could not be finished."""
        runs: list[Run] = []
        for run in rung.next_runs():
            if rung.incumbent and self._race_budget.allows(
                [*runs, run], rung.incumbent, exploring=exploring
            ):
                runs.append(run)
        if self._budget.is_limited and not self._shortcuts.grows_winner:
            left = self._budget.left - self._race_budget.seconds(runs)
            for challenger in [each for each in rung.challengers if each not in dict(runs)]:
                if self._race_budget.seconds_to_finish(challenger) > left:
                    rung.drop(challenger)
        return runs

    def _new_trials(self, rung: Rung, folds: list[Fold], runs: list[Run]) -> list[Trial]:
        """Return as many new trials as fill the batch beside `runs`, and as there is time for."""
        incumbent = rung.incumbent
        best = incumbent.candidate if incumbent else None
        # The first fit runs alone, since its time decides the size of the other models.
        size = max(self._width - len(runs), self._searcher.count_due_starts(best)) if best else 1
        size = int(min(size, self._max_candidates - len(self._asked)))
        numbers = list(islice((n for n in count() if n not in self._asked), max(size, 0)))

        def as_trials(candidates: list[Candidate]) -> list[Trial]:
            pairs = zip(numbers, candidates, strict=False)
            return [self._prepared(Trial(*pair, folds), incumbent, self._effort) for pair in pairs]

        def has_time_for(candidates: list[Candidate]) -> bool:
            more = [(trial, 0) for trial in as_trials(candidates)]
            return not incumbent or self._race_budget.allows(
                [*runs, *more], incumbent, exploring=True
            )

        if not numbers or not has_time_for([]):
            return []
        candidates = self._ask(size, best, has_time_for)
        self._asked.update(zip(numbers, candidates, strict=False))
        return as_trials(candidates)

    # Phase 2: promote

    def _promote(self, folds: list[Fold]) -> Iterator[list[Job]]:
        """Race the best few on more rows, with any that ties or that failed on the fewer rows."""
        ranking = self._rungs[-1].ranking()
        incumbent, n_promoted = ranking[0], max(_FINALISTS + 1 - len(self._rungs), 2)
        cutoff = ranking[:n_promoted][-1].estimate
        runs: list[Run] = []
        for old in ranking:
            if old is incumbent or old.estimate >= cutoff or old.failed_folds:
                new = Trial(old.number, self._asked[old.number], folds)
                new = self._prepared(new, incumbent, self._effort)
                if self._race_budget.allows([*runs, (new, 0)], new):
                    runs.append((new, 0))
        if self.stopped or not runs or runs[0][0].number != incumbent.number:
            return
        # One fold of a larger subsample has enough test rows to decide by.
        self._rungs.append(rung := Rung(folds[:1] if folds[0].sample_size else folds))
        for trial, _ in runs:
            rung.add(trial)
        while runs and not self.stopped:
            yield self._batch(runs)
            rung.decide()
            runs = self._affordable_runs(rung) if rung.challengers else []
        rung.decide(final=True)

    # Phase 3: finish the winner

    def _finish_winner(self, largest_subsample: list[Fold]) -> Iterator[list[Job]]:
        """Complete the incumbent, or a larger model of it. If that fails, try the next best."""
        ranking = self._rungs[-1].ranking()
        final = self._final_trial(ranking[0], largest_subsample)
        for trial in filter(None, [final, *ranking[:_FINALISTS]]):
            yield from self._complete(trial)
            if self._winners and not _mends_failures(trial, self._winners[-1]):
                return  # Both fail on the same folds, so the folds are at fault and not the winner.
            self._winners.append(trial)
            if not trial.failed_folds:
                return

    def _final_trial(self, incumbent: Trial, largest_subsample: list[Fold]) -> Trial | None:
        """Return the incumbent with more rounds or trees, unless it is best left as it is."""
        policy = self._policy_of(incumbent)
        has_failed = incumbent.failed_folds == incumbent.outcomes.keys()
        if not policy.grows_winner or self.stopped or has_failed:
            return None
        folds, growth = self._folds, self._race_budget.growth(incumbent, self._folds)
        if incumbent.is_subsampled and not incumbent.is_out_of_bag and growth < _AMPLE_GROWTH:
            # More rounds in the refit are then worth more than a score on a whole fold.
            folds, growth = (
                largest_subsample,
                self._race_budget.growth(incumbent, largest_subsample),
            )
        final = policy.final_trial(incumbent, folds, growth)
        repeats_folds = folds is incumbent.folds and not incumbent.is_out_of_bag
        if repeats_folds and not incumbent.n_estimators_name:
            return None  # The incumbent is a start of the user's, with rounds or trees of its own.
        if repeats_folds and final.counts[0] < _LEAST_GROWTH * incumbent.best_count:
            # So little growth is not worth fitting the folds again. But if there is not even time
            # to finish the incumbent, `final` is smaller than it, and is the only way to end.
            return (
                final
                if self._race_budget.seconds_to_finish(incumbent) > self._budget.left
                else None
            )
        return final

    def _complete(self, trial: Trial) -> Iterator[list[Job]]:
        """Fit a trial to one fold at least; if they are whole, to all that there is time for."""
        budget, is_whole = self._budget, not trial.is_subsampled
        while True:
            while trial.outcomes and trial.counts[1:] and self._race_budget.is_late(trial):
                del trial.counts[0]
            runs = [(trial, fold) for fold in trial.missing_folds]
            if budget.is_limited or not trial.outcomes:
                runs = runs[: budget.workers if budget.is_limited and is_whole else 1]
            if trial.outcomes and not (
                runs and is_whole and self._race_budget.allows_before_refit(runs, trial)
            ):
                break
            yield self._batch(runs, is_refit=is_whole and trial.is_out_of_bag)
        if trial.is_subsampled:
            del trial.counts[
                1:
            ]  # The refit has several times the rows, so it takes the most rounds.

    def _compare_with_baseline(self) -> Iterator[list[Job]]:
        """Give the estimator as given more folds while it is ahead, and the win if it stays so."""
        baseline, winner = self._baseline, self._winners[-1]
        if not (baseline and baseline.outcomes) or baseline.folds is not winner.folds:
            return
        while _is_ahead(baseline, winner):
            runs = [(baseline, fold) for fold in baseline.missing_folds if fold in winner.outcomes]
            if not runs:
                if self._race_budget.seconds_to_finish(baseline) < self._budget.left:
                    self._winners.append(baseline)
                return
            if self.stopped or not self._race_budget.allows_before_refit(runs[:1], winner):
                return
            yield self._batch(runs[:1])

    # The results

    def finish(self) -> list[Trial]:
        """Rank each candidate's last trial, and give the optimizer the final estimates."""
        if self._baseline and self._baseline.outcomes:
            # The baseline is ranked among the first rung's trials, as if it had been dropped there.
            self._rungs[0].add(self._baseline)
            self._rungs[0].drop(self._baseline)
        by_rung = (trial for rung in reversed(self._rungs) for trial in rung.ranking())
        last: dict[int, Trial] = {}
        for trial in [*reversed(self._winners), *by_rung]:
            if trial.outcomes:
                last.setdefault(trial.number, trial)
        ranking = list(last.values())
        for rank, trial in enumerate(ranking, 1):
            trial.rank = rank
        trials = sorted(ranking, key=lambda trial: trial.number)
        self._searcher.replace_scores(
            [self._asked[trial.number] for trial in trials],
            [_final_estimate(trial, ranking[0]) for trial in trials],
        )
        return trials


def _final_estimate(trial: Trial, winner: Trial) -> float:
    """Return the winner's mean plus a trial's mean difference from it on their shared folds.

    Without a shared fold it is the trial's own mean. A trial that lost stays below the winner.
    """
    ours, theirs = trial.scores, winner.scores
    top = _finite_mean(theirs.values())
    if trial is winner:
        return top
    if trial.failed_folds - winner.failed_folds:
        return math.nan
    shared = ours.keys() & theirs.keys() if trial.folds is winner.folds else ()
    gap = _finite_mean(ours[fold] - theirs[fold] for fold in shared)
    estimate = _finite_mean(ours.values()) if math.isnan(gap) else top + gap
    return math.nextafter(top, -math.inf) if estimate >= top else estimate


def _mends_failures(trial: Trial, winner: Trial) -> bool:
    """Whether a trial succeeds on a fold where the winner failed, and fails on fewer in all."""
    succeeded = trial.outcomes.keys() - trial.failed_folds
    if trial.folds is not winner.folds:  # Their folds' indices then mean different rows.
        return bool(succeeded) and winner.failed_folds == winner.outcomes.keys()
    return bool(succeeded & winner.failed_folds) and len(trial.failed_folds) < len(
        winner.failed_folds
    )


def _is_ahead(trial: Trial, other: Trial) -> bool:
    """Whether `other` has run all of a trial's folds, and has a lower total on them."""
    ours, theirs = trial.scores, other.scores
    return ours.keys() <= theirs.keys() and sum(ours.values()) > sum(theirs[fold] for fold in ours)


def _finite_mean(values: Iterable[float]) -> float:
    finite = [value for value in values if math.isfinite(value)]
    return float(np.mean(finite)) if finite else math.nan
