"""The weighted means that a search leaves in `ensemble_`.

Users pickle these, so the names of this module, its classes and their attributes must stay.
"""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from rbfsearch.adapters.sklearn.grading import predictions_of
from rbfsearch.arrays import Floats


class _Mean(BaseEstimator):  # type: ignore[misc]
    estimators_: list[Any]
    weights_: Floats

    def fit(self, X: Any, y: Any = None) -> Any:
        """Refuse, since the members come from a search."""
        raise TypeError("an ensemble cannot be fitted again; fit its RBFSearchCV instead")

    @property
    def n_features_in_(self) -> int:
        """The number of features that the members take."""
        return int(self.estimators_[0].n_features_in_)

    def _mean(self, X: Any, classes: Any) -> Floats:
        pairs = zip(self.weights_, self.estimators_, strict=True)
        return np.asarray(
            sum(weight * predictions_of(model, X, classes) for weight, model in pairs)
        )


class MeanClassifier(ClassifierMixin, _Mean):  # type: ignore[misc]
    """The weighted mean of the probabilities of fitted classifiers.

    Attributes
    ----------
    estimators_ : list of estimators
    weights_ : ndarray
        Positive, with a sum of 1.
    classes_ : ndarray
    """

    classes_: Any

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of `classes_`, shape (n_samples, n_classes)."""
        mean = self._mean(X, self.classes_)
        return np.asarray(mean / mean.sum(axis=1, keepdims=True))

    def predict_log_proba(self, X: Any) -> Floats:
        """Return their logarithms."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.predict_proba(X)))

    def predict(self, X: Any) -> Any:
        """Return the likeliest class of each row."""
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class MeanRegressor(RegressorMixin, _Mean):  # type: ignore[misc]
    """The weighted mean of the predictions of fitted regressors.

    Attributes
    ----------
    estimators_ : list of estimators
    weights_ : ndarray
        Positive, with a sum of 1.
    """

    def predict(self, X: Any) -> Floats:
        """Return the mean prediction for each row."""
        return self._mean(X, None)


def mean_of(models: list[Any], weights: Floats, classes: Any) -> MeanClassifier | MeanRegressor:
    """Return the mean of some fitted models: of classifiers, unless `classes` is None."""
    mean = MeanRegressor() if classes is None else MeanClassifier()
    mean.estimators_, mean.weights_ = models, weights / weights.sum()
    if classes is not None:
        mean.classes_ = classes
    return mean
