"""The methods of a search that its ensemble takes over."""

from collections.abc import Callable
from typing import Any

from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted


def _has(method: str) -> Callable[[Any], bool]:
    """Return a test of whether a search offers a method, which raises `AttributeError` if not."""

    def check(search: Any) -> bool:
        if not search._has_ensemble:
            return bool(getattr(super(PredictsByEnsemble, search), method))
        # An ensemble offers no decision function: scorers would prefer the best estimator's.
        return method == "predict" or ("proba" in method and is_classifier(search.estimator))

    return check


class PredictsByEnsemble:
    """A mixin that must come before ``BaseSearchCV`` among the bases of a search."""

    ensemble: bool
    ensemble_: Any
    scorer_: Any

    @property
    def _has_ensemble(self) -> bool:
        """Whether the last fit made an ensemble; before any, whether the next will."""
        return hasattr(self, "ensemble_") if hasattr(self, "scorer_") else self.ensemble

    @property
    def _predictor(self) -> Any:
        check_is_fitted(self)
        return self.ensemble_ if self._has_ensemble else super()

    @available_if(_has("predict"))  # type: ignore[untyped-decorator]
    def predict(self, X: Any) -> Any:
        """Predict with the ensemble if there is one, and else with the best estimator."""
        return self._predictor.predict(X)

    @available_if(_has("predict_proba"))  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Any:
        """Return the probabilities of `classes_`, from the model that `predict` uses."""
        return self._predictor.predict_proba(X)

    @available_if(_has("predict_log_proba"))  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithms of `predict_proba`."""
        return self._predictor.predict_log_proba(X)

    @available_if(_has("decision_function"))  # type: ignore[untyped-decorator]
    def decision_function(self, X: Any) -> Any:
        """Return that of the best estimator. An ensemble has none."""
        return self._predictor.decision_function(X)

    @property
    def classes_(self) -> Any:
        """The class labels, for a classifier."""
        return self.ensemble_.classes_ if hasattr(self, "ensemble_") else super().classes_  # type: ignore[misc]

    @property
    def n_features_in_(self) -> Any:
        """The number of features seen during `fit`."""
        return (self.ensemble_ if hasattr(self, "ensemble_") else super()).n_features_in_  # type: ignore[union-attr]

    def score(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Score the model that `predict` uses, by the search's `scoring`.

        Parameters
        ----------
        X, y : array-like
        **params
            Passed to the scorer, if metadata is routed.

        Returns
        -------
        float
        """
        if not self._has_ensemble:
            return super().score(X, y, **params)  # type: ignore[misc]
        search: Any = self
        model, metric = self._predictor, search.refit
        if params and not get_config()["enable_metadata_routing"]:
            raise ValueError(f"score got {sorted(params)}, which needs metadata routing; enable it")
        metadata = process_routing(self, "score", **params).scorer["score"] if params else {}
        metric = metric if isinstance(metric, str) else search.target_metric
        if isinstance(self.scorer_, dict):
            return self.scorer_[metric or next(iter(self.scorer_))](model, X, y, **metadata)
        score = self.scorer_(model, X, y, **metadata)
        return score[metric or next(iter(score))] if isinstance(score, dict) else score
