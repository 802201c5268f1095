"""Score a forest out of bag, explore with few trees, and give the best one many."""

import time
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_array

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.evaluation import Judge, Verdict
from rbfsearch.adapters.sklearn.final_step import FinalStep
from rbfsearch.adapters.sklearn.grading import Exam, Grade
from rbfsearch.adapters.sklearn.memory import size_of
from rbfsearch.adapters.sklearn.nesting import is_plain_pipeline
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.entrant import Entrant
from rbfsearch.adapters.sklearn.racing.tactic import Tactic
from rbfsearch.adapters.sklearn.scoring import Scores
from rbfsearch.arrays import Floats

# With fewer, rows that are in every bag of half the trees are no longer rare.
FEWEST_TREES = 30
_TREES, _MOST_EXPLORING_TREES, _MOST_TREES = 50, 150, 2_000
# A smooth loss misses how the rows of a rare class rank, so the metric's own error counts too.
_OWN_ERROR_POWER = 1 / 3


@dataclass(frozen=True)
class ForestJudge(Judge):
    """Grades a forest on a fold's test rows, and measures it."""

    def __call__(self, model: Any, exam: Exam, *, keep: bool) -> Verdict:
        """Grade a model, and perhaps `keep` it."""
        verdict = super().__call__(model, exam, keep=keep)
        verdict.size = size_of(model)
        return verdict


@dataclass(frozen=True)
class OutOfBagJudge(Judge):
    """Grades a forest on its training rows, predicting each by the trees that have not seen it.

    Those are only a third of the trees, and their chance errors cost a setting the more, the wilder
    its trees are. That cost falls as one over the trees; so if the forest `will_grow`, its merit is
    extrapolated to many trees, from its own and those of its two halves.
    """

    will_grow: bool = False

    def __call__(self, model: Any, exam: Exam, *, keep: bool) -> Verdict:
        """Grade a model, and perhaps `keep` it."""
        start, forest, X = time.perf_counter(), model, exam.test().X
        while is_plain_pipeline(forest):
            X, forest = forest[:-1].transform(X) if len(forest) > 1 else X, forest[-1]
        sums, counts = _out_of_bag(forest, X)
        overall = sums.sum(axis=(0, 1)) / max(counts.sum(), 1)
        predictions = _mean(sums.sum(axis=0), counts.sum(axis=0), overall)
        scores, merit = exam.grade_predictions(predictions)
        if self.will_grow:
            halves = (
                exam.grade_predictions(_mean(*half, predictions))[1]
                for half in zip(sums, counts, strict=True)
            )
            merit = 2 * merit - sum(halves) / 2
        if exam.grading.smooths:
            merit *= (1 - scores.of(None) + 1 / len(predictions)) ** _OWN_ERROR_POWER
        grade = Grade(scores, Scores(), merit, time.perf_counter() - start)
        member = exam.member(model, merit, predictions) if keep else None
        return Verdict({self.count: grade}, member, member.size if member else size_of(model))


def _out_of_bag(forest: Any, X: Any) -> tuple[Floats, Floats]:
    """Return, for each half of the trees, the sums and the counts of each row's predictions."""
    X = check_array(X, accept_sparse="csr", dtype=np.float32, ensure_all_finite=False)
    size, is_classifier = X.shape[0], hasattr(forest, "classes_")
    sums = np.zeros((2, size, len(forest.classes_)) if is_classifier else (2, size))
    counts, single = np.zeros((2, size)), copy(forest)
    for index, tree in enumerate(forest.estimators_):
        single.estimators_ = [tree]  # All the bags at once could outweigh the forest.
        unseen = np.flatnonzero(np.bincount(single.estimators_samples_[0], minlength=size) == 0)
        if len(unseen):
            predict = tree.predict_proba if is_classifier else tree.predict
            sums[index % 2, unseen] += predict(X[unseen], check_input=False)
            counts[index % 2, unseen] += 1
    return sums, counts


def _mean(sums: Floats, counts: Floats, otherwise: Floats) -> Floats:
    """Divide, but for the rare row that was in every bag."""
    counts = counts.reshape(-1, *[1] * (sums.ndim - 1))
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), otherwise))


class ForestTactic(Tactic):
    """Judges out of bag where the course says so, and chooses the trees if it `scales`."""

    # The last fit cannot be cut short, and its last trees add little.
    optimism = 0.85

    def __init__(self, step: FinalStep, *, scales: bool, room: int) -> None:
        self.scales, self._room = scales, room
        self._members = f"{step.prefix}{step.family.members}" if scales else None
        self._usual = step.family.usual_members

    def enter(
        self, row: int, candidate: Candidate, course: Course, leader: Entrant | None, effort: float
    ) -> Entrant:
        """Return an entrant with few trees: on folds, as many as the leader, to be fair."""
        if not self._members or self._members in candidate.params:
            return Entrant(row, candidate, course)
        trees = min(_TREES * effort, _MOST_EXPLORING_TREES) if course.is_out_of_bag else _TREES
        return Entrant(
            row, candidate, course, self._members, [round(min(trees, self._most(leader)))]
        )

    def judge(self, entrant: Entrant) -> Judge:
        """Return the judge that suits its course."""
        if entrant.course.is_out_of_bag:
            return OutOfBagJudge(entrant.counts[0], will_grow=self.scales)
        return ForestJudge(entrant.counts[0])

    def finisher(self, leader: Entrant, course: Course, growth: float) -> Entrant:
        """Return the leader with as many trees as time and memory allow."""
        if not leader.members:
            return super().finisher(leader, course, growth)
        most = self._most(leader, course.n_train / leader.course.n_train)
        trees = max(round(min(growth * leader.counts[0], most)), FEWEST_TREES // 3)
        return Entrant(leader.row, leader.base, course, self._members, [trees])

    def _most(self, leader: Entrant | None, more_rows: float = 1.0) -> float:
        """Return how many trees fit in the memory of an untuned forest and the room beside it."""
        if leader is None or not leader.members or not leader.fits:
            return self._usual
        return min(self._usual + self._room / (more_rows * leader.bytes_per_member), _MOST_TREES)
