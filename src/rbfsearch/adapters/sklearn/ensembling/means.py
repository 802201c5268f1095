"""The weighted means that a search leaves in `ensemble_`.

Users pickle these, so the names of this module, its classes and their attributes must stay.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from rbfsearch.common.arrays import Floats
from rbfsearch.tuning.data import copy_arrays
from rbfsearch.tuning.evaluation.predictions import predictions_of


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

    def _members(self, X: Any, classes: Any) -> Iterator[tuple[float, Any, Floats]]:
        """Yield each weight, model and prediction. A model may overwrite its copy of `X`."""
        for weight, model in zip(self.weights_, self.estimators_, strict=True):
            yield weight, model, predictions_of(model, copy_arrays(X), classes)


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
        mean = np.asarray(sum(weight * own for weight, _, own in self._members(X, self.classes_)))
        # Rounding is undone, as metrics require; one-against-all sums stay as the members' are.
        sums = mean.sum(axis=1, keepdims=True)
        return np.asarray(mean / np.where(np.isclose(sums, 1), sums, 1))

    def predict_log_proba(self, X: Any) -> Floats:
        """Return their logarithms."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.predict_proba(X)))

    def predict(self, X: Any) -> Any:
        """Return the likeliest class of each row, or else the class that the members vote for.

        They vote on a row for which any of them predicts another class than its likeliest, as one
        with a tuned threshold does. The mean probability then breaks ties.
        """
        if len(self.estimators_) == 1:
            return self.estimators_[0].predict(copy_arrays(X))
        mean, votes, has_own_rule = np.zeros(1), np.zeros(1), np.zeros(1, dtype=bool)
        for weight, model, probabilities in self._members(X, self.classes_):
            labels = np.asarray(model.predict(copy_arrays(X)))
            chosen = labels.reshape(-1, 1) == self.classes_
            if not chosen.any(axis=1).all():
                raise ValueError(
                    f"{model!r} predicts labels that are not among its classes, {self.classes_}, "
                    "so an ensemble cannot combine them. Predict with best_estimator_ instead."
                )
            mean, votes = mean + weight * probabilities, votes + weight * chosen
            has_own_rule = has_own_rule | (chosen.argmax(axis=1) != probabilities.argmax(axis=1))
        is_outvoted = ~np.isclose(votes, votes.max(axis=1, keepdims=True))
        ratings = np.where(has_own_rule[:, None] & is_outvoted, -np.inf, mean)
        return self.classes_[ratings.argmax(axis=1)].reshape(labels.shape)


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
        terms = [weight * own for weight, _, own in self._members(X, None)]
        # For a target of one column, some estimators give a column and others a flat array.
        return np.asarray(sum(term.reshape(terms[-1].shape) for term in terms))


def mean_of(
    models: list[Any], weights: Floats, classes: Any, *, has_refit: bool
) -> MeanClassifier | MeanRegressor:
    """Return the mean of some fitted models: of classifiers, if the target has `classes`."""
    mean = MeanRegressor() if classes is None else MeanClassifier()
    mean.estimators_, mean.weights_ = models, weights
    if classes is not None:
        # A refit has seen all classes, and they may differ from the target's values, as they do in
        # semi-supervised learning. Without a refit, the members may all lack some class.
        own = np.unique(np.concatenate([model.classes_ for model in models]))
        mean.classes_ = own if has_refit else classes
    return mean
