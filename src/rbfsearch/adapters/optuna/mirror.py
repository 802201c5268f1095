"""An optimizer kept in step with the trials in a study's storage."""

from __future__ import annotations

import time
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import ranges, storage
from rbfsearch.adapters.optuna.outcomes import Outcomes
from rbfsearch.adapters.optuna.space import InferredSpace, Point, fraction_key, used_values
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted

# Proposals made at the same moment clash if they are within this share of every range. It falls
# with each attempt, so that many workers closing in on one optimum do not hold each other up.
_CLASH_DISTANCE = 0.02
_CLASH_DECAY = 0.25
_MOST_ATTEMPTS = 20
_LONGEST_PAUSE = 3.0  # After a clash, in multiples of the time that the attempt took.


class Mirror:
    """One study as the optimizer sees it.

    The storage is the truth: all of this can be rebuilt from it, and is when the inferred space
    changes. Otherwise only new and unfinished trials are looked at.

    Parameters
    ----------
    options : dict
        Arguments of `RBFOptimizer`, other than the space and the seed.
    outcomes : Outcomes
    entropy : int
        Mixed with trial numbers to make seeds, so that workers with one seed still differ.
    """

    def __init__(self, options: Mapping[str, Any], outcomes: Outcomes, entropy: int) -> None:
        self.space = InferredSpace()
        self._options, self._outcomes, self._entropy = options, outcomes, entropy
        self._optimizer: RBFOptimizer | None = None
        self._trials: list[FrozenTrial] = []
        self._unfinished: dict[int, object] = {}  # Their progress when last read.
        self._untold: set[int] = set()  # Read, but not yet passed to the optimizer.
        self._pending: dict[int, Point] = {}  # As the optimizer has them.
        self._by_steady_part: dict[frozenset[tuple[str, float]], list[int]] = {}
        self._warned = False

    def reflects(self, trials: list[FrozenTrial]) -> bool:
        """Return whether these trials continue the ones read so far.

        Names and ids cannot tell: two studies in different storages can share both.
        """
        if len(trials) < len(self._trials):
            return False
        last = next((t for t in reversed(self._trials) if t.datetime_start), None)
        return last is None or trials[last.number].datetime_start == last.datetime_start

    def read(self, trials: list[FrozenTrial]) -> None:
        """Take in those of the study's trials that are new or have changed."""
        changed = [
            trials[number]
            for number, progress in self._unfinished.items()
            if _progress(trials[number]) != progress
        ] + trials[len(self._trials) :]
        self._trials = trials
        for trial in changed:
            self._unfinished[trial.number] = _progress(trial)
            if trial.state.is_finished():
                del self._unfinished[trial.number]
            self.space.observe(trial)
            if self._outcomes.observe(trial):
                self._optimizer = None
            self._untold.add(trial.number)

    def plan(self, study: Study, number: int, held: Collection[str]) -> Mapping[str, float]:
        """Propose a whole point for a trial, leaving the parameters `held` as they last were."""
        latest = self.space.latest
        pins = {name: latest[name] for name in held if name in latest}
        return self._propose(study, number, pins)

    def value(self, study: Study, number: int, name: str, distribution: BaseDistribution) -> float:
        """Return a trial's value for one parameter, adding it to the plan if it is not there."""
        self.space.observe_request(number, name, distribution)
        plan = storage.read_plan(self._trials[number])
        if _planned_value(plan, name, distribution) is None:
            # Optuna has a copy of the rest of the plan, so that part can no longer change.
            plan = self._propose(study, number, {k: v for k, v in plan.items() if k != name})
        value = _planned_value(plan, name, distribution)
        if value is None:
            return ranges.from_fraction(distribution, self._rng(number, len(plan)).random())
        return value

    def _propose(self, study: Study, number: int, pins: Point) -> Point:
        """Ask for a point and publish it, again if another worker has just chosen the same.

        No lock spans processes. But each publishes before it reads, so of any two that clash,
        at least one sees the other. If both do, they could go on dodging in step; so each pauses
        for a random time, as on a shared network, and gives way only if the other has not.
        """
        for attempt in range(_MOST_ATTEMPTS):
            started = time.monotonic()
            point = self._ask(number, pins)
            storage.write_plan(study, self._trials[number], point)
            too_close = _CLASH_DISTANCE * _CLASH_DECAY**attempt
            if not self._clashes(study, number, too_close):
                break
            pause = _LONGEST_PAUSE * (time.monotonic() - started)
            time.sleep(pause * self._rng(number, attempt).random())
            if not self._clashes(study, number, too_close):
                break
        return point

    def _clashes(self, study: Study, number: int, too_close: float) -> bool:
        """Return whether a trial's plan is near a point that the optimizer did not know of."""
        self.read(storage.read_trials(study))
        rivals = [self._trials[n] for n in self._untold - {number} if _has_begun(self._trials[n])]
        if not rivals:
            return False
        self._update_space()
        ours = self.space.locate(self._trials[number])
        return any(
            (theirs := self.space.locate(rival)) != self._pending.get(rival.number)
            and self.space.distance(ours, theirs) < too_close
            for rival in rivals
        )

    def _ask(self, number: int, pins: Point) -> Point:
        self._update_space()
        if len(self._trials) == 1 or not self.space.variables:
            # Start in the middle as the optimizer would, without building one for each parameter.
            return self.space.locate(self._trials[number])
        self._untold.add(number)
        optimizer = self._told_optimizer(number)
        known = self.space.known(self._trials[number])
        fixed = self.space.consistent(self.space.clip(pins | known))
        try:
            self._pending[number] = point = self._ask_untried(optimizer, fixed)
        except SpaceExhausted:
            self._warn_exhausted()
            return self.space.draw(self._rng(number, len(fixed)), fixed)
        return point

    def _ask_untried(self, optimizer: RBFOptimizer, fixed: Point) -> Point:
        """Ask for a point that does not amount to a finished trial.

        Different fractions of a dependent range can round to one integer, which the optimizer
        cannot know. Such a point is answered from the trial that it would repeat.
        """
        for _ in range(_MOST_ATTEMPTS):
            point = optimizer.ask(fixed=fixed)
            alike = (self._trials[n] for n in self._by_steady_part.get(_steady_part(point), ()))
            twin = next((trial for trial in alike if _leads_to(point, trial)), None)
            if twin is None:
                return point
            self._tell_result(optimizer, twin, point)
        return optimizer.ask(fixed=fixed)

    def _update_space(self) -> None:
        if self.space.update():
            self._optimizer = None

    def _told_optimizer(self, asking: int) -> RBFOptimizer:
        """Return an optimizer that knows of every trial but the one that is asking."""
        # Set aside, so that an error halfway leads to a rebuild and not to a lost trial.
        optimizer, self._optimizer = self._optimizer, None
        if optimizer is None:
            optimizer = RBFOptimizer(self.space.variables, seed=self._rng(asking), **self._options)
            self._untold = set(range(len(self._trials)))
            self._pending, self._by_steady_part = {}, {}
        for number in sorted(self._untold):
            trial = self._trials[number]
            begun = number != asking and _has_begun(trial)
            self._tell(optimizer, trial, self.space.locate(trial) if begun else None)
        self._optimizer, self._untold = optimizer, set()
        return optimizer

    def _tell(self, optimizer: RBFOptimizer, trial: FrozenTrial, point: Point | None) -> None:
        previous = self._pending.pop(trial.number, None)
        # Two trials can be at one point, which is then pending for as long as either is.
        if previous and previous != point and previous not in self._pending.values():
            with suppress(ValueError):  # The other's result has settled it.
                optimizer.cancel(previous)
        if point is None:
            return
        if trial.state.is_finished():
            self._tell_result(optimizer, trial, point)
            if not self._options["noisy"] and len(steady_part := _steady_part(point)) < len(point):
                self._by_steady_part.setdefault(steady_part, []).append(trial.number)
            return
        if previous != point:
            optimizer.mark_pending(point)
        self._pending[trial.number] = point

    def _tell_result(self, optimizer: RBFOptimizer, trial: FrozenTrial, point: Point) -> None:
        constraints = self._outcomes.constraints(trial)
        optimizer.tell(point, self._outcomes.loss(trial), constraints=constraints)

    def _warn_exhausted(self) -> None:
        # Until a trial has run to its end, there may be parameters that we have yet to see.
        if self._outcomes.n_complete and not self._warned:
            self._warned = True
            warnings.warn(
                "RBFSampler has no untried parameters left to suggest, so trials will repeat; "
                "stop the study or widen its ranges",
                stacklevel=1,
            )

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._entropy, *keys])


def _progress(trial: FrozenTrial) -> tuple[TrialState, int, Mapping[str, float]]:
    return trial.state, len(trial.params), storage.read_plan(trial)


def _has_begun(trial: FrozenTrial) -> bool:
    return bool(trial.params or storage.read_plan(trial) or storage.read_enqueued(trial))


def _steady_part(point: Point) -> frozenset[tuple[str, float]]:
    return frozenset(item for item in point.items() if not item[0].endswith(fraction_key("")))


def _leads_to(plan: Point, trial: FrozenTrial) -> bool:
    return all(
        _planned_value(plan, name, trial.distributions[name]) == value
        for name, value in used_values(trial).items()
    )


def _planned_value(
    plan: Mapping[str, float], name: str, distribution: BaseDistribution
) -> float | None:
    if fraction_key(name) in plan:
        return ranges.from_fraction(distribution, plan[fraction_key(name)])
    return plan[name] if name in plan and ranges.contains(distribution, plan[name]) else None
