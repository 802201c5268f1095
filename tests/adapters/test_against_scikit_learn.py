"""Whatever is searched, and however, the search says what scikit-learn itself would.

For a long run, set RBFSEARCH_EXAMPLES to the number of searches, and RBFSEARCH_SEED for others.
"""

import math
import os
import pickle
from copy import copy, deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from imblearn.ensemble import BalancedRandomForestClassifier
from imblearn.over_sampling import RandomOverSampler
from imblearn.pipeline import Pipeline as SamplingPipeline
from imblearn.under_sampling import RandomUnderSampler
from scipy import sparse
from sklearn import config_context, metrics
from sklearn import model_selection as splitters
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification, make_friedman1
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler, StandardScaler

from rbfsearch import Integer, RBFSearchCV, Real
from tests.adapters.test_default_space import make

EXAMPLES = int(os.environ.get("RBFSEARCH_EXAMPLES", "40"))
SEED = int(os.environ.get("RBFSEARCH_SEED", "0"))
ROWS = 120

# Small folds and odd objectives make the estimators and the metrics warn.
pytestmark = pytest.mark.filterwarnings("ignore")


class Resampling(RandomForestClassifier):
    """Is fitted to other rows than it is given."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(*RandomUnderSampler(random_state=0).fit_resample(X, y))


class Cautious(RandomForestClassifier):
    """Has a decision rule of its own."""

    def predict(self, X):
        return self.classes_[(self.predict_proba(X)[:, 0] < 0.75).astype(int)]


class Offset(RandomForestRegressor):
    def predict(self, X):
        return super().predict(X) + 1


def double_in_place(X):
    """Overwrite whatever kind of input can be overwritten."""
    values = X.data if sparse.issparse(X) else X if isinstance(X, pd.DataFrame) else np.asarray(X)
    if not isinstance(values, np.ndarray) or values.flags.writeable:
        values *= 2
    else:
        values = 2 * values
    return X if sparse.issparse(X) else values


def looks_inside(model, X, y):
    return model.score(X, y) - 1e-3 * len(repr(model.get_params()).split("0"))


def spread(y, predictions):
    return float(np.std(predictions))


FOREST = {"n_estimators": [30, 40], "min_samples_leaf": Integer(1, 9)}
ROUNDS = {"n_estimators": [2, 5, 12, 30], "learning_rate": Real(0.05, 0.5)}
ITERATIONS = {"max_iter": Integer(2, 30), "min_samples_leaf": [3, 20]}
CATBOOST = {"iterations": [2, 6, 20], "depth": [2, 4]}
SETTLED = {"learning_rate": 0.2, "leaf_estimation_iterations": 1, "max_ctr_complexity": 4}
BAGGED = {"subsample": 0.5, "subsample_freq": 1}
# For classification and for regression: a way to make an estimator, its space, and sets of options.
LEARNERS = {
    True: [
        (
            "sklearn.RandomForestClassifier",
            FOREST,
            [{"class_weight": "balanced"}, {"max_samples": 0.5}],
        ),
        ("sklearn.ExtraTreesClassifier", FOREST, [{"bootstrap": True}]),
        (Resampling, FOREST, []),
        (Cautious, FOREST, []),
        (partial(BalancedRandomForestClassifier, bootstrap=True), FOREST, []),
        (
            "sklearn.HistGradientBoostingClassifier",
            ITERATIONS,
            [{"early_stopping": True, "n_iter_no_change": 2}, {"max_features": 0.5}],
        ),
        (
            "sklearn.GradientBoostingClassifier",
            ROUNDS,
            [{"subsample": 0.6}, {"n_iter_no_change": 2}, {"init": "zero"}],
        ),
        (
            "lightgbm.LGBMClassifier",
            ROUNDS,
            [
                BAGGED,
                {"boosting_type": "dart"},
                {"class_weight": "balanced"},
                {"extra_trees": True, "colsample_bytree": 0.3},
                {"linear_tree": True},
            ],
        ),
        (
            "xgboost.XGBClassifier",
            ROUNDS,
            [
                {"objective": "binary:logitraw"},
                {"objective": "binary:hinge"},
                {"subsample": 0.5},
                {"num_parallel_tree": 2},
            ],
        ),
        (
            "catboost.CatBoostClassifier",
            CATBOOST,
            [SETTLED, SETTLED | {"grow_policy": "Depthwise"}, SETTLED | {"langevin": True}],
        ),
        (
            "sklearn.LogisticRegression",
            {"tol": Real(1e-5, 0.1, log=True)},
            [{"class_weight": "balanced"}],
        ),
        ("sklearn.DecisionTreeClassifier", {"max_depth": Integer(1, 6)}, []),
        ("sklearn.SVC", {"C": Real(0.1, 10, log=True)}, []),
    ],
    False: [
        ("sklearn.RandomForestRegressor", FOREST, [{"criterion": "poisson"}, {"bootstrap": False}]),
        (Offset, FOREST, []),
        (
            "sklearn.HistGradientBoostingRegressor",
            ITERATIONS,
            [{"loss": "poisson"}, {"loss": "quantile", "quantile": 0.8}],
        ),
        ("sklearn.GradientBoostingRegressor", ROUNDS, [{"loss": "huber"}, {"subsample": 0.6}]),
        (
            "lightgbm.LGBMRegressor",
            ROUNDS,
            [
                BAGGED,
                BAGGED | {"objective": "regression_l1"},
                {"objective": "poisson"},
                BAGGED | {"boosting_type": "rf"},
                {"min_split_gain": 30, "extra_trees": True},
            ],
        ),
        (
            "xgboost.XGBRegressor",
            ROUNDS,
            [
                {"objective": "count:poisson"},
                {"objective": "reg:quantileerror", "quantile_alpha": 0.2},
                {"booster": "gblinear", "updater": "coord_descent"},
            ],
        ),
        (
            "catboost.CatBoostRegressor",
            CATBOOST,
            [
                SETTLED,
                SETTLED | {"loss_function": "Poisson"},
                SETTLED | {"grow_policy": "Lossguide"},
            ],
        ),
        ("sklearn.Ridge", {"alpha": Real(0.01, 100, log=True)}, [{"copy_X": False}]),
        ("sklearn.Lasso", {"alpha": Real(0.01, 1, log=True)}, [{"copy_X": False}]),
    ],
}
STEPS = [
    StandardScaler(copy=False, with_mean=False),
    MaxAbsScaler(copy=False),
    FunctionTransformer(double_in_place),
    SimpleImputer(copy=False),
    PCA(4, copy=False, random_state=0),
    SelectKBest(f_regression, k=4),
    "passthrough",
]
SAMPLERS = [RandomOverSampler(random_state=0), RandomUnderSampler(random_state=0)]
WRAPPERS = {
    True: [
        partial(splitters.FixedThresholdClassifier, threshold=0.2),
        partial(splitters.TunedThresholdClassifierCV, cv=2, thresholds=10),
        partial(CalibratedClassifierCV, cv=2),
        OneVsRestClassifier,
    ],
    False: [partial(TransformedTargetRegressor, transformer=StandardScaler(copy=False))],
}
SCORINGS = {
    True: [
        *(None, "accuracy", "balanced_accuracy", "f1_macro", "neg_log_loss", "roc_auc_ovr"),
        metrics.make_scorer(spread, response_method=["predict_log_proba"]),
        metrics.make_scorer(spread, response_method="decision_function"),
        {"first": "accuracy", "second": "neg_log_loss"},
        looks_inside,
    ],
    False: [
        *(None, "r2", "neg_mean_absolute_error", "neg_root_mean_squared_error"),
        metrics.make_scorer(spread),
        {"first": "r2", "second": "neg_median_absolute_error"},
        looks_inside,
    ],
}
CONTAINERS = [
    np.array,
    np.asfortranarray,
    partial(np.array, dtype=np.float32),
    np.ndarray.tolist,
    sparse.csr_matrix,
    lambda X: pd.DataFrame(X, index=range(len(X), 0, -1), copy=True).add_prefix("x"),
    pl.DataFrame,
]
PART = np.arange(ROWS) % 4
EARLY = PART < 2
SPLITTERS = [
    2,
    3,
    splitters.KFold(3, shuffle=True, random_state=0),
    splitters.ShuffleSplit(2, test_size=0.3, random_state=0),
    splitters.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    splitters.TimeSeriesSplit(2),
    splitters.GroupKFold(3),
    splitters.PredefinedSplit(PART - 1),
    [(EARLY, PART == 2), (EARLY, PART == 3)],
    [(EARLY, EARLY), (np.ones(ROWS, bool), PART == 3)],
]


class Case(NamedTuple):
    search: RBFSearchCV
    X: object
    y: object
    params: dict
    routes: bool


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw_estimator(rng, classifies):
    """Return an estimator, a space for it, and the name by which it takes sample weights."""
    kind, space, options = pick(rng, LEARNERS[classifies])
    maker = partial(make, kind) if isinstance(kind, str) else kind
    estimator, weights = maker(random_state=0, **pick(rng, [{}, *options])), "sample_weight"

    def prefixed(prefix):
        return {f"{prefix}__{name}": variable for name, variable in space.items()}

    if rng.random() < 0.2:
        estimator = pick(rng, WRAPPERS[classifies])(estimator)
        space = prefixed("estimator" if classifies else "regressor")
        space |= {"threshold": Real(0.05, 0.6)} if hasattr(estimator, "threshold") else {}
    if rng.random() < 0.5:
        pool = STEPS + SAMPLERS * classifies
        steps = [(f"step{k}", clone(pick(rng, pool), safe=False)) for k in range(rng.integers(3))]
        samples = any(hasattr(step, "fit_resample") for _, step in steps)
        estimator = (SamplingPipeline if samples else Pipeline)([*steps, ("last", estimator)])
        space, weights = prefixed("last"), None if samples else "last__sample_weight"
        for name, step in steps:
            if hasattr(step, "copy") and rng.random() < 0.4:
                space[f"{name}__copy"] = [False]
    return estimator, space, weights


def draw_data(rng, classifies, *, noise=False):
    seed = int(rng.integers(1000))
    if classifies:
        shares = pick(rng, [[0.5, 0.5], [0.75, 0.25], [0.4, 0.3, 0.3]])
        X, y = make_classification(
            ROWS, 6, n_informative=4, n_classes=len(shares), weights=shares, random_state=seed
        )
        y = pick(rng, [y, y, 2 * y + 1, np.array(["c", "a", "b"])[y]])
    else:
        X, y = make_friedman1(ROWS, 6, noise=pick(rng, [1, 8]), random_state=seed)
        y = np.abs(y)
    y = rng.permutation(y) if noise else y
    return pick(rng, CONTAINERS)(3 * X), pick(rng, [np.array, np.array, pd.Series, list])(y)


def draw_case(rng):
    classifies = bool(rng.random() < 0.6)
    estimator, space, weights = draw_estimator(rng, classifies)
    options = {"cv": pick(rng, SPLITTERS), "scoring": pick(rng, SCORINGS[classifies])}
    options |= {"race": rng.random() < 0.8, "ensemble": rng.random() < 0.5}
    options |= {"refit": rng.random() < 0.75, "return_train_score": rng.random() < 0.15}
    if isinstance(options["scoring"], dict):
        options |= {"target_metric": "second", "refit": pick(rng, [False, "first", "second"])}
    params = {"groups": np.arange(ROWS) // 5} if "Group" in repr(options["cv"]) else {}
    routes = rng.random() < 0.1
    if weights and not routes and rng.random() < 0.25:
        params[weights] = rng.uniform(0.2, 2, ROWS)
    is_default = rng.random() < 0.25 and "catboost" not in repr(estimator).lower()
    search = RBFSearchCV(
        estimator,
        None if is_default else space,
        n_iter=int(rng.integers(1, 4 if is_default else 6)),
        batch_size=pick(rng, [1, 1, 2]),
        timeout=pick(rng, [None, None, None, 1e4]) if not is_default else None,
        random_state=int(rng.integers(1000)),
        **options,
    )
    return Case(search, *draw_data(rng, classifies), params, routes)


def snapshot(data):
    if sparse.issparse(data):
        return data.toarray().tolist()
    return (
        {k: snapshot(v) for k, v in data.items()} if type(data) is dict else np.array(data).tolist()
    )


def plain_results(case, row, folds):
    """What scikit-learn's own search reports for one candidate, on data that it may overwrite."""
    search, X, y, params = case.search, *deepcopy((case.X, case.y, case.params))
    params.pop("groups", None)
    grid = splitters.GridSearchCV(
        search.estimator,
        {name: [value] for name, value in row.items()},
        cv=folds,
        scoring=search.scoring,
        refit=False,
        return_train_score=search.return_train_score,
    )
    try:
        return grid.fit(X, y, **params).cv_results_
    except ValueError as error:
        assert "fits failed" in str(error)  # noqa: PT017
        return None


def folds_of(case):
    cv = splitters.check_cv(case.search.cv, case.y, classifier=is_classifier(case.search))
    return list(cv.split(case.X, case.y, case.params.get("groups")))


def works_in_place(name, value):
    return value is double_in_place or (name.endswith(("copy", "copy_X")) and not value)


def check_rows(case):
    results = case.search.cv_results_
    keys = [key for key in results if key.startswith("split")]
    if any(works_in_place(*each) for each in case.search.estimator.get_params().items()):
        # Scikit-learn scores the training rows after the fit has overwritten them.
        keys = [key for key in keys if "_train_" not in key]
    for index, row in enumerate(results["params"]):
        true = plain_results(case, row, folds_of(case))
        is_whole = not case.search.race or results["scored_on"][index] == "all folds"
        for key in keys:
            if is_whole or not math.isnan(results[key][index]):
                expected = true[key][0] if true and key in true else math.nan
                np.testing.assert_allclose(results[key][index], expected, 1e-5, 1e-7, err_msg=key)


def check_best(case):
    search = case.search
    if not search.refit:
        return
    X, y, params = deepcopy((case.X, case.y, case.params))
    params.pop("groups", None)
    rebuilt = clone(search.estimator).set_params(**search.best_params_).fit(X, y, **params)
    np.testing.assert_array_equal(
        search.best_estimator_.predict(deepcopy(case.X)), rebuilt.predict(deepcopy(case.X))
    )
    is_target = search.target_metric in (None, search.refit)
    if is_target and np.isfinite(search.best_score_):
        assert search.optimizer_.best_value == pytest.approx(search.best_score_)


def check_ensemble(case):
    """An ensemble of copies of one member is that member; and one of all members is their mean."""
    ensemble, X = pickle.loads(pickle.dumps(case.search.ensemble_)), case.X
    method = "predict_proba" if is_classifier(ensemble) else "predict"
    outputs = [getattr(member, method)(deepcopy(X)) for member in ensemble.estimators_]
    if len({np.shape(output) for output in outputs}) == 1:
        mean = np.tensordot(ensemble.weights_, outputs, 1)
        np.testing.assert_allclose(getattr(case.search, method)(X), mean, 1e-4, 1e-6)
    alone = copy(ensemble)
    for count in (1, 2):
        alone.estimators_, alone.weights_ = ensemble.estimators_[:1] * count, np.ones(count) / count
        given, expected = alone.predict(X), alone.estimators_[0].predict(deepcopy(X))
        assert np.shape(given) == np.shape(expected)
        assert np.array_equal(given, expected) or np.allclose(given, expected)


def fit(case):
    """Return whether the search could be fitted. If not, it must have had a good reason."""
    try:
        case.search.fit(case.X, case.y, **case.params)
    except Exception as error:  # noqa: BLE001
        refusals = ("ensemble=True cannot average", "ensemble=True found no model")
        if str(error).startswith(refusals):
            return False
        results = getattr(case.search, "cv_results_", {"params": [{}]})
        if "fits failed" in str(error):
            assert not any(plain_results(case, row, folds_of(case)) for row in results["params"])
            return False
        X, y, params = deepcopy((case.X, case.y, case.params))
        grid = {name: [value] for name, value in getattr(case.search, "best_params_", {}).items()}
        options = {name: getattr(case.search, name) for name in ("cv", "scoring", "refit")}
        with pytest.raises(type(error)):
            splitters.GridSearchCV(case.search.estimator, grid, **options).fit(X, y, **params)
        return False
    return True


@pytest.mark.parametrize("number", range(EXAMPLES))
def test_a_search_reports_what_cross_validation_gives(number):
    case = draw_case(np.random.default_rng([SEED, number]))
    before = [snapshot(data) for data in (case.X, case.y, case.params)]
    with config_context(enable_metadata_routing=case.routes):
        if fit(case):
            check_rows(case)
            check_best(case)
            if case.search.ensemble:
                check_ensemble(case)
    assert [snapshot(data) for data in (case.X, case.y, case.params)] == before


@pytest.mark.parametrize("number", range(EXAMPLES // 8))
def test_on_noise_a_forest_scores_by_chance(number):
    rng = np.random.default_rng([SEED, number, 1])
    forests = [RandomForestClassifier, RandomForestClassifier, Resampling]
    forests.append(partial(BalancedRandomForestClassifier, bootstrap=True))
    weights = pick(rng, [None, None, "balanced", "balanced_subsample"])
    steps = [clone(pick(rng, STEPS + SAMPLERS), safe=False) for _ in range(rng.integers(3))]
    steps.append(pick(rng, forests)(30, class_weight=weights, random_state=0))
    pipeline = SamplingPipeline([(f"step{k}", step) for k, step in enumerate(steps)])
    X, y = rng.normal(size=(400, 20)), np.arange(400) % 3 == 0
    space = {f"step{len(steps) - 1}__min_samples_leaf": [1, 2]}
    search = RBFSearchCV(pipeline, space, cv=3, scoring="roc_auc", race=True, refit=False)
    # The standard error of the area under the curve is 0.03 here, and 0.05 on one fold.
    assert abs(search.fit(X, y).best_score_ - 0.5) < 0.16
