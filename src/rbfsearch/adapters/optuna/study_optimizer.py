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
from rbfsearch.adapters.optuna.related import RelatedStudies
from rbfsearch.adapters.optuna.trial_results import TrialResults
from rbfsearch.common.validation import read_seed
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Params, build_axis

# Two simultaneous proposals collide if they are within this share of every range. The share falls
# with each attempt, so that many workers closing in on one optimum do not hold each other up.
_COLLISION_DISTANCE = 0.02
_COLLISION_DECAY = 0.75
_MAX_ATTEMPTS = 20
_MAX_BACKOFF = 3.0  # The pause after a collision, in multiples of the time that the attempt took.
# A trial gets a new proposal for this many unforeseen parameters, which sets it apart from other
# running trials. Any more are drawn at random, since a proposal's time grows with their number.
_MAX_NEW_PROPOSALS = 16
_EXHAUSTED = (
    "RBFSampler has no untried parameters left to suggest, so trials will repeat; "
    "stop the study or widen its ranges"
)


class StudyOptimizer:
    """The optimizer of one study, given the `arguments` of `RBFSampler`.

    Usually only the trials that have changed are told. The optimizer is rebuilt from all trials
    when the inferred space or the set of constraints changes, or when the estimates for pruned
    trials are renewed.
    """

    def __init__(self, arguments: dict[str, Any], directions: list[str]) -> None:
        self._arguments, self._directions = arguments, directions
        self._related = RelatedStudies(arguments.get("related", []), directions)
        self._reset()

    def _reset(self) -> None:
        self._entropy = int(read_seed(self._arguments["seed"]).integers(2**63))
        self._inferred = InferredSpace()
        constrained = self._arguments["constraints_func"] is not None
        self._results = TrialResults(self._directions, constraints_required=constrained)
        self._trials: dict[int, FrozenTrial] = {}
        self._digests: dict[int, str] = {}
        self._optimizer: RBFOptimizer | None = None
        self._untold: set[int] = set()  # the trials that have changed since they were last told
        self._running: dict[int, Params] = {}  # the point of each unfinished trial
        self._partial_points: dict[int, frozenset[tuple[str, float]]] = {}  # See `_tell`.
        self._relative: dict[tuple[int, Any], set[str]] = {}  # what `begin_trial` returned
        self._n_new_proposals: Counter[int] = Counter()
        self._warned = False

    def dump(self) -> dict[str, Any]:
        """Return, as plain data, what reading the study again would not bring back."""
        return {
            "entropy": self._entropy,
            "trials": (self._digests, self._untold, self._partial_points),
            "space": self._inferred.guess,
            "optimizer": self._optimizer,
        }

    def restore(self, data: dict[str, Any]) -> None:
        """Undo `dump`."""
        self._entropy, self._optimizer = data["entropy"], data["optimizer"]
        self._digests, self._untold, self._partial_points = data["trials"]
        if data["space"]:
            self._inferred.adopt(*data["space"])

    def _read(self, study: Study, asking: FrozenTrial) -> None:
        """Read the trials that have changed, and start over if this is another study.

        Studies in different storages can share a name and an id, so the trials are compared.
        """
        trials = private_api.read_trials(study, asking)
        # A trial that has changed is a new object. Most storages return the same one otherwise.
        pairs = zip(trials, chain(self._trials.values(), repeat(None)), strict=False)
        updated = [(trial, _digest(trial)) for trial, before in pairs if trial is not before]
        n_known = len(trials) - sum(trial.number not in self._digests for trial, _ in updated)
        if n_known < len(self._digests) or not all(
            digest.startswith(self._digests.get(trial.number, "")) for trial, digest in updated
        ):
            self._reset()
            updated = [(trial, _digest(trial)) for trial in trials]
        for trial, digest in updated:
            changed = digest != self._digests.get(trial.number) or not trial.state.is_finished()
            if changed or trial.number not in self._trials:
                self._inferred.observe(trial)
                if self._results.observe(trial, study.pruner) and changed:
                    self._optimizer = None
            if changed:
                self._untold.add(trial.number)
            if trial.state.is_finished():
                self._relative.pop((trial.number, trial.datetime_start), None)
            self._trials[trial.number], self._digests[trial.number] = trial, digest

    def begin_trial(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Begin a trial, and return the parameters whose range does not depend on others."""
        self._read(study, trial)
        parameters = self._inferred.parameters.values()
        relative = {each.name: each.distribution for each in parameters if not each.dependent}
        self._relative[trial.number, trial.datetime_start] = set(relative)
        return relative

    def propose(self, study: Study, trial: FrozenTrial, wanted: Collection[str]) -> Params:
        """Propose a point. A relative parameter that is not `wanted` keeps its latest value."""
        removed = self._relative.get((trial.number, trial.datetime_start), set()).difference(wanted)
        held = {name: value for name, value in self._inferred.latest.items() if name in removed}
        return self._propose(study, trial, held)

    def value(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        """Return a trial's value for one parameter, extending the proposal if it has none."""
        if (trial.number, trial.datetime_start) not in self._relative:
            self.begin_trial(study, trial)
        parameter = self._inferred.request(trial.number, name, distribution)
        if len(self._trials) == 1 and (value := self._related.first_value(parameter)) is not None:
            return value
        proposal = private_api.fetch_proposal(study, trial)
        value = parameter.proposed(proposal, distribution)
        if value is None and self._n_new_proposals[trial.number] < _MAX_NEW_PROPOSALS:
            self._n_new_proposals[trial.number] += 1
            # Optuna has a copy of the rest of the proposal, so that part can no longer change.
            proposal.pop(name, None)
            value = parameter.proposed(self._propose(study, trial, proposal), distribution)
        if value is None:
            fraction = self._rng(trial.number, len(trial.params)).random() if trial.number else 0.5
            return build_axis(name, searched_variable(name, distribution)).from_fraction(fraction)
        return value

    def _propose(self, study: Study, trial: FrozenTrial, held: Params) -> Params:
        """Ask for a point and publish it, and repeat if another worker has just chosen the same.

        No lock spans processes. But each worker writes its proposal before it reads the others, so
        at least one of two colliding workers sees the collision. If both do, they might collide
        again. So each backs off for a random time, and chooses anew only if the other has not.
        """
        self._read(study, trial)
        if not self._inferred.parameters:
            return {}
        for attempt in range(_MAX_ATTEMPTS):
            started = time.perf_counter()  # On Windows, `monotonic` may not tick in this time.
            point = self._ask(trial.number, held)
            private_api.write_proposal(study, trial, point)
            too_close = _COLLISION_DISTANCE * _COLLISION_DECAY**attempt
            if not self._collides(study, trial, too_close):
                break
            pause = _MAX_BACKOFF * (time.perf_counter() - started)
            time.sleep(pause * self._rng(trial.number, attempt).random())
            if not self._collides(study, trial, too_close):
                break
        return point

    def _collides(self, study: Study, trial: FrozenTrial, too_close: float) -> bool:
        """Whether a trial's proposal is near a point that the optimizer did not know of."""
        self._read(study, trial)
        others = list(filter(_has_begun, (self._trials[n] for n in self._untold - {trial.number})))
        if not others:
            return False
        self._revise_space()
        space, locate = self._inferred.space, self._inferred.locate
        ours = np.nan_to_num(space.encode(locate(self._trials[trial.number])), nan=-1)
        reach = np.where(space.sizes < math.inf, 0.0, too_close)
        return any(
            (theirs := locate(other)) != self._running.get(other.number)
            and (np.abs(ours - np.nan_to_num(space.encode(theirs), nan=-1)) <= reach).all()
            for other in others
        )

    def _revise_space(self) -> None:
        if self._inferred.revise(self._trials[number] for number in self._untold):
            self._optimizer = None

    def _ask(self, number: int, held: Params) -> Params:
        """Return a point that repeats no trial, keeping the `held` and the known values."""
        self._untold.add(number)
        self._revise_space()
        if len(self._trials) == 1:
            # Start in the middle as the optimizer would, without building one for each parameter.
            return self._inferred.locate(self._trials[number])
        optimizer = self._told_optimizer(number)
        known = self._inferred.known(self._trials[number])
        fixed = self._inferred.fill(held | known)
        try:
            for attempt in range(2 * _MAX_ATTEMPTS):
                if attempt < _MAX_ATTEMPTS:
                    self._running[number] = point = optimizer.ask(fixed=fixed)
                else:  # The optimizer keeps proposing fractions that round to tried values.
                    point = self._inferred.fill(fixed, self._rng(number, attempt).random)
                duplicate = self._duplicate_of(point, fixed)
                if duplicate is None:
                    break
                # Telling the duplicate's result here keeps the optimizer away. A trial that failed
                # or was pruned is not told twice, because it may have stopped by chance.
                if duplicate.state == TrialState.COMPLETE or self._results.is_withheld(duplicate):
                    self._results.tell(optimizer, point, duplicate)
        except SpaceExhausted:
            # There is no warning if this trial's own values restrict it, nor before some trial is
            # complete, since there may be parameters that have not been seen yet.
            if known.keys() <= set(MARKERS) and self._results.n_complete and not self._warned:
                self._warned = True
                warnings.warn(_EXHAUSTED, stacklevel=1)
            return self._inferred.fill(fixed, self._rng(number, len(fixed)).random)
        return point

    def _told_optimizer(self, asking: int) -> RBFOptimizer:
        """Return an optimizer that knows of every trial but the one that is asking."""
        # The attribute is None meanwhile, so that an error leads to a rebuild and loses no trial.
        optimizer, self._optimizer = self._optimizer, None
        if optimizer is None:
            optimizer = RBFOptimizer(
                self._inferred.space.variables,
                direction=self._directions if len(self._directions) > 1 else self._directions[0],
                strategy=self._arguments["strategy"],
                n_initial=self._arguments["n_startup_trials"],
                noisy=self._arguments["noisy"],
                related=self._related.in_space(self._inferred),
                seed=self._rng(asking),
            )
            self._untold, self._partial_points = set(self._trials), {}
        self._related.check_shared(self._inferred)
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
        """Tell a trial, and record its partial point if the optimizer cannot avoid a repeat alone.

        The partial point is the values that another point must share to repeat the trial. It omits
        unused variables, and fractions, since different fractions can round to one value. It is not
        recorded for a trial that stopped early after only discrete values: that would bar too much.
        """
        point, used = self._inferred.locate(trial), self._inferred.used[trial.number]
        if not trial.state.is_finished():
            self._running[trial.number] = point
            return
        if not (is_withheld := self._results.is_withheld(trial)):
            self._results.tell(optimizer, point, trial)
        part = frozenset(item for item in point.items() if item[0] in used or item[0] in MARKERS)
        parameters = (self._inferred.parameters[name] for name in used)
        is_specific = trial.state == TrialState.COMPLETE or any(
            parameter.dependent or parameter.axis.size == math.inf for parameter in parameters
        )
        is_needed = is_specific if len(part) < len(point) else is_withheld
        if is_needed and not self._arguments["noisy"]:
            self._partial_points[trial.number] = part

    def _duplicate_of(self, point: Params, fixed: Params) -> FrozenTrial | None:
        """Return a finished trial that a point would repeat, unless `fixed` forces the repeat."""
        parameters, items = self._inferred.parameters, set(point.items())
        for number in (n for n, part in self._partial_points.items() if part <= items):
            trial, used = self._trials[number], self._inferred.used[number]
            if any(parameters[name].key not in fixed for name in used) and all(
                name in point
                or parameters[name].proposed(point, trial.distributions[name]) == value
                for name, value in used.items()
            ):
                return trial
        return None

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self._entropy, *keys])


def _has_begun(trial: FrozenTrial) -> bool:
    return any((trial.params, private_api.read_proposal(trial), private_api.read_enqueued(trial)))


def _digest(trial: FrozenTrial) -> str:
    """Return text that identifies a trial, and that is only appended to as the trial goes on."""
    start = f"{trial.datetime_start or ''}"
    if not trial.state.is_finished():
        return start
    facts = trial.values, trial.intermediate_values, private_api.read_constraints(trial)
    return f"{start} {zlib.crc32(repr((used_values(trial), facts)).encode())}"
