"""Which hyperparameters of which estimators are worth tuning, and over what ranges.

A recipe maps the scales of the data and the estimator's parameters to a space. A condition may
name any parameter of the estimator, tuned or not: `defaults.py` settles those that are not.
Ranges run from where a model clearly overfits to where it clearly underfits.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from rbfsearch.adapters.sklearn.scales import Scales
from rbfsearch.space import Categorical, Integer, Real, Variable


class Aliased(NamedTuple):
    """A numeric variable whose default may be a name, with the number each name stands for."""

    variable: Variable
    aliases: Mapping[Any, float]


Params = Mapping[str, Any]
Entries = dict[str, Variable | Aliased]
Recipe = Callable[[Scales, Params], Entries]

# Below this a fraction of the rows is too few to fit to, and scikit-learn warns of it.
_MIN_ROWS_TO_SUBSAMPLE = 50


def _log(low: float, high: float, when: dict[str, list[Any]] | None = None) -> Real:
    """A log-scaled range, with bounds rounded to be read and edited."""
    return Real(float(f"{low:.2g}"), float(f"{high:.2g}"), log=True, when=when)


def _leaf_rows(data: Scales, *, at_least: int = 2) -> Integer:
    return Integer(1, max(at_least, min(data.rows // 10, 200)), log=True)


def _split_features(data: Scales) -> Variable | Aliased:
    """`max_features` as a count, since many fractions of a few features are the same model."""
    if data.features is None:
        return Categorical(["log2", "sqrt", 0.5, 1.0, None], ordered=True)
    count = data.features
    aliases = {
        "sqrt": int(math.sqrt(count)),
        "log2": int(math.log2(count)),
        None: count,
        1.0: count,
    }
    return Aliased(Integer(1, count, log=True), aliases)


# Trees and their ensembles


def _forest(data: Scales, params: Params) -> Entries:
    # More trees are never worse, only slower, so their number is the user's to choose.
    space: Entries = {
        "max_features": _split_features(data),
        "min_samples_leaf": _leaf_rows(data),
        "max_depth": Categorical([3, 5, 8, 12, 20, None], ordered=True),
    }
    if data.rows >= _MIN_ROWS_TO_SUBSAMPLE:
        shares = [0.3, 0.5, 0.7, 0.85, None]
        space["max_samples"] = Categorical(shares, ordered=True, when={"bootstrap": [True]})
    return space


def _forest_classifier(data: Scales, params: Params) -> Entries:
    return {**_forest(data, params), "criterion": Categorical(["gini", "entropy"])}


def _tree(data: Scales, params: Params) -> Entries:
    return {
        "max_depth": Categorical([1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, None], ordered=True),
        "min_samples_leaf": _leaf_rows(data),
        "min_samples_split": Integer(2, max(4, min(data.rows // 5, 400)), log=True),
    }


def _tree_classifier(data: Scales, params: Params) -> Entries:
    return {
        **_tree(data, params),
        "ccp_alpha": _log(1e-5, 0.05),
        "criterion": Categorical(["gini", "entropy"]),
    }


def _tree_regressor(data: Scales, params: Params) -> Entries:
    impurity = data.target_std**2
    pruning = _log(1e-5 * impurity, 0.05 * impurity, when={"criterion": ["squared_error"]})
    return {**_tree(data, params), "ccp_alpha": pruning}


def _bagging(data: Scales, params: Params) -> Entries:
    of_trees = {"estimator": [None]}
    space: Entries = {"max_features": Real(0.2, 1.0, when=of_trees)}
    if data.rows >= _MIN_ROWS_TO_SUBSAMPLE:
        space["max_samples"] = Aliased(Real(0.3, 1.0, when=of_trees), {None: 1.0})
    return space


def _gradient_boosting(data: Scales, params: Params) -> Entries:
    return {
        "learning_rate": _log(0.01, 0.5),
        "n_estimators": Integer(30, 300, log=True),
        "max_depth": Integer(1, 8),
        "min_samples_leaf": _leaf_rows(data, at_least=30),
        "max_features": _split_features(data),
        "subsample": Real(0.5, 1.0),
    }


def _histogram_boosting(data: Scales, params: Params) -> Entries:
    return {
        "learning_rate": _log(0.01, 0.5),
        "max_iter": Integer(30, 300, log=True),
        "max_leaf_nodes": Integer(3, max(31, min(data.rows // 10, 255)), log=True),
        "min_samples_leaf": _leaf_rows(data, at_least=30),
        "l2_regularization": _log(1e-3, 100),
        "max_features": Real(0.2, 1.0),
    }


def _adaboost(learners: list[Any]) -> Recipe:
    """The depth of the default learner is no parameter, so deeper learners are choices."""
    return lambda data, params: {
        "learning_rate": _log(0.02, 1.5),
        "n_estimators": Integer(20, 300, log=True),
        "estimator": Categorical(learners, ordered=True),
        "loss": Categorical(["linear", "square", "exponential"]),
    }


# Kernel methods and neighbours


def _kernel_machine(data: Scales, params: Params, cost: float) -> Entries:
    # The kernel stays: a wide RBF is nearly linear, and the others can take hours at a large C.
    features = data.features or 1
    unit = 1 / (features * data.variance)
    kernel = params.get("kernel", "rbf")
    low, high = (0.1, 3) if kernel == "poly" else (1e-3, 30)
    gamma = _log(low * unit, high * unit, when={"kernel": ["rbf", "poly", "sigmoid"]})
    unit_cost = cost * (0.1 / (features * data.mean_variance) if kernel == "linear" else 1)
    return {
        "C": _log(0.03 * unit_cost, (1e3 if kernel in ("rbf", "linear") else 100) * unit_cost),
        "gamma": Aliased(gamma, {"scale": unit, "auto": 1 / features}),
        "degree": Integer(2, 4, when={"kernel": ["poly"]}),
        "coef0": Real(0.0, 1.0, when={"kernel": ["poly", "sigmoid"]}),
    }


def _svc(data: Scales, params: Params) -> Entries:
    return _kernel_machine(data, params, cost=1.0)


def _svr(data: Scales, params: Params) -> Entries:
    std = data.target_std
    # Noise makes every row a support vector, and a large C slow, so the range is set lower.
    return {**_kernel_machine(data, params, cost=0.1 * std), "epsilon": _log(3e-3 * std, std)}


def _kernel_ridge(data: Scales, params: Params) -> Entries:
    features = data.features or 1
    units = [1 / (features * data.mean_variance), 1 / (features * math.sqrt(data.mean_variance))]
    gamma = _log(1e-3 * min(units), 30 * max(units), when={"kernel": ["rbf", "laplacian"]})
    return {
        "kernel": Categorical(["linear", "rbf", "laplacian"]),
        "alpha": _log(1e-4, 100),
        "gamma": Aliased(gamma, {None: 1 / features}),
    }


def _neighbors(data: Scales, params: Params) -> Entries:
    most = min(data.rows, round(3 * math.sqrt(data.rows)))
    return {
        "n_neighbors": Integer(1, most, log=True),
        "weights": Categorical(["uniform", "distance"]),
        "p": Integer(1, 2, when={"metric": ["minkowski"]}),
    }


# Linear models. A penalty matters in proportion to the curvature of the loss, which is the
# variance of the features, times the number of rows where the loss is a sum.


def _inverse_penalty(data: Scales, high: float, when: dict[str, list[Any]] | None = None) -> Real:
    low = 0.03 / (data.rows * data.mean_variance)
    return _log(low, high / (data.rows * data.median_variance), when)


def _logistic(data: Scales, params: Params) -> Entries:
    # scikit-learn 1.8 replaced `penalty` by `l1_ratio`, and 1.10 replaced `C` by its inverse,
    # `alpha`. A replaced parameter reads "deprecated" until it is removed.
    mixed = ["deprecated", "elasticnet"]
    cost = _inverse_penalty(data, 1e6, when={"penalty": [*mixed, "l1", "l2"]})
    space: Entries = {} if params.get("C") == "deprecated" else {"C": cost}
    return {
        **space,
        "alpha": _log(1 / cost.high, 1 / cost.low, when={"C": ["deprecated"]}),
        "l1_ratio": Real(0.0, 1.0, when={"solver": ["saga"], "penalty": mixed}),
    }


def _linear_svc(data: Scales, params: Params) -> Entries:
    return {"C": _inverse_penalty(data, 3e4)}


def _linear_svr(data: Scales, params: Params) -> Entries:
    std, cost = data.target_std, _inverse_penalty(data, 3e4)
    unit = std if params.get("loss") == "epsilon_insensitive" else 1.0
    return {"C": _log(unit * cost.low, unit * cost.high), "epsilon": _log(3e-3 * std, std)}


def _ridge(data: Scales, params: Params) -> Entries:
    low, high = 1e-6 * data.median_variance, 30 * data.mean_variance
    return {"alpha": _log(low * data.rows, high * data.rows)}


def _lasso_range(data: Scales) -> tuple[float, float]:
    """The upper end bounds every covariance with the target, so it zeroes all coefficients."""
    std = data.target_std
    return 1e-4 * std * math.sqrt(data.median_variance), std * math.sqrt(data.max_variance)


def _lasso(data: Scales, params: Params) -> Entries:
    return {"alpha": _log(*_lasso_range(data))}


def _elastic_net(data: Scales, params: Params) -> Entries:
    low, high = _lasso_range(data)
    return {
        "alpha": _log(min(low, 1e-4 * data.median_variance), max(high, data.mean_variance)),
        "l1_ratio": Real(0.05, 1.0),
    }


def _sgd(data: Scales, params: Params, schedule: str) -> Entries:
    stable_step = 1 / ((data.features or 1) * data.mean_square)
    stepped = {"learning_rate": ["constant", "invscaling", "adaptive"]}
    penalties = ["l2", "l1"] if params.get("l1_ratio") is None else ["l2", "l1", "elasticnet"]
    return {
        "alpha": _log(1e-6 * data.median_variance, data.mean_variance),
        "penalty": Categorical(penalties),
        "l1_ratio": Real(0.05, 0.95, when={"penalty": ["elasticnet"]}),
        "learning_rate": Categorical([schedule, "adaptive"]),
        "eta0": _log(3e-3 * stable_step, stable_step, when=stepped),
    }


def _sgd_classifier(data: Scales, params: Params) -> Entries:
    # The passive-aggressive schedules take the hinge loss alone.
    usual = {"learning_rate": ["optimal", "constant", "invscaling", "adaptive"]}
    losses = Categorical(["hinge", "log_loss", "modified_huber"], when=usual)
    return {**_sgd(data, params, "optimal"), "loss": losses}


def _sgd_regressor(data: Scales, params: Params) -> Entries:
    return _sgd(data, params, "invscaling")


# Neural networks


def _perceptron(data: Scales, params: Params) -> Entries:
    layers = [(16,), (40,), (100,), (64, 64), (128, 128)]
    # Plain gradient descent overflows at rates that Adam, which normalizes its steps, survives.
    fastest = 0.03 if params.get("solver") == "adam" else 0.003
    return {
        "hidden_layer_sizes": Categorical(layers, ordered=True),
        "activation": Categorical(["relu", "tanh"]),
        "alpha": _log(1e-5, 10),
        "learning_rate_init": _log(1e-4, fastest, when={"solver": ["adam", "sgd"]}),
    }


# XGBoost, whose defaults all read None, and LightGBM. Both take other names for a parameter as
# extra keywords, and a value set under such a name stays as set too.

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


def _without_synonyms(space: Entries, params: Params) -> Entries:
    return {
        name: entry
        for name, entry in space.items()
        if params.keys().isdisjoint(_SYNONYMS.get(name, "").split())
    }


def _xgboost_forest(data: Scales, params: Params) -> Entries:
    of_trees = {"booster": [None, "gbtree", "dart"]}
    space: Entries = {
        "max_depth": Aliased(Integer(2, 12, log=True, when=of_trees), {None: 6}),
        "min_child_weight": Aliased(
            _log(0.1, max(2, min(data.rows / 20, 100)), of_trees), {None: 1}
        ),
        "subsample": Aliased(Real(0.5, 1.0, when=of_trees), {None: 1.0}),
        "colsample_bytree": Aliased(Real(0.3, 1.0, when=of_trees), {None: 1.0}),
        "reg_lambda": Aliased(_log(1e-2, 100), {None: 1.0}),
    }
    return _without_synonyms(space, params)


def _xgboost(data: Scales, params: Params) -> Entries:
    space: Entries = {
        "learning_rate": Aliased(_log(0.01, 0.5), {None: 0.3}),
        "n_estimators": Aliased(Integer(30, 500, log=True), {None: 100}),
    }
    return {**_without_synonyms(space, params), **_xgboost_forest(data, params)}


def _lightgbm(data: Scales, params: Params) -> Entries:
    space: Entries = {
        "learning_rate": _log(0.01, 0.5, when={"boosting_type": ["gbdt", "dart", "goss"]}),
        "n_estimators": Integer(30, 500, log=True),
        "num_leaves": Integer(3, max(31, min(data.rows // 10, 255)), log=True),
        "min_child_samples": _leaf_rows(data, at_least=30),
        "colsample_bytree": Real(0.3, 1.0),
        "reg_lambda": _log(1e-3, 100),
    }
    # Rows are sampled only at a positive frequency, and "goss" and "rf" have rules of their own.
    modes = [params.get(name) for name in ("boosting_type", "boosting", "data_sample_strategy")]
    if "goss" not in modes and "rf" not in modes:
        space["subsample_freq"] = Categorical([0, 1])
        space["subsample"] = Real(
            0.5, 1.0, when={"subsample_freq": [params.get("subsample_freq") or 1]}
        )
    return _without_synonyms(space, params)


# Keyed by package and class name, so that no package is imported to be recognized.
RECIPES: dict[str, Recipe] = {
    "sklearn.RandomForestClassifier": _forest_classifier,
    "sklearn.RandomForestRegressor": _forest,
    "sklearn.ExtraTreesClassifier": _forest_classifier,
    "sklearn.ExtraTreesRegressor": _forest,
    "sklearn.DecisionTreeClassifier": _tree_classifier,
    "sklearn.DecisionTreeRegressor": _tree_regressor,
    "sklearn.BaggingClassifier": _bagging,
    "sklearn.BaggingRegressor": _bagging,
    "sklearn.GradientBoostingClassifier": _gradient_boosting,
    "sklearn.GradientBoostingRegressor": _gradient_boosting,
    "sklearn.HistGradientBoostingClassifier": _histogram_boosting,
    "sklearn.HistGradientBoostingRegressor": _histogram_boosting,
    "sklearn.AdaBoostClassifier": _adaboost(
        [None, *(DecisionTreeClassifier(max_depth=depth) for depth in (2, 3, 5, 8))]
    ),
    "sklearn.AdaBoostRegressor": _adaboost(
        [None, *(DecisionTreeRegressor(max_depth=depth) for depth in (5, 8, 12))]
    ),
    "sklearn.SVC": _svc,
    "sklearn.SVR": _svr,
    "sklearn.KernelRidge": _kernel_ridge,
    "sklearn.KNeighborsClassifier": _neighbors,
    "sklearn.KNeighborsRegressor": _neighbors,
    "sklearn.LogisticRegression": _logistic,
    "sklearn.LinearSVC": _linear_svc,
    "sklearn.LinearSVR": _linear_svr,
    "sklearn.Ridge": _ridge,
    "sklearn.RidgeClassifier": _ridge,
    "sklearn.Lasso": _lasso,
    "sklearn.MultiTaskLasso": _lasso,
    "sklearn.ElasticNet": _elastic_net,
    "sklearn.SGDClassifier": _sgd_classifier,
    "sklearn.SGDRegressor": _sgd_regressor,
    "sklearn.MLPClassifier": _perceptron,
    "sklearn.MLPRegressor": _perceptron,
    "xgboost.XGBModel": _xgboost,
    "xgboost.XGBRFClassifier": _xgboost_forest,
    "xgboost.XGBRFRegressor": _xgboost_forest,
    "lightgbm.LGBMModel": _lightgbm,
}
