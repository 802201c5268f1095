"""Get all round counts of a booster from one fit, and set its rate by the time there is.

A booster does best after a certain *path*, its rate times its rounds, which is short for a noisy
target and long for a clean one. A lower rate with more rounds is nearly always better, and slower.
So the rate is not searched: candidates are compared at a high one, and the best is fitted again
at the lowest that there is time for.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeGuard

import numpy as np

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.evaluation import Judge, Verdict
from rbfsearch.adapters.sklearn.families.family import Boosting
from rbfsearch.adapters.sklearn.final_step import FinalStep, with_last
from rbfsearch.adapters.sklearn.grading import Exam, Grade
from rbfsearch.adapters.sklearn.memory import size_of
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.entrant import WINDOW, Entrant
from rbfsearch.adapters.sklearn.racing.tactic import Tactic
from rbfsearch.space import Categorical, Integer, Params, Variable, build_axis

# The shares of a fit's rounds that are graded. Near the best count, the score is flat.
_SHARES = np.array([1, 0.76, 0.55, 0.38, 0.25, 0.16, 0.1, 0.06, 0.03, 0.01])
# While exploring: the work of a fit, in untuned rounds, and the bounds on its rounds and its rate.
_WORK, _ROUNDS, _RATES = 100, (30, 250), (0.1, 0.2)
# A fit goes this many times as far as the leader's best path, to see the score turn: while
# exploring, for the finisher, and for one whose score was still rising.
_OVERSHOOT, _FINAL_OVERSHOOT, _RISING_OVERSHOOT = 1.5, 1.9, 2.6
# When rounds are short, a lower rate is worth more than seeing the turn.
_LEAST_OVERSHOOT = 1.4
_LOWEST_RATE, _MOST_ROUNDS = 0.015, 10_000


@dataclass(frozen=True)
class RoundsJudge(Judge):
    """Grades a booster at several `counts`; on a first fold, to a `window` past the best."""

    members: str = ""
    counts: tuple[int, ...] = ()
    shortened: Callable[[Any, int], Any] = max
    window: int | None = None

    def __call__(self, model: Any, exam: Exam, *, keep: bool) -> Verdict:
        """Grade a model, and perhaps `keep` it at its best count."""
        size, best = size_of(model) if self.window else 0, 0
        grades: list[Grade] = []
        for index, count in enumerate(self.counts):
            grades.append(exam.grade(self._at(model, count, exam)))
            if grades[index].merit > grades[best].merit:
                best = index
            if self.window and index == best + self.window:
                break
        member = None
        if keep:
            member = exam.member(self._at(model, self.counts[best], exam), grades[best].merit)
        return Verdict(dict(zip(self.counts, grades, strict=False)), member, size)

    def _at(self, model: Any, count: int, exam: Exam) -> Any:
        """Return the model of `count` rounds: a part of this one if possible, or a plain fit."""
        shorter = with_last(model, lambda booster: self.shortened(booster, count))
        if shorter is None and exam.fit_again:
            return exam.fit_again({self.members: count})
        return shorter


class RoundsTactic(Tactic):
    """Tries the values of the variable that the user gave for the rounds, all in one fit."""

    def __init__(
        self, step: FinalStep, boosting: Boosting, variable: Integer | Categorical
    ) -> None:
        self._step, self._boosting, self._variable = step, boosting, variable
        self._members = f"{step.prefix}{step.family.members}"
        self.held = (self._members,)

    def enter(
        self, row: int, candidate: Candidate, course: Course, leader: Entrant | None, effort: float
    ) -> Entrant:
        """Return an entrant at all counts, or at the one that the user started it with."""
        if self._members in candidate.params:
            return Entrant(row, candidate, course)
        if isinstance(self._variable, Integer):
            axis = build_axis("", self._variable)
            low, high = self._variable.low, self._variable.high
            levels = [axis.nearest(round(each)) for each in (*high * _SHARES, low)]
        else:
            choices = np.sort(self._variable.choices)
            levels = choices[np.searchsorted(choices, choices[-1] * np.append(_SHARES, 0))].tolist()
            levels = choices.tolist() if len(choices) <= len(_SHARES) else levels
        return Entrant(row, candidate, course, self._members, _descending(levels))

    def judge(self, entrant: Entrant) -> Judge:
        """Return a judge of all its counts."""
        if not entrant.members:
            return Judge()
        is_first, counts = not entrant.fits, tuple(entrant.counts)
        window = 2 * WINDOW if entrant.course.sampled else WINDOW
        return RoundsJudge(
            0, self._members, counts, self._boosting.shortened, window if is_first else None
        )


class PacedTactic(RoundsTactic):
    """Chooses the rounds in a default space, and the rate too if that is `free`.

    `pinned` goes into every candidate, and `room` is the most bytes of a model.
    """

    scales = True
    # Fixed costs make more rounds cheaper than foreseen, and a finisher can give up its last ones.
    optimism = 1.3

    def __init__(
        self, step: FinalStep, boosting: Boosting, pinned: Params, *, free: bool, room: int
    ) -> None:
        super().__init__(step, boosting, Integer(1, _MOST_ROUNDS))
        self._rate, self._is_free = step.prefix + boosting.rate, free
        self._pinned, self._room = pinned, room
        self.held += (self._rate,) * free

    def enter(
        self, row: int, candidate: Candidate, course: Course, leader: Entrant | None, effort: float
    ) -> Entrant:
        """Return an entrant with as many rounds as the leader's path calls for, if cheap enough."""
        if not candidate.params.keys().isdisjoint(self.held):
            return Entrant(row, candidate, course)  # The user started it so.
        rounds = effort * float(np.clip(_WORK / self._step.member_work(candidate.params), *_ROUNDS))
        lowest = max(_RATES[0] / effort, 2 * _LOWEST_RATE)
        path = _OVERSHOOT * self._path(leader) if leader and leader.members else lowest * rounds
        rate = float(np.clip(path / rounds, lowest, _RATES[1]))
        if self._is_free:
            rounds = min(rounds, max(2 * path / rate, _ROUNDS[0]))
        return self._paced(row, candidate, course, rate, rounds)

    def finisher(self, leader: Entrant, course: Course, growth: float) -> Entrant:
        """Return the leader at a lower rate, or with a longer path if it was cut short."""
        if not leader.members:
            return super().finisher(leader, course, growth)
        most = max(self._room / leader.bytes_per_member, leader.counts[0])
        rounds = min(growth * leader.counts[0], most, _MOST_ROUNDS)
        is_rising, rate = leader.peak == leader.most_tried, self._rate_of(leader)
        path = (_RISING_OVERSHOOT if is_rising else _FINAL_OVERSHOOT) * self._path(leader)
        if self._is_free:
            highest = min(rate * max(leader.most_tried / max(rounds, 1), 1), _RATES[1])
            needed = path if is_rising else _LEAST_OVERSHOOT * self._path(leader)
            rate = min(max(needed / max(rounds, 1), _LOWEST_RATE), highest)
        if self._is_free or not is_rising:
            rounds = min(rounds, path / rate)
        return self._paced(leader.row, leader.base, course, rate, rounds)

    def _rate_of(self, entrant: Entrant) -> float:
        return float(self._step.settings(entrant.base.params).get(self._boosting.rate) or _RATES[0])

    def _path(self, leader: Entrant) -> float:
        return self._rate_of(leader) * leader.peak

    def _paced(
        self, row: int, candidate: Candidate, course: Course, rate: float, rounds: float
    ) -> Entrant:
        params = self._pinned | candidate.params
        params |= {self._rate: float(f"{rate:.2g}")} if self._is_free else {}
        counts = _descending(np.ceil(max(rounds, 1) * _SHARES).astype(int).tolist())
        return Entrant(row, Candidate(params, candidate.point), course, self._members, counts)


def is_count(variable: Variable | None) -> TypeGuard[Integer | Categorical]:
    """Whether a variable is always active, and all its values are positive whole numbers."""
    if isinstance(variable, Integer):
        return not variable.when and variable.low > 0
    return (
        isinstance(variable, Categorical)
        and not variable.when
        and all(isinstance(choice, Integral) and int(choice) > 0 for choice in variable.choices)
    )


def _descending(counts: Iterable[int]) -> list[int]:
    return sorted(set(counts), reverse=True)
