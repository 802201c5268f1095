"""A model's predictions as one array: values for a regressor, and probabilities for a classifier.

Throughout, `classes` is the sorted array of all classes for a classifier, and None for a regressor.
"""

import math
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from rbfsearch.common.arrays import Floats

# Errors are taken over at most this many predictions: enough to compare models, in little memory.
_MOST_PREDICTIONS = 100_000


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


def stand_in(predictions: Floats, classes: Any) -> Any:
    """Return an estimator that hands a scorer these predictions, whatever rows it is shown."""
    return (
        _FixedRegressor(predictions) if classes is None else _FixedClassifier(classes, predictions)
    )


class _FixedClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    def __init__(self, classes: Any, predictions: Floats) -> None:
        self.classes_, self.predictions = classes, predictions

    def predict_proba(self, X: Any) -> Floats:
        return self.predictions

    def predict_log_proba(self, X: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.predictions)

    def predict(self, X: Any) -> Any:
        return self.classes_[self.predictions.argmax(axis=1)]


class _FixedRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    def __init__(self, predictions: Floats) -> None:
        self.predictions = predictions

    def predict(self, X: Any) -> Floats:
        return self.predictions


def with_targets(predictions: Floats, y: Any, classes: Any) -> tuple[Floats, Floats, slice]:
    """Return the predictions of evenly spaced rows, their targets, and which rows those are.

    Both arrays have two dimensions. The target of a probability is 1 for the true class, or else 0.
    """
    rows = slice(None, None, math.ceil(predictions.size / _MOST_PREDICTIONS))
    given, y = predictions[rows], np.asarray(y)[rows]
    targets = y.reshape(len(y), -1) if classes is None else y.reshape(-1, 1) == classes
    return given.reshape(len(given), -1), targets.astype(float), rows
