"""The work of one job, as a worker does it: fit a model to a fold, and score it."""

import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.space import Params
from rbfsearch.tuning.data import count_rows, take_inputs, take_metadata, take_rows
from rbfsearch.tuning.estimators.final_step import truncated
from rbfsearch.tuning.estimators.nesting import configured
from rbfsearch.tuning.evaluation.jobs import FoldResult, Job, KeptModel, Outcome
from rbfsearch.tuning.evaluation.out_of_bag import predict_out_of_bag
from rbfsearch.tuning.evaluation.predictions import (
    predictions_of,
    stand_in,
    with_targets,
)
from rbfsearch.tuning.evaluation.scoring import Scorer, Scores
from rbfsearch.tuning.evaluation.transformer_cache import FittedSteps
from rbfsearch.tuning.memory import size_of

# Called as ``hook(model, X, y, fit_params)``, it gives a context in which the model is fitted.
FitHook = Callable[[Any, Any, Any, Params], AbstractContextManager[Any]]


@dataclass(frozen=True)
class SharedSettings:
    """What all the jobs of a search need, beside the rows.

    Attributes
    ----------
    fit_params, score_params : dict
        The metadata of the estimator and of the scorer, for all rows.
    scorer : Scorer
    classes : ndarray or None
        The classes of all rows, for a classifier whose probabilities are used.
    target, scores_train, raises, clock
        As in `Config`.
    """

    fit_params: Params
    score_params: Params
    scorer: Scorer
    classes: Any
    target: str | None
    scores_train: bool
    raises: bool
    clock: Callable[[], float]


def fit_model(model: Any, X: Any, y: Any, params: Params) -> None:
    """Fit a model, whose `fit` need not take a target if there is none."""
    model.fit(*((X,) if y is None else (X, y)), **params)


class FoldFit:
    """One job with its data. Each use of some rows gets a new copy, since steps may work in place.

    Parameters
    ----------
    job : Job
    model : estimator object
        The job's candidate, not yet fitted.
    X, y : array-like
        All rows.
    cached : FittedSteps or None
        The pipeline's first steps, if they are already fitted to the fold. Only the later steps
        are then fitted and scored here, on the rows that come out of the first ones.
    shared : SharedSettings
    """

    def __init__(
        self,
        job: Job,
        model: Any,
        X: Any,
        y: Any,
        cached: FittedSteps | None,
        shared: SharedSettings,
    ) -> None:
        self._job, self._fold, self._X, self._y = job, job.fold, X, y
        self._cached, self._shared = cached, shared
        self._model = cached.remove_from(model) if cached else model

    def run(self, hook: FitHook) -> tuple[Outcome, KeptModel | None]:
        """Fit the model, and score it at the job's counts."""
        job, clock = self._job, self._shared.clock
        # The cached steps' time is counted, so that the time of the refit can be foreseen.
        start = clock() - (self._cached.fit_seconds if self._cached else 0.0)
        data = self._training_data()
        with hook(self._model, *data):
            try:
                fit_model(self._model, *data)
            except Exception:
                # What fails on a subsample may work on all rows, so it never ends the search.
                if self._shared.raises and not self._fold.sample_size:
                    raise
                failure = FoldResult(clock() - start, error=traceback.format_exc())
                return Outcome(dict.fromkeys(job.counts, failure), failure.fit_seconds), None
        del data
        fit_seconds, size = clock() - start, size_of(self._model) if job.measures_size else 0
        results, best = dict[int, FoldResult](), 0
        for position, count in enumerate(job.counts):
            results[count] = self._score(self._model_at(count), fit_seconds)
            if results[count].score > results[job.counts[best]].score:
                best = position
            if position - best == job.patience:
                break
        count = job.counts[best]
        kept = self._keep(self._model_at(count), results[count]) if job.keeps_model else None
        return Outcome(results, clock() - start, size), kept

    def _training_data(self) -> tuple[Any, Any, Params]:
        rows = self._fold.train
        params = take_metadata(self._shared.fit_params, rows, out_of=count_rows(self._X))
        if self._cached:
            X, params = deepcopy(self._cached.X_train), self._cached.params_of_rest(params)
        else:
            X = take_inputs(self._model, self._X, rows, train=rows)
        return X, take_rows(self._y, rows), params

    def _scoring_data(self, rows: Any) -> tuple[Any, Any, Params]:
        """Return inputs, targets and the scorer's metadata. Cached steps serve only test rows."""
        if self._cached:
            X = deepcopy(self._cached.X_test)
        else:
            X = take_inputs(self._model, self._X, rows, train=self._fold.train)
        metadata = take_metadata(self._shared.score_params, rows, out_of=count_rows(self._X))
        return X, take_rows(self._y, rows), metadata

    def _model_at(self, count: int) -> Any:
        """Return the model of `count` rounds: a part of the fitted one, or else a plain fit."""
        if len(self._job.counts) == 1:
            return self._model
        if (shorter := truncated(self._model, count)) is None:
            shorter = configured(self._model, {self._job.n_estimators_name or "": count})
            fit_model(shorter, *self._training_data())
        return shorter

    @cached_property
    def _out_of_bag_predictions(self) -> Floats:
        return predict_out_of_bag(self._model, self._scoring_data(self._fold.test)[0])

    def _predict(self, model: Any, X: Any) -> Floats | None:
        """Return the test rows' values or probabilities, or None if the model cannot give them."""
        if self._fold.out_of_bag:
            return self._out_of_bag_predictions
        with suppress(Exception):  # If the scorer needs these predictions, it reports the error.
            return predictions_of(model, X, self._shared.classes)
        return None

    def _score(self, model: Any, fit_seconds: float) -> FoldResult:
        shared, fold = self._shared, self._fold
        start, (X, y, metadata) = shared.clock(), self._scoring_data(fold.test)
        scored = (
            stand_in(self._out_of_bag_predictions, shared.classes) if fold.out_of_bag else model
        )
        test = shared.scorer(scored, X, y, metadata)
        seconds = shared.clock() - start
        train = (
            shared.scorer(model, *self._scoring_data(fold.train))
            if shared.scores_train
            else Scores()
        )
        return FoldResult(fit_seconds, seconds, test, train, test.of(shared.target))

    def _keep(self, model: Any, result: FoldResult) -> KeptModel | None:
        """Return a model with its residuals, unless its predictions cannot be set against `y`."""
        X, y, metadata = self._scoring_data(self._fold.test)
        if (predictions := self._predict(model, X)) is None:
            return None
        given, targets, rows = with_targets(predictions, y, self._shared.classes)
        if targets.shape[1] not in (1, given.shape[1]):
            return None
        residuals = given - targets
        if (weights := metadata.get("sample_weight")) is not None:
            residuals *= np.sqrt(np.asarray(weights)[rows])[:, None]
        whole = self._cached.prepend_to(model) if self._cached else model
        size = 0 if self._job.is_refit else size_of(whole) + residuals.nbytes
        return KeptModel(whole, residuals.ravel(), result.score, size)
