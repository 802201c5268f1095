"""Scikit-learn's gradient boosting, on histograms and on the data as it is."""

from copy import copy
from functools import partial
from typing import Any

from rbfsearch.space import Integer, Params, Real
from rbfsearch.tuning.estimators.families import boosting
from rbfsearch.tuning.estimators.families.family import Boosting, Entries, Family, any_value
from rbfsearch.tuning.estimators.families.forests import TREE_OPTIONS, split_features
from rbfsearch.tuning.estimators.meta_features import MetaFeatures

# Scikit-learn's least sum of second derivatives in a leaf.
_LEAST_SPLIT_WEIGHT = 1e-3
_NAMES = {"rate": "learning_rate", "leaf_rows": "min_samples_leaf"}
_BINNED_NAMES = _NAMES | {
    "rounds": "max_iter",
    "leaves": "max_leaf_nodes",
    "column_share": "max_features",
    "penalty": "l2_regularization",
}
_EXACT_NAMES = _NAMES | {"rounds": "n_estimators", "depth": "max_depth", "row_share": "subsample"}


def _binned(data: MetaFeatures, params: Params) -> Entries:
    boosting.check_weights(data, _LEAST_SPLIT_WEIGHT, "histogram gradient boosting")
    return {
        "learning_rate": boosting.RATES,
        "max_iter": boosting.ROUNDS,
        "max_leaf_nodes": boosting.leaves(data, params),
        "min_samples_leaf": boosting.fewest_rows(data),
        "l2_regularization": boosting.penalties(data),
        "max_features": Real(0.15, 1.0),
    }


def _exact(data: MetaFeatures, params: Params) -> Entries:
    return {
        "learning_rate": boosting.RATES,
        "n_estimators": Integer(40, 400, log=True),
        "max_depth": Integer(2, 8),
        "min_samples_leaf": boosting.fewest_rows(data),
        "max_features": split_features(data),
        "subsample": Real(0.6, 1.0),
    }


def _truncated(attribute: str, model: Any, rounds: int) -> Any:
    shorter = copy(model)
    setattr(shorter, attribute, getattr(model, attribute)[:rounds])
    return shorter


_SHARED_OPTIONS = any_value("learning_rate validation_fraction n_iter_no_change tol")
_BINNED_OPTIONS = _SHARED_OPTIONS | any_value(
    "max_iter max_leaf_nodes max_depth min_samples_leaf l2_regularization max_features max_bins "
    "categorical_features monotonic_cst early_stopping random_state verbose"
)
_EXACT_OPTIONS = _SHARED_OPTIONS | TREE_OPTIONS | any_value("n_estimators subsample")
_BINNED = Family(
    _binned,
    partial(boosting.portfolio, names=_BINNED_NAMES),
    n_estimators_name="max_iter",
    relative_cost=lambda params: ((params["max_leaf_nodes"] or 255) / 31) ** 0.75,
    boosting=Boosting(
        "learning_rate",
        partial(_truncated, "_predictors"),
        pinned={"early_stopping": False},
    ),
    tested={
        "sklearn.HistGradientBoostingClassifier": _BINNED_OPTIONS | any_value("class_weight"),
        "sklearn.HistGradientBoostingRegressor": _BINNED_OPTIONS
        | {"loss": ("absolute_error", "gamma", "poisson", "quantile"), "quantile": None},
    },
)
_EXACT = Family(
    _exact,
    partial(boosting.portfolio, names=_EXACT_NAMES),
    n_estimators_name="n_estimators",
    relative_cost=lambda params: (params["max_depth"] or 12) / 3,
    boosting=Boosting("learning_rate", partial(_truncated, "estimators_")),
    tested={
        "sklearn.GradientBoostingClassifier": _EXACT_OPTIONS,
        "sklearn.GradientBoostingRegressor": _EXACT_OPTIONS
        | {"loss": ("absolute_error", "huber", "quantile"), "alpha": None},
    },
)
FAMILIES = {
    "sklearn.HistGradientBoostingClassifier": _BINNED,
    "sklearn.HistGradientBoostingRegressor": _BINNED,
    "sklearn.GradientBoostingClassifier": _EXACT,
    "sklearn.GradientBoostingRegressor": _EXACT,
}
