"""The families that have a default space and nothing more."""

import math
from typing import Any

from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from rbfsearch.space import Categorical, Integer, Params, Real
from rbfsearch.tuning.estimators.families.family import (
    Aliased,
    Entries,
    Family,
    SpaceBuilder,
    leaf_rows,
    log_range,
)
from rbfsearch.tuning.estimators.families.forests import (
    MIN_ROWS_DRAWN,
    MIN_ROWS_TO_SUBSAMPLE,
    counts_rows,
)
from rbfsearch.tuning.estimators.meta_features import MetaFeatures

# Trees, and ensembles of any estimator


def _tree(data: MetaFeatures, params: Params) -> Entries:
    return {
        "max_depth": Categorical([1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, None], ordered=True),
        "min_samples_leaf": leaf_rows(data),
        "min_samples_split": Integer(2, max(4, min(data.rows // 5, 400)), log=True),
    }


def _tree_classifier(data: MetaFeatures, params: Params) -> Entries:
    return {
        **_tree(data, params),
        "ccp_alpha": log_range(1e-5, 0.05),
        "criterion": Categorical(["gini", "entropy"]),
    }


def _tree_regressor(data: MetaFeatures, params: Params) -> Entries:
    impurity = data.target_std**2
    pruning = log_range(1e-5 * impurity, 0.05 * impurity, when={"criterion": ["squared_error"]})
    return {**_tree(data, params), "ccp_alpha": pruning}


def _bagging(data: MetaFeatures, params: Params) -> Entries:
    of_trees = {"estimator": [None]}
    space: Entries = {"max_features": Real(0.2, 1.0, when=of_trees)}
    if data.rows_given >= MIN_ROWS_TO_SUBSAMPLE:
        least, rows = min(max(0.3, MIN_ROWS_DRAWN / data.rows), 1.0), data.rows
        shares = Aliased(Real(least, 1.0, when=of_trees), {None: 1.0})
        counts = Aliased(Integer(round(least * rows), rows, when=of_trees), {None: rows, 1.0: rows})
        space["max_samples"] = counts if counts_rows(data) else shares
    return space


def _adaboost(learners: list[Any]) -> SpaceBuilder:
    """The depth of the default learner is no parameter, so deeper learners are choices."""
    return lambda data, params: {
        "learning_rate": log_range(0.02, 1.5),
        "n_estimators": Integer(20, 300, log=True),
        "estimator": Categorical(learners, ordered=True),
        "loss": Categorical(["linear", "square", "exponential"]),
    }


# Kernel methods and neighbors


def _kernel_machine(data: MetaFeatures, params: Params, cost: float) -> Entries:
    # The kernel is not searched: a wide RBF kernel is nearly linear, and the other kernels can
    # take hours at a large C.
    features = data.features or 1
    unit = 1 / (features * data.variance)
    kernel = params.get("kernel", "rbf")
    low, high = (0.1, 3) if kernel == "poly" else (1e-3, 30)
    gamma = log_range(low * unit, high * unit, when={"kernel": ["rbf", "poly", "sigmoid"]})
    cost /= data.weight  # a row costs C times its weight
    variances = {"linear": features * data.mean_variance, "precomputed": data.kernel_variance}
    unit_cost = cost * (0.1 / variances[kernel] if kernel in variances else 1)
    widest = kernel in ("rbf", *variances)
    return {
        "C": log_range(0.03 * unit_cost, (1e3 if widest else 100) * unit_cost),
        "gamma": Aliased(gamma, {"scale": unit, "auto": 1 / features}),
        "degree": Integer(2, 4, when={"kernel": ["poly"]}),
        "coef0": Real(0.0, 1.0, when={"kernel": ["poly", "sigmoid"]}),
    }


def _svc(data: MetaFeatures, params: Params) -> Entries:
    return _kernel_machine(data, params, cost=1.0)


def _svr(data: MetaFeatures, params: Params) -> Entries:
    std = data.target_std
    # Noise makes every row a support vector, and a large C slow, so the range is set lower.
    return {**_kernel_machine(data, params, cost=0.1 * std), "epsilon": log_range(3e-3 * std, std)}


def _kernel_ridge(data: MetaFeatures, params: Params) -> Entries:
    features = data.features or 1
    units = [1 / (features * data.mean_variance), 1 / (features * math.sqrt(data.mean_variance))]
    gamma = log_range(1e-3 * min(units), 30 * max(units), when={"kernel": ["rbf", "laplacian"]})
    penalty = data.weight * data.kernel_variance
    return {
        "kernel": Categorical(["linear", "rbf", "laplacian"]),
        "alpha": log_range(1e-4 * penalty, 100 * penalty),
        "gamma": Aliased(gamma, {None: 1 / features}),
    }


def _neighbors(data: MetaFeatures, params: Params) -> Entries:
    most = min(data.rows, round(3 * math.sqrt(data.rows)))
    return {
        "n_neighbors": Integer(1, most, log=True),
        "weights": Categorical(["uniform", "distance"]),
        "p": Integer(1, 2, when={"metric": ["minkowski"]}),
    }


# Linear models. A penalty matters in proportion to the curvature of the loss, which is the
# variance of the features, times the total weight where the loss is a sum and the mean weight
# where it is divided by the number of rows.


def _inverse_penalty(
    data: MetaFeatures, high: float, when: dict[str, list[Any]] | None = None
) -> Real:
    low = 0.03 / (data.total_weight * data.mean_variance)
    return log_range(low, high / (data.total_weight * data.median_variance), when)


def _logistic(data: MetaFeatures, params: Params) -> Entries:
    # scikit-learn 1.8 replaced `penalty` by `l1_ratio`, and 1.10 replaced `C` by its inverse,
    # `alpha`. A replaced parameter reads "deprecated" until it is removed.
    mixed = ["deprecated", "elasticnet"]
    cost = _inverse_penalty(data, 1e6, when={"penalty": [*mixed, "l1", "l2"]})
    space: Entries = {} if params.get("C") == "deprecated" else {"C": cost}
    return {
        **space,
        "alpha": log_range(1 / cost.high, 1 / cost.low, when={"C": ["deprecated"]}),
        "l1_ratio": Real(0.0, 1.0, when={"solver": ["saga"], "penalty": mixed}),
    }


def _linear_svc(data: MetaFeatures, params: Params) -> Entries:
    return {"C": _inverse_penalty(data, 3e4)}


def _linear_svr(data: MetaFeatures, params: Params) -> Entries:
    std, cost = data.target_std, _inverse_penalty(data, 3e4)
    unit = std if params.get("loss") == "epsilon_insensitive" else 1.0
    return {
        "C": log_range(unit * cost.low, unit * cost.high),
        "epsilon": log_range(3e-3 * std, std),
    }


def _ridge(data: MetaFeatures, params: Params) -> Entries:
    low, high = 1e-6 * data.median_variance, 30 * data.mean_variance
    return {"alpha": log_range(low * data.total_weight, high * data.total_weight)}


def _lasso_range(data: MetaFeatures) -> tuple[float, float]:
    """The upper end bounds every covariance with the target, so it zeroes all coefficients."""
    std = data.target_std
    return 1e-4 * std * math.sqrt(data.median_variance), std * math.sqrt(data.max_variance)


def _lasso(data: MetaFeatures, params: Params) -> Entries:
    return {"alpha": log_range(*_lasso_range(data))}


def _elastic_net(data: MetaFeatures, params: Params) -> Entries:
    low, high = _lasso_range(data)
    return {
        "alpha": log_range(min(low, 1e-4 * data.median_variance), max(high, data.mean_variance)),
        "l1_ratio": Real(0.05, 1.0),
    }


def _sgd(data: MetaFeatures, params: Params, schedule: str) -> Entries:
    stable_step = 1 / ((data.features or 1) * data.mean_square * data.weight)
    stepped = {"learning_rate": ["constant", "invscaling", "adaptive"]}
    penalties = ["l2", "l1"] if params.get("l1_ratio") is None else ["l2", "l1", "elasticnet"]
    return {
        "alpha": log_range(
            1e-6 * data.median_variance * data.weight, data.mean_variance * data.weight
        ),
        "penalty": Categorical(penalties),
        "l1_ratio": Real(0.05, 0.95, when={"penalty": ["elasticnet"]}),
        "learning_rate": Categorical([schedule, "adaptive"]),
        "eta0": log_range(3e-3 * stable_step, stable_step, when=stepped),
    }


def _sgd_classifier(data: MetaFeatures, params: Params) -> Entries:
    # The passive-aggressive schedules take the hinge loss alone.
    usual = {"learning_rate": ["optimal", "constant", "invscaling", "adaptive"]}
    losses = Categorical(["hinge", "log_loss", "modified_huber"], when=usual)
    return {**_sgd(data, params, "optimal"), "loss": losses}


def _sgd_regressor(data: MetaFeatures, params: Params) -> Entries:
    return _sgd(data, params, "invscaling")


# Neural networks


def _perceptron(data: MetaFeatures, params: Params) -> Entries:
    layers = [(16,), (40,), (100,), (64, 64), (128, 128)]
    # Plain gradient descent overflows at rates that Adam, which normalizes its steps, survives.
    fastest = 0.03 if params.get("solver") == "adam" else 0.003
    return {
        "hidden_layer_sizes": Categorical(layers, ordered=True),
        "activation": Categorical(["relu", "tanh"]),
        "alpha": log_range(1e-5 * data.weight, 10 * data.weight),
        "learning_rate_init": log_range(1e-4, fastest, when={"solver": ["adam", "sgd"]}),
    }


_SPACES: dict[str, SpaceBuilder] = {
    "sklearn.DecisionTreeClassifier": _tree_classifier,
    "sklearn.DecisionTreeRegressor": _tree_regressor,
    "sklearn.BaggingClassifier": _bagging,
    "sklearn.BaggingRegressor": _bagging,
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
}
FAMILIES = {name: Family(space) for name, space in _SPACES.items()}
