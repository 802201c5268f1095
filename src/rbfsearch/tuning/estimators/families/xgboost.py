"""XGBoost's boosters and forests. Most of its defaults read None."""

import math
from functools import partial
from typing import Any

from rbfsearch.space import Categorical, Integer, Params, Real
from rbfsearch.tuning.estimators.families import boosting
from rbfsearch.tuning.estimators.families.family import (
    Aliased,
    Boosting,
    Entries,
    Family,
    any_value,
    log_range,
)
from rbfsearch.tuning.estimators.meta_features import MetaFeatures

# XGBoost's least gain of a split.
_LEAST_SPLIT_WEIGHT = 1e-6
_SYNONYMS = {"learning_rate": "eta", "reg_lambda": "lambda"}
_NAMES = {
    "rate": "learning_rate",
    "rounds": "n_estimators",
    "depth": "max_depth",
    "leaf_weight": "min_child_weight",
    "row_share": "subsample",
    "column_share": "colsample_bytree",
    "node_share": "colsample_bynode",
    "penalty": "reg_lambda",
}
_STOPPING_OPTIONS = "early_stopping_rounds", "xgboost.EarlyStopping"


def _forest(data: MetaFeatures, params: Params) -> Entries:
    boosting.check_weights(data, _LEAST_SPLIT_WEIGHT, "XGBoost")
    of_trees = {"booster": [None, "gbtree", "dart"]}
    weight, most_rows = data.weight, max(3, min(data.rows / 100, 100))
    penalty = Aliased(boosting.penalties(data), {None: weight})
    if params.get("booster") == "gblinear":  # whose loss is a weighted mean, and not a sum
        penalty = Aliased(log_range(1e-6 * data.median_variance, data.mean_variance), {None: 0.0})
    deepest = min(int(math.log2(boosting.most_nodes(data, 2**6))), 10)
    space: Entries = {
        "max_depth": Aliased(Integer(3, deepest, log=True, when=of_trees), {None: 6}),
        "min_child_weight": Aliased(
            log_range(0.05 * weight, most_rows * weight, of_trees), {None: 1}
        ),
        "subsample": Aliased(Real(0.6, 1.0, when=of_trees), {None: 1.0}),
        "colsample_bytree": Aliased(boosting.column_shares(data, when=of_trees), {None: 1.0}),
        "reg_lambda": penalty,
    }
    return boosting.without_synonyms(space, params, _SYNONYMS)


def _booster(data: MetaFeatures, params: Params) -> Entries:
    space: Entries = {
        "learning_rate": Aliased(log_range(boosting.RATES.low, 0.3), {None: 0.3}),
        "n_estimators": Aliased(boosting.ROUNDS, {None: 100}),
    }
    return {**boosting.without_synonyms(space, params, _SYNONYMS), **_forest(data, params)}


def _race_choices(params: Params) -> dict[str, Categorical]:
    by_node = Categorical([1.0, 0.6, 0.35], ordered=True)
    is_refused = params["booster"] == "gblinear" or params["tree_method"] == "exact"
    return {} if is_refused else {"colsample_bynode": by_node}


def _truncated(model: Any, rounds: int) -> Any:
    model.get_booster().best_iteration = rounds - 1
    return model


_OPTIONS = {"booster": ("gbtree",), "tree_method": ("hist", "approx", "exact")} | any_value(
    "n_estimators learning_rate max_depth max_leaves max_bin min_child_weight gamma subsample "
    "colsample_bytree colsample_bylevel colsample_bynode reg_alpha reg_lambda enable_categorical "
    "random_state n_jobs verbosity importance_type"
)
_TESTED = {
    "xgboost.XGBClassifier": _OPTIONS
    | {"objective": ("multi:softprob",), "scale_pos_weight": None}
    | {"eval_metric": ("logloss", "mlogloss", "auc")},
    "xgboost.XGBRegressor": _OPTIONS
    | {"objective": ("reg:absoluteerror", "reg:tweedie", "count:poisson")},
}
_FOREST = Family(_forest, stopping_options=_STOPPING_OPTIONS)
FAMILIES = {
    "xgboost.XGBModel": Family(
        _booster,
        partial(boosting.portfolio, names=_NAMES),
        race_choices=_race_choices,
        n_estimators_name="n_estimators",
        relative_cost=lambda params: ((params["max_depth"] or 6) / 6) ** 1.1,
        boosting=Boosting("learning_rate", _truncated),
        tested=_TESTED,
        stopping_options=_STOPPING_OPTIONS,
    ),
    "xgboost.XGBRFClassifier": _FOREST,
    "xgboost.XGBRFRegressor": _FOREST,
}
