"""LightGBM, in any of its modes."""

from functools import partial
from typing import Any

from rbfsearch.space import Categorical, Params, Real
from rbfsearch.tuning.estimators.families import boosting
from rbfsearch.tuning.estimators.families.family import (
    Boosting,
    Entries,
    Family,
    any_value,
    log_range,
)
from rbfsearch.tuning.estimators.meta_features import MetaFeatures

# LightGBM takes other names for a parameter as extra keywords.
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
    "boosting_type": "boosting boost",
    "min_child_weight": "min_sum_hessian_in_leaf min_sum_hessian_per_leaf min_sum_hessian "
    "min_hessian",
}
_NAMES = {
    "rate": "learning_rate",
    "rounds": "n_estimators",
    "leaves": "num_leaves",
    "leaf_rows": "min_child_samples",
    "row_share": "subsample",
    "column_share": "colsample_bytree",
    "penalty": "reg_lambda",
    "random_splits": "extra_trees",
}


def _space(data: MetaFeatures, params: Params) -> Entries:
    boosting.check_weights(data, float(_setting(params, "min_child_weight") or 0), "LightGBM")
    modes = _modes(params)
    # LightGBM refuses its random forest mode unless the rows or the columns are sampled.
    bagged = _setting(params, "subsample_freq") and float(_setting(params, "subsample") or 1) < 1
    most_columns = 0.95 if modes & {"rf", "random_forest"} and not bagged else 1.0
    shrinks = {"boosting_type": ["gbdt", "dart", "goss"]}
    space: Entries = {
        "learning_rate": log_range(boosting.RATES.low, boosting.RATES.high, when=shrinks),
        "n_estimators": boosting.ROUNDS,
        "num_leaves": boosting.leaves(data, params),
        "min_child_samples": boosting.fewest_rows(data),
        "colsample_bytree": boosting.column_shares(data, most_columns),
        "reg_lambda": boosting.penalties(data),
    }
    # `subsample` acts only if `subsample_freq` is positive. Neither is searched in the mode "goss",
    # which refuses them, or in the mode "rf", whose user has already chosen how to sample. Under
    # rarer spellings of that mode they are searched, since released spaces have those keys.
    if "goss" not in modes and "rf" not in (params.get("boosting_type"), params.get("boosting")):
        space["subsample_freq"] = Categorical([0, 1])
        space["subsample"] = Real(
            0.6, 1.0, when={"subsample_freq": [params.get("subsample_freq") or 1]}
        )
    return boosting.without_synonyms(space, params, _SYNONYMS)


def _modes(params: Params) -> set[str]:
    names = ["boosting_type", *_SYNONYMS["boosting_type"].split(), "data_sample_strategy"]
    return {str(params.get(name)).lower() for name in names}


def _setting(params: Params, name: str) -> Any:
    """Return the value of a parameter, under whichever name it was set."""
    values = (params.get(key) for key in [*_SYNONYMS[name].split(), name])
    return next((value for value in values if value is not None), None)


def _truncated(model: Any, rounds: int) -> Any:
    # A round that finds no split adds no tree, and the model does not say which round that was.
    has_every_round = model.booster_.current_iteration() == model.n_estimators
    if rounds < model.n_estimators and not has_every_round:
        return None
    model.booster_.best_iteration = min(rounds, model.booster_.current_iteration())
    return model


def _work(params: Params) -> float:
    return float((params["num_leaves"] / 31) ** 0.55 * (0.8 if params.get("extra_trees") else 1))


_OPTIONS = any_value(
    "n_estimators learning_rate num_leaves max_depth min_child_samples min_child_weight "
    "min_split_gain subsample subsample_freq colsample_bytree reg_alpha reg_lambda extra_trees "
    "max_bin random_state n_jobs verbose verbosity importance_type deterministic force_row_wise "
    "force_col_wise"
)
_TESTED = {
    "lightgbm.LGBMClassifier": _OPTIONS
    | any_value("class_weight scale_pos_weight is_unbalance")
    | {"objective": ("binary", "multiclass")},
    "lightgbm.LGBMRegressor": _OPTIONS
    | any_value("alpha")
    | {"objective": ("regression", "regression_l1", "huber", "quantile", "poisson", "tweedie")},
}
# The race leaves `extra_trees` alone if the user has set its alias, `extra_tree`.
FAMILIES = {
    "lightgbm.LGBMModel": Family(
        _space,
        partial(boosting.portfolio, names=_NAMES, subsample_freq=1),
        race_choices=lambda params: (
            {} if "extra_tree" in params else {"extra_trees": Categorical([False, True])}
        ),
        n_estimators_name="n_estimators",
        relative_cost=_work,
        boosting=Boosting("learning_rate", _truncated),
        tested=_TESTED,
        stopping_options=(
            *("early_stopping_round", "early_stopping_rounds", "early_stopping"),
            *("n_iter_no_change", "lightgbm._EarlyStoppingCallback"),
        ),
    )
}
