"""Recipes for the boosters that bin their data: scikit-learn's, XGBoost and LightGBM.

Their penalties are set against sums of second derivatives, and so grow with the weights.
"""

from numbers import Integral
from typing import Any

from rbfsearch.adapters.sklearn.default_spaces.entries import Aliased, Entries, leaf_rows, log_range
from rbfsearch.adapters.sklearn.default_spaces.scales import Scales
from rbfsearch.adapters.sklearn.notices import warn
from rbfsearch.space import Categorical, Integer, Params, Real

# XGBoost and LightGBM take other names for a parameter as extra keywords. A value set under such
# a name stays as set too.
_SYNONYMS = {
    "learning_rate": "eta shrinkage_rate",
    "n_estimators": "num_iterations num_iteration n_iter num_tree num_trees num_round num_rounds "
    "nrounds num_boost_round max_iter",
    "num_leaves": "num_leaf max_leaves max_leaf max_leaf_nodes",
    "min_child_samples": "min_data_in_leaf min_data_per_leaf min_data min_samples_leaf",
    "subsample": "bagging_fraction sub_row bagging",
    "subsample_freq": "bagging_freq",
    "colsample_bytree": "feature_fraction sub_feature",
    "reg_lambda": "lambda lambda_l2 l2_regularization",
}
# LightGBM's other names, with those for what its recipe reads and does not tune.
_LIGHTGBM_SYNONYMS = _SYNONYMS | {
    "boosting_type": "boosting boost",
    "min_child_weight": "min_sum_hessian_in_leaf min_sum_hessian_per_leaf min_sum_hessian "
    "min_hessian",
}
# Constants of the libraries: scikit-learn's least sum of second derivatives in a leaf, and
# XGBoost's least gain of a split.
_HISTOGRAM_FLOOR = 1e-3
_XGBOOST_FLOOR = 1e-6


def histogram_boosting(data: Scales, params: Params) -> Entries:
    """For scikit-learn's histogram gradient boosting."""
    _check_weights(data, _HISTOGRAM_FLOOR, "histogram gradient boosting")
    return {
        "learning_rate": log_range(0.01, 0.5),
        "max_iter": Integer(30, 300, log=True),
        "max_leaf_nodes": _leaves(data, params),
        "min_samples_leaf": leaf_rows(data, at_least=30),
        "l2_regularization": log_range(1e-3 * data.weight, 100 * data.weight),
        "max_features": Real(0.2, 1.0),
    }


def xgboost_forest(data: Scales, params: Params) -> Entries:
    """For XGBoost's forests. Most of XGBoost's defaults read None."""
    _check_weights(data, _XGBOOST_FLOOR, "XGBoost")
    of_trees = {"booster": [None, "gbtree", "dart"]}
    weight, most_rows = data.weight, max(2, min(data.rows / 20, 100))
    penalty = Aliased(log_range(1e-2 * weight, 100 * weight), {None: 1.0})
    if params.get("booster") == "gblinear":  # whose loss is a weighted mean, and not a sum
        penalty = Aliased(log_range(1e-6 * data.median_variance, data.mean_variance), {None: 0.0})
    space: Entries = {
        "max_depth": Aliased(Integer(2, 12, log=True, when=of_trees), {None: 6}),
        "min_child_weight": Aliased(
            log_range(0.1 * weight, most_rows * weight, of_trees), {None: 1}
        ),
        "subsample": Aliased(Real(0.5, 1.0, when=of_trees), {None: 1.0}),
        "colsample_bytree": Aliased(Real(0.3, 1.0, when=of_trees), {None: 1.0}),
        "reg_lambda": penalty,
    }
    return _without_synonyms(space, params)


def xgboost(data: Scales, params: Params) -> Entries:
    """For XGBoost's boosters."""
    space: Entries = {
        "learning_rate": Aliased(log_range(0.01, 0.5), {None: 0.3}),
        "n_estimators": Aliased(Integer(30, 500, log=True), {None: 100}),
    }
    return {**_without_synonyms(space, params), **xgboost_forest(data, params)}


def lightgbm(data: Scales, params: Params) -> Entries:
    """For LightGBM, in any of its modes."""
    _check_weights(data, float(_setting(params, "min_child_weight") or 0), "LightGBM")
    names = ["boosting_type", *_LIGHTGBM_SYNONYMS["boosting_type"].split(), "data_sample_strategy"]
    modes = {str(params.get(name)).lower() for name in names}
    # A forest is refused unless it samples the rows or the columns.
    bagged = _setting(params, "subsample_freq") and float(_setting(params, "subsample") or 1) < 1
    most_columns = 0.95 if modes & {"rf", "random_forest"} and not bagged else 1.0
    space: Entries = {
        "learning_rate": log_range(0.01, 0.5, when={"boosting_type": ["gbdt", "dart", "goss"]}),
        "n_estimators": Integer(30, 500, log=True),
        "num_leaves": _leaves(data, params),
        "min_child_samples": leaf_rows(data, at_least=30),
        "colsample_bytree": Real(0.3, most_columns),
        "reg_lambda": log_range(1e-3 * data.weight, 100 * data.weight),
    }
    # Rows are sampled only at a positive frequency. "goss" refuses it, and whoever asks for "rf"
    # by its usual names has chosen how to sample.
    if "goss" not in modes and "rf" not in (params.get("boosting_type"), params.get("boosting")):
        space["subsample_freq"] = Categorical([0, 1])
        space["subsample"] = Real(
            0.5, 1.0, when={"subsample_freq": [params.get("subsample_freq") or 1]}
        )
    return _without_synonyms(space, params)


def _leaves(data: Scales, params: Params) -> Integer:
    """The range of the most leaves in a tree, which a limit on its depth cuts short."""
    most, depth = max(31, min(data.rows // 10, 255)), params.get("max_depth")
    if isinstance(depth, Integral) and 0 < int(depth) < most.bit_length():
        most = 2 ** int(depth)
    return Integer(min(3, most), most, log=True)


def _check_weights(data: Scales, floor: float, library: str) -> None:
    if data.weight < min(floor, 1):
        warn(
            f"The sample and class weights average {data.weight:.2g}, but {library} makes no "
            f"split that weighs less than {floor:g}, which the default space cannot make up for. "
            "Divide the weights by their mean."
        )


def _setting(params: Params, name: str) -> Any:
    """Return the value of one of LightGBM's parameters, under whichever name it was set."""
    values = (params.get(key) for key in [*_LIGHTGBM_SYNONYMS[name].split(), name])
    return next((value for value in values if value is not None), None)


def _without_synonyms(space: Entries, params: Params) -> Entries:
    return {
        name: entry
        for name, entry in space.items()
        if params.keys().isdisjoint(_SYNONYMS.get(name, "").split())
    }
