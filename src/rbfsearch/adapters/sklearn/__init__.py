"""`RBFSearchCV`, which translates between scikit-learn's conventions and `rbfsearch.tuning`.

search_cv    The estimator and its `fit`.
arguments    The arguments, as a `Config` and a `Data`.
metrics      The names of the metrics, and which one is maximized.
progress     What `verbose` prints; with `callbacks`, the listener of the search.
cv_results   The trials, as ``cv_results_``.
failures     The warnings and the error for fits and scores that failed.
prediction   `predict` and `score`, by the best estimator or by the means in `ensembling`.
"""

from rbfsearch.adapters.sklearn.default_spaces import default_space
from rbfsearch.adapters.sklearn.search_cv import RBFSearchCV

__all__ = ["RBFSearchCV", "default_space"]
