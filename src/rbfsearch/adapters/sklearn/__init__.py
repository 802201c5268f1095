"""Hyperparameter search for scikit-learn estimators."""

from rbfsearch.adapters.sklearn.default_spaces import default_space
from rbfsearch.adapters.sklearn.search_cv import RBFSearchCV

__all__ = ["RBFSearchCV", "default_space"]
