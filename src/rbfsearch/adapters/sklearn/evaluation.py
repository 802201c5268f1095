"""Cross-validation whose unit is one candidate on one fold.

`BaseSearchCV` evaluates all candidates in one call, and gives nothing back if it is interrupted.
It also puts `error_score` in the place of a failure, after which the two cannot be told apart.
"""

import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.grading import Exam, Grade, Grading, Member, Portion
from rbfsearch.adapters.sklearn.heads import Head
from rbfsearch.adapters.sklearn.rows import Fold, count_rows, take_inputs, take_metadata, take_rows
from rbfsearch.space import Params


@dataclass
class Verdict:
    """What a judge makes of a fitted model.

    Attributes
    ----------
    grades : dict
        By number of rounds or trees, or under 0 for a model that is judged only as a whole.
    member : Member or None
    size : int
        The model's bytes, if they were asked for.
    """

    grades: dict[int, Grade] = field(default_factory=dict)
    member: Member | None = None
    size: int = 0


@dataclass(frozen=True)
class Judge:
    """Grades a model as it is. A shortcut grades it otherwise. Judges are sent to workers."""

    count: int = 0

    def __call__(self, model: Any, exam: Exam, *, keep: bool) -> Verdict:
        """Grade a model, and perhaps `keep` it as a member."""
        grade = exam.grade(model)
        return Verdict({self.count: grade}, exam.member(model, grade.merit) if keep else None)


@dataclass(frozen=True)
class Job:
    """One fit to run.

    Attributes
    ----------
    row, fold : int
        The position of the candidate in the search, and that of the fold.
    candidate : Candidate
    rows : Fold
        The fold's, or part of them if `sampled`.
    judge : Judge
    keep : bool
        Whether the fitted model comes back.
    """

    row: int
    fold: int
    candidate: Candidate
    rows: Fold
    sampled: bool = False
    judge: Judge = Judge()
    keep: bool = False


@dataclass(frozen=True)
class Fit:
    """How a job went. `error` is the traceback of a fit that raised, and then nothing is graded."""

    fit_seconds: float
    seconds: float
    verdict: Verdict = field(default_factory=Verdict)
    error: str | None = None

    def grade(self, count: int = 0) -> Grade:
        """Return the grade at a number of rounds, which is empty if there is none."""
        return self.verdict.grades.get(count, Grade())


@dataclass(frozen=True)
class Setup:
    """What a worker needs beside the model and the data.

    Attributes
    ----------
    fit_params, score_params : dict
        The metadata of the estimator and of the scorer, for all rows.
    grading : Grading
    scores_train : bool
        Whether the training rows are scored too.
    raises : bool
        Whether a fit that raises ends the search.
    """

    fit_params: Params
    score_params: Params
    grading: Grading
    scores_train: bool
    raises: bool


@dataclass(frozen=True)
class CrossValidation:
    """What all the fits of a search share."""

    estimator: Any
    X: Any
    y: Any
    folds: list[Fold]
    setup: Setup

    def run(
        self, jobs: Sequence[Job], heads: Sequence[Head | None], pool: Parallel, tasks: list[Task]
    ) -> Iterator[tuple[Job, Fit]]:
        """Yield each job with its fit as it finishes."""
        calls = [
            delayed(_fit_and_score)(
                index,
                configured(self.estimator, job.candidate.params),
                # Arguments of their own, which Dask sends to a worker once for many calls.
                self.X,
                self.y,
                job.rows,
                head,
                task,
                # What fails on part of the rows may work on all.
                replace(self.setup, raises=False) if job.sampled else self.setup,
                job.judge,
                keep=job.keep,
            )
            for index, (job, head, task) in enumerate(zip(jobs, heads, tasks, strict=True))
        ]
        for index, fit in pool(calls):
            yield jobs[index], fit

    def fails_whatever(self, candidates: Sequence[Params]) -> bool:
        """Whether the estimator as given fails on every fold, and all candidates alike."""
        if not all(self.try_fit({}, fold) for fold in range(1, len(self.folds))):
            return False
        error = self.try_fit({})
        return bool(error) and all(repr(self.try_fit(each)) == repr(error) for each in candidates)

    def try_fit(self, params: Params, fold: int = 0) -> Exception | None:
        """Fit a candidate to one fold, outside the search, and return what it raised."""
        model, train = configured(self.estimator, params), self.folds[fold].train
        X, y = take_inputs(model, self.X, train, train=train), take_rows(self.y, train)
        metadata = take_metadata(self.setup.fit_params, train, out_of=count_rows(self.X))
        try:
            fit_model(model, X, y, metadata)
        except Exception as error:  # noqa: BLE001 (the caller explains it)
            return error
        return None


def open_pool(n_jobs: int | None, pre_dispatch: int | str) -> Parallel:
    """Return workers that hand back each result as it comes, if their backend can."""
    with suppress(ValueError):
        return Parallel(n_jobs, pre_dispatch=pre_dispatch, return_as="generator_unordered")
    return Parallel(n_jobs, pre_dispatch=pre_dispatch)


def configured(estimator: Any, params: Params) -> Any:
    """Return an unfitted candidate. Parameters are cloned too, since they may be estimators."""
    return clone(estimator).set_params(**clone(params, safe=False))


def fit_model(model: Any, X: Any, y: Any, params: Params) -> None:
    """Fit a model, whose `fit` need not take a target if there is none."""
    model.fit(*((X,) if y is None else (X, y)), **params)


def _fit_and_score(
    index: int,
    model: Any,
    X: Any,
    y: Any,
    rows: Fold,
    head: Head | None,
    task: Task,
    setup: Setup,
    judge: Judge,
    *,
    keep: bool,
) -> tuple[int, Fit]:
    """Run in a worker. `index` comes back, since results arrive in any order."""
    start, size = time.perf_counter() - (head.seconds if head else 0.0), count_rows(X)
    trained = head.rest(model) if head else model
    # The training rows of a cached head may differ from their transformation, as for TargetEncoder.
    skips_head = head and setup.grading.scorer.sees_only_predictions and not setup.scores_train

    # Each use of some rows gets a copy of its own, since a step may work in place.
    def training_data() -> tuple[Any, Any, Params]:
        params = take_metadata(setup.fit_params, rows.train, out_of=size)
        inputs = head.train() if head else take_inputs(model, X, rows.train, train=rows.train)
        return inputs, take_rows(y, rows.train), head.passed_on(params) if head else params

    def portion(part: Any) -> Portion:
        inputs = (
            head.test() if head and skips_head else take_inputs(model, X, part, train=rows.train)
        )
        metadata = take_metadata(setup.score_params, part, out_of=size)
        return Portion(inputs, take_rows(y, part), metadata)

    def as_scored(fitted: Any) -> Any:
        return head.joined(fitted) if head and not skips_head else fitted

    def fit_again(params: Params) -> Any:
        other = configured(trained, params)
        fit_model(other, *training_data())
        return as_scored(other)

    data = training_data()
    try:
        with task.shared_with(trained):
            task.begin(*data)
            try:
                fit_model(trained, *data)
            except Exception:
                if setup.raises:
                    raise
                seconds = time.perf_counter() - start
                return index, Fit(seconds, seconds, error=traceback.format_exc())
        fit_seconds = time.perf_counter() - start
        exam = Exam(
            setup.grading,
            partial(portion, rows.test),
            partial(portion, rows.train) if setup.scores_train else None,
            head.joined if head and skips_head else None,
            fit_again,
        )
        verdict = judge(as_scored(trained), exam, keep=keep)
        return index, Fit(fit_seconds, time.perf_counter() - start, verdict)
    finally:
        task.end(*data)
