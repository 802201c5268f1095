"""An optimizer kept in step with the trials in a study's storage."""

from __future__ import annotations

import math
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Collection
from itertools import chain, repeat
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.inference import MARKERS, InferredSpace, used_values
from rbfsearch.adapters.optuna.parameters import searched_variable
from rbfsearch.adapters.optuna.rungs import has_quota
from rbfsearch.adapters.optuna.trial_results import TrialResults
from rbfsearch.common.validation import read_seed
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Params, build_axis

# Proposals made at the same moment clash if they are within this share of every range. It falls
# with each attempt, so that many workers closing in on one optimum do not hold each other up.
_CLASH_DISTANCE = 0.02
_CLASH_DECAY = 0.75
_MOST_ATTEMPTS = 20
_LONGEST_PAUSE = 3.0  # After a clash, in multiples of the time that the attempt took.
# A trial is planned again for this many unforeseen parameters, enough to set it apart from its
# rivals. Any more are drawn blindly, since each plan takes time in proportion to all of them.
_MOST_REPLANS = 16
_EXHAUSTED = (
    "RBFSampler has no untried parameters left to suggest, so trials will repeat; "
    "stop the study or widen its ranges"
)


class Mirror:
    """One study as the optimizer sees it.

    The storage is the truth: all of this can be rebuilt from it, and is when the inferred space
    or the set of constraints changes, or the evidence on pruned trials has doubled. Otherwise only
    the trials that have changed are looked at.

    Parameters
    ----------
    arguments : dict
        Those of `RBFSampler`.
    directions : list of str
        The study's.
    """

    def __init__(self, arguments: dict[str, Any], directions: list[str]) -> None:
        self._arguments, self._directions = arguments, directions
        self._forget()

    def _forget(self) -> None:
        self._entropy = int(read_seed(self._arguments["seed"]).integers(2**63))
        self._inferred = InferredSpace()
        constrained = self._arguments["constraints_func"] is not None
        self._results = TrialResults(self._directions, constraints_required=constrained)
        self._trials: dict[int, FrozenTrial] = {}
        self._digests: dict[int, str] = {}
        self._optimizer: RBFOptimizer | None = None
        self._untold: set[int] = set()  # Changed since the optimizer last heard of them.
        self._running: dict[int, Params] = {}
        self._shared: dict[int, frozenset[tuple[str, float]]] = {}  # See `_tell`.
        self._offers: dict[tuple[int, Any], set[str]] = {}
        self._replans: Counter[int] = Counter()
        self._warned = False

    def dump(self) -> dict[str, Any]:
        """Return, as plain data, what reading the study again would not bring back."""
        return {
            "entropy": self._entropy,
            "trials": (self._digests, self._untold, self._shared),
            "space": self._inferred.guess,
            "optimizer": self._optimizer,
        }

    def restore(self, data: dict[str, Any]) -> None:
        """Undo `dump`."""
        self._entropy, self._optimizer = data["entropy"], data["optimizer"]
        self._digests, self._untold, self._shared = data["trials"]
        if data["space"]:
            self._inferred.adopt(*data["space"])

    def _read(self, study: Study, asking: FrozenTrial) -> None:
        """Take in the trials that have changed, and start over if this is another study.

        Names and ids cannot tell that: two studies in different storages can share both.
        """
        trials = private_api.read_trials(study, asking)
        # A storage replaces a trial that changes, and most return the others as the same objects.
        pairs = zip(trials, chain(self._trials.values(), repeat(None)), strict=False)
        fresh = [(trial, _digest(trial)) for trial, before in pairs if trial is not before]
        n_known = len(trials) - sum(trial.number not in self._digests for trial, _ in fresh)
        if n_known < len(self._digests) or not all(
            digest.startswith(self._digests.get(trial.number, "")) for trial, digest in fresh
        ):
            self._forget()
            fresh = [(trial, _digest(trial)) for trial in trials]
        for trial, digest in fresh:
            changed = digest != self._digests.get(trial.number) or not trial.state.is_finished()
            if changed or trial.number not in self._trials:
                self._inferred.observe(trial)
                if self._results.observe(trial, quota=has_quota(study.pruner)) and changed:
                    self._optimizer = None
            if changed:
                self._untold.add(trial.number)
            if trial.state.is_finished():
                self._offers.pop((trial.number, trial.datetime_start), None)
            self._trials[trial.number], self._digests[trial.number] = trial, digest

    def offer(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Begin a trial, and return the parameters whose range is known before it asks."""
        self._read(study, trial)
        parameters = self._inferred.parameters.values()
        steady = {each.name: each.distribution for each in parameters if not each.dependent}
        self._offers[trial.number, trial.datetime_start] = set(steady)
        return steady

    def plan(self, study: Study, trial: FrozenTrial, wanted: Collection[str]) -> Params:
        """Propose a whole point. What was offered and is not `wanted` stays as it last was."""
        held = self._offers.get((trial.number, trial.datetime_start), set()).difference(wanted)
        pins = {name: value for name, value in self._inferred.latest.items() if name in held}
        return self._propose(study, trial, pins)

    def value(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        """Return a trial's value for one parameter, adding it to the plan if it is not there."""
        if (trial.number, trial.datetime_start) not in self._offers:
            self.offer(study, trial)
        parameter = self._inferred.request(trial.number, name, distribution)
        plan = private_api.fetch_plan(study, trial)
        value = parameter.planned(plan, distribution)
        if value is None and self._replans[trial.number] < _MOST_REPLANS:
            self._replans[trial.number] += 1
            # Optuna has a copy of the rest of the plan, so that part can no longer change.
            plan = self._propose(study, trial, {k: plan[k] for k in plan.keys() - {name}})
            value = parameter.planned(plan, distribution)
        if value is None:
            fraction = self._rng(trial.number, len(trial.params)).random() if trial.number else 0.5
            return build_axis(name, searched_variable(name, distribution)).from_fraction(fraction)
        return value

    def _propose(self, study: Study, trial: FrozenTrial, pins: Params) -> Params:
        """Ask for a point and publish it, again if another worker has just chosen the same.

        No lock spans processes. But each publishes before it reads, so of any two that clash,
        at least one sees the other. If both do, they could go on dodging in step; so each pauses
        for a random time, as on a shared network, and gives way only if the other has not.
        """
        self._read(study, trial)
        if not self._inferred.parameters:
            return {}
        for attempt in range(_MOST_ATTEMPTS):
            started = time.perf_counter()  # On Windows, `monotonic` may not tick in this time.
            point = self._ask(trial.number, pins)
            private_api.write_plan(study, trial, point)
            too_close = _CLASH_DISTANCE * _CLASH_DECAY**attempt
            if not self._clashes(study, trial, too_close):
                break
            pause = _LONGEST_PAUSE * (time.perf_counter() - started)
            time.sleep(pause * self._rng(trial.number, attempt).random())
            if not self._clashes(study, trial, too_close):
                break
        return point

    def _clashes(self, study: Study, trial: FrozenTrial, too_close: float) -> bool:
        """Return whether a trial's plan is near a point that the optimizer did not know of."""
        self._read(study, trial)
        rivals = list(filter(_has_begun, (self._trials[n] for n in self._untold - {trial.number})))
        if not rivals:
            return False
        self._revise_space()
        space, locate = self._inferred.space, self._inferred.locate
        ours = np.nan_to_num(space.encode(locate(self._trials[trial.number])), nan=-1)
        reach = np.where(space.sizes < math.inf, 0.0, too_close)
        return any(
            (theirs := locate(rival)) != self._running.get(rival.number)
            and (np.abs(ours - np.nan_to_num(space.encode(theirs), nan=-1)) <= reach).all()
            for rival in rivals
        )

    def _revise_space(self) -> None:
        if self._inferred.revise(self._trials[number] for number in self._untold):
            self._optimizer = None

    def _ask(self, number: int, pins: Params) -> Params:
        self._untold.add(number)
        self._revise_space()
        if len(self._trials) == 1:
            # Start in the middle as the optimizer would, without building one for each parameter.
            return self._inferred.locate(self._trials[number])
        optimizer = self._told_optimizer(number)
        known = self._inferred.known(self._trials[number])
        fixed = self._inferred.fill(pins | known)
        try:
            for attempt in range(2 * _MOST_ATTEMPTS):
                if attempt < _MOST_ATTEMPTS:
                    self._running[number] = point = optimizer.ask(fixed=fixed)
                else:  # The search is circling among fractions that round alike.
                    point = self._inferred.fill(fixed, self._rng(number, attempt).random)
                twin = self._twin(point, fixed)
                if twin is None:
                    break
                # Any other may have stopped by chance. One that was withheld must now be avoided.
                if twin.state == TrialState.COMPLETE or self._results.is_withheld(twin):
                    self._results.tell(optimizer, point, twin)
        except SpaceExhausted:
            # Other trials have more room than one with values of its own. And until a trial has
            # run to its end, there may be parameters that we have yet to see.
            if known.keys() <= set(MARKERS) and self._results.n_complete and not self._warned:
                self._warned = True
                warnings.warn(_EXHAUSTED, stacklevel=1)
            return self._inferred.fill(fixed, self._rng(number, len(fixed)).random)
        return point

    def _told_optimizer(self, asking: int) -> RBFOptimizer:
        """Return an optimizer that knows of every trial but the one that is asking."""
        # Set aside, so that an error halfway leads to a rebuild and not to a lost trial.
        optimizer, self._optimizer = self._optimizer, None
        if optimizer is None:
            optimizer = RBFOptimizer(
                self._inferred.space.variables,
                direction=self._directions if len(self._directions) > 1 else self._directions[0],
                strategy=self._arguments["strategy"],
                n_initial=self._arguments["n_startup_trials"],
                noisy=self._arguments["noisy"],
                seed=self._rng(asking),
            )
            self._untold, self._shared = set(self._trials), {}
        for number in sorted(self._untold):
            self._running.pop(number, None)
            if number != asking and _has_begun(self._trials[number]):
                self._tell(optimizer, self._trials[number])
        running = {frozenset(point.items()): point for point in self._running.values()}
        for point in optimizer.pending:
            if running.pop(frozenset(point.items()), None) is None:
                optimizer.cancel(point)
        for point in running.values():
            optimizer.mark_pending(point)
        self._optimizer, self._untold = optimizer, set()
        return optimizer

    def _tell(self, optimizer: RBFOptimizer, trial: FrozenTrial) -> None:
        """Tell a trial, and note the part of its point that others must share to repeat it.

        The optimizer cannot know that different fractions round to one value, or that a trial never
        used a variable. One that stopped early after only discrete values would bar too much.
        """
        point, row = self._inferred.locate(trial), self._inferred.rows[trial.number]
        if not trial.state.is_finished():
            self._running[trial.number] = point
            return
        shared = frozenset(item for item in point.items() if item[0] in row or item[0] in MARKERS)
        if not self._results.is_withheld(trial):
            self._results.tell(optimizer, point, trial)
        elif len(shared) == len(point) and not self._arguments["noisy"]:
            self._shared[trial.number] = shared
        if len(shared) < len(point) and not self._arguments["noisy"]:
            used = (self._inferred.parameters[name] for name in row)
            narrow = any(each.dependent or each.axis.size == math.inf for each in used)
            if narrow or trial.state == TrialState.COMPLETE:
                self._shared[trial.number] = shared

    def _twin(self, point: Params, fixed: Params) -> FrozenTrial | None:
        """Return a finished trial that a point would repeat, unless `fixed` leaves no way out."""
        parameters, items = self._inferred.parameters, set(point.items())
        for number in (n for n, shared in self._shared.items() if shared <= items):
            trial, row = self._trials[number], self._inferred.rows[number]
            if any(parameters[name].key not in fixed for name in row) and all(
                name in point or parameters[name].planned(point, trial.distributions[name]) == value
                for name, value in row.items()
            ):
                return trial
        return None

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._entropy, *keys])


def _has_begun(trial: FrozenTrial) -> bool:
    return bool(trial.params or private_api.read_plan(trial) or private_api.read_enqueued(trial))


def _digest(trial: FrozenTrial) -> str:
    """Identify a trial by text that only grows as it starts and finishes."""
    start = f"{trial.datetime_start or ''}"
    if not trial.state.is_finished():
        return start
    facts = trial.values, trial.intermediate_values, private_api.read_constraints(trial)
    return f"{start} {zlib.crc32(repr((used_values(trial), facts)).encode())}"
