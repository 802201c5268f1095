"""Score a fitted model on a fold: for the table, for choosing, and for an ensemble."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from rbfsearch.adapters.sklearn.memory import size_of
from rbfsearch.adapters.sklearn.scoring import Scorer, Scores
from rbfsearch.arrays import Floats
from rbfsearch.space import Params

# Predictions that are enough to compare or to weigh models by, which bounds memory.
_MOST_CELLS = 100_000
_SHARPNESSES = (0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 4.0)
# Added to probabilities, so that a zero can be flattened too.
_LEAST_PROBABILITY = 1e-4


class Portion(NamedTuple):
    """Some rows of the data, with the scorer's metadata for them."""

    X: Any
    y: Any
    metadata: Params


@dataclass(frozen=True)
class Grade:
    """How a model did. Its `merit` is what a race maximizes, and is NaN if it has none."""

    test: Scores = field(default_factory=Scores)
    train: Scores = field(default_factory=Scores)
    merit: float = math.nan
    seconds: float = 0.0


@dataclass(frozen=True)
class Member:
    """A fitted model that an ensemble may use, with its errors on some test rows, flattened."""

    model: Any
    residuals: Any
    merit: float
    size: int


@dataclass(frozen=True)
class Grading:
    """How all models of a search are scored.

    Attributes
    ----------
    scorer : Scorer
    target : str or None
        The metric to maximize, if there are several.
    classes : ndarray or None
        Those of all rows, for a classifier whose probabilities are used.
    smooths : bool
        Whether the merit is minus the `refinement_loss`, in the place of a noisier metric.
    """

    scorer: Scorer
    target: str | None = None
    classes: Any = None
    smooths: bool = False


class _ReplayedClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Hands a scorer predictions that were made before."""

    def __init__(self, classes: Any, predictions: Floats) -> None:
        self.classes_, self.predictions = classes, predictions

    def predict_proba(self, X: Any) -> Floats:
        return self.predictions

    def predict_log_proba(self, X: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.predictions)

    def predict(self, X: Any) -> Any:
        return self.classes_[self.predictions.argmax(axis=1)]


class _ReplayedRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    def __init__(self, predictions: Floats) -> None:
        self.predictions = predictions

    def predict(self, X: Any) -> Floats:
        return self.predictions


@dataclass(frozen=True)
class Exam:
    """The rows that one fitted model is scored on.

    Attributes
    ----------
    grading : Grading
    test, train : callable
        Each returns a new copy of its rows. `train` is None unless it is scored too.
    whole : callable or None
        From a model that takes these rows, to one that takes the user's, if they differ.
    fit_again : callable or None
        From some parameters, to the same model with those changed, fitted to the same rows.
    """

    grading: Grading
    test: Callable[[], Portion]
    train: Callable[[], Portion] | None = None
    whole: Callable[[Any], Any] | None = None
    fit_again: Callable[[Params], Any] | None = None

    @cached_property
    def _truth(self) -> Portion:
        """The test rows, for uses in which no model sees them."""
        return self.test()

    def grade(self, model: Any) -> Grade:
        """Score a model."""
        start, scorer = time.perf_counter(), self.grading.scorer
        if self.grading.smooths and (predictions := self.predict(model)) is not None:
            test, merit = self.grade_predictions(predictions)
        else:
            test = scorer(model, *self.test())
            merit = math.nan if self.grading.smooths else test.of(self.grading.target)
        seconds = time.perf_counter() - start
        return Grade(test, scorer(model, *self.train()) if self.train else Scores(), merit, seconds)

    def grade_predictions(self, predictions: Floats) -> tuple[Scores, float]:
        """Return the scores and the merit of what `predict` gives."""
        classes = self.grading.classes
        if classes is None:
            scores = self.grading.scorer(_ReplayedRegressor(predictions), *self._truth)
        else:
            scores = self.grading.scorer(_ReplayedClassifier(classes, predictions), *self._truth)
        merit = scores.of(self.grading.target)
        if self.grading.smooths and not math.isnan(merit):
            merit = -refinement_loss(*self._thinned(predictions))
        return scores, merit

    def predict(self, model: Any) -> Floats | None:
        """Return the test rows' values or probabilities, or None if the model cannot give them."""
        with suppress(Exception):  # The scorer reports what is wrong.
            return predictions_of(model, self.test().X, self.grading.classes)
        return None

    def member(self, model: Any, merit: float, predictions: Floats | None = None) -> Member | None:
        """Return a model as one that an ensemble may use, if it can."""
        predictions = self.predict(model) if predictions is None else predictions
        if predictions is None:
            return None
        given, truth = self._thinned(predictions)
        if truth.shape[1] not in (1, given.shape[1]):
            return None
        residuals = given - truth
        if (weights := self._truth.metadata.get("sample_weight")) is not None:
            rows = self._stride(given.size / len(given))
            residuals *= np.sqrt(np.asarray(weights)[rows])[:, None]
        whole = self.whole(model) if self.whole else model
        return Member(whole, residuals.ravel(), merit, size_of(whole) + residuals.nbytes)

    def _stride(self, width: float) -> slice:
        return slice(None, None, math.ceil(len(self._truth.y) * width / _MOST_CELLS))

    def _thinned(self, predictions: Floats) -> tuple[Floats, Floats]:
        """Return the predictions of evenly spaced rows, and what they should have been."""
        rows, classes = self._stride(predictions.size / len(predictions)), self.grading.classes
        given, y = predictions[rows], np.asarray(self._truth.y)[rows]
        truth = y.reshape(len(y), -1) if classes is None else y.reshape(-1, 1) == classes
        return given.reshape(len(given), -1), truth.astype(float)


def predictions_of(model: Any, X: Any, classes: Any) -> Floats:
    """Return a regressor's values, or probabilities of `classes`: 0 for any that a model lacks."""
    if classes is None:
        return np.asarray(model.predict(X), dtype=float)
    own = np.asarray(model.predict_proba(X), dtype=float)
    if not np.isin(model.classes_, classes).all():
        raise ValueError(f"the classes {model.classes_} of {model!r} are not among {classes}")
    probabilities = np.zeros((len(own), len(classes)))
    # LightGBM gives two columns even for a single class.
    probabilities[:, np.searchsorted(classes, model.classes_)] = own[:, : len(model.classes_)]
    return probabilities


def refinement_loss(probabilities: Floats, truth: Floats) -> float:
    """Return the Brier score after the best of a few rescalings of the confidence.

    Like accuracy, it does not punish a model for being too sure or not sure enough; but it is less
    noisy. On 17 tables, choosing by it gave 1.5 to 2% fewer held-out errors than by accuracy.
    """
    logs = np.log(probabilities + _LEAST_PROBABILITY)
    sharpened = (np.exp(sharpness * logs) for sharpness in _SHARPNESSES)
    errors = (each / each.sum(axis=1, keepdims=True) - truth for each in sharpened)
    return min(float(np.vdot(error, error)) for error in errors) / len(truth)
