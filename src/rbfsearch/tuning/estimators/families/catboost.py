"""CatBoost. Its defaults read None, and it picks several of them by the data and the rounds."""

import math
from functools import partial
from typing import Any

from rbfsearch.space import Integer, Params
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

_SYNONYMS = {
    "learning_rate": "eta",
    "iterations": "n_estimators num_boost_round num_trees",
    "depth": "max_depth",
    "l2_leaf_reg": "reg_lambda",
    "rsm": "colsample_bylevel",
}
_NAMES = {
    "rate": "learning_rate",
    "rounds": "iterations",
    "depth": "depth",
    "column_share": "rsm",
    "penalty": "l2_leaf_reg",
}
# Unless these options are set, CatBoost lowers them for fits of fewer than 200 rounds.
_PINNED = {"leaf_estimation_iterations": 1, "max_ctr_complexity": 4}


def _space(data: MetaFeatures, params: Params) -> Entries:
    deepest = min(int(math.log2(boosting.most_nodes(data, 2**6))), 8)
    noise = 1 / math.sqrt(data.weight)  # The scale of the noise that CatBoost adds to splits.
    space: Entries = {
        # CatBoost's own choice of a rate is near 0.04, from a thousand rows to a million.
        "learning_rate": Aliased(log_range(0.02, 0.2), {None: 0.04}),
        "iterations": Aliased(Integer(100, 1500, log=True), {None: 1000}),
        "depth": Aliased(Integer(3, deepest), {None: 6}),
        "l2_leaf_reg": Aliased(log_range(0.3, 20), {None: 3}),  # CatBoost scales it by the weights.
        "random_strength": Aliased(log_range(0.1 * noise, 5 * noise), {None: 1}),
        "rsm": Aliased(boosting.column_shares(data), {None: 1}),
    }
    if params.get("task_type") == "GPU":
        del space["rsm"]
    return boosting.without_synonyms(space, params, _SYNONYMS)


def _truncated(model: Any, rounds: int) -> Any:
    shorter = model.copy()
    shorter.shrink(min(rounds, model.tree_count_))
    return shorter


_OPTIONS = any_value(
    "iterations learning_rate depth l2_leaf_reg random_strength rsm border_count cat_features "
    "leaf_estimation_iterations max_ctr_complexity random_state random_seed thread_count verbose "
    "silent logging_level allow_writing_files train_dir"
)
_TESTED = {
    "catboost.CatBoostClassifier": _OPTIONS
    | {"loss_function": ("Logloss", "MultiClass"), "auto_class_weights": ("Balanced",)},
    "catboost.CatBoostRegressor": _OPTIONS | {"loss_function": ("RMSE", "MAE")},
}
_FAMILY = Family(
    _space,
    partial(boosting.portfolio, names=_NAMES),
    n_estimators_name="iterations",
    default_n_estimators=1000,
    relative_cost=lambda params: 1.5 ** ((params["depth"] or 6) - 6),
    boosting=Boosting("learning_rate", _truncated, ("learning_rate", *_PINNED), _PINNED),
    tested=_TESTED,
    hides_defaults=True,
)
FAMILIES = {"catboost.CatBoostClassifier": _FAMILY, "catboost.CatBoostRegressor": _FAMILY}
