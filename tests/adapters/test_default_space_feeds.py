"""Default spaces fit what reaches the estimator: through samplers and wrappers, and by weight."""

import warnings

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    RandomForestClassifier,
    StackingRegressor,
)
from sklearn.linear_model import Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.utils.validation import has_fit_parameter

from rbfsearch import RBFSearchCV, Real, default_space
from rbfsearch.tuning.estimators.default_spaces import build_default_space
from tests.adapters.test_default_space import (
    KNOWN,
    VALUES,
    assert_all_valid,
    data_for,
    extremes,
    make,
    names_of,
    pytestmark,  # noqa: F401
)

X, y = make_classification(200, 5, weights=[0.8], flip_y=0, class_sep=2, random_state=0)


def assert_scaled(variable, plain, factor):
    """Bounds are rounded to two digits."""
    expected = pytest.approx([factor * plain.low, factor * plain.high], rel=0.1, abs=0)
    assert [variable.low, variable.high] == expected


def searched(estimator, **params):
    search = RBFSearchCV(estimator, n_iter=1, cv=2, scoring="accuracy", refit=False)
    return search.fit(X, y, **params).search_space_


# Samplers and wrappers


@pytest.fixture(scope="module")
def imblearn():
    try:
        with warnings.catch_warnings(action="ignore"):
            import imblearn.over_sampling
            import imblearn.pipeline
            import imblearn.under_sampling
    except (ImportError, AttributeError) as error:
        pytest.skip(f"imbalanced-learn is missing or lags behind this scikit-learn: {error}")
    return imblearn


@pytest.mark.parametrize(
    ("wrap", "factor"),
    [
        (lambda chain, smote: chain(smote, SVC()), 1e-6),
        (lambda chain, smote: chain(smote, "passthrough", StandardScaler(), SVC()), 1),
        (lambda chain, smote: chain(StandardScaler(), smote, SVC()), 1),
        (lambda chain, smote: make_pipeline(None, chain(smote, make_pipeline(SVC()))), 1e-6),
        (lambda chain, smote: OneVsRestClassifier(chain(smote, SVC())), 1e-6),
        (lambda chain, smote: chain(smote.set_params(k_neighbors=500), SVC()), 1e-6),
    ],
)
def test_data_is_measured_behind_a_sampler(imblearn, wrap, factor):
    estimator = wrap(imblearn.pipeline.make_pipeline, imblearn.over_sampling.SMOTE(random_state=0))
    plain, scaled = default_space(estimator, X, y), default_space(estimator, 1000 * X, y)
    (name,) = (name for name in plain if name.endswith("gamma"))
    assert_scaled(scaled[name], plain[name], factor)


@pytest.mark.parametrize(
    "model", [KNeighborsClassifier(), RandomForestClassifier(2), BaggingClassifier(n_estimators=2)]
)
def test_ranges_fit_the_rows_that_a_sampler_leaves_of_many(imblearn, model):
    many, rare = np.tile(X, (30, 1)), np.arange(6000) % 200 == 0
    estimator = imblearn.pipeline.make_pipeline(imblearn.under_sampling.RandomUnderSampler(), model)
    space = default_space(estimator, many, rare)
    assert space.keys() == default_space(make_pipeline(model), many, rare).keys()
    for params in extremes(space):
        assert clone(estimator).set_params(**params).fit(many[:3000], rare[:3000]).score(X, y) >= 0


class Scaled(Pipeline):
    def __init__(self, steps):
        super().__init__(steps)


def test_a_pipeline_that_cannot_be_sliced_is_measured_too():
    estimator = Scaled([("first", "passthrough"), ("svc", SVC())])
    assert (
        default_space(estimator, 1000 * X, y)["svc__gamma"]
        == default_space(SVC(), 1000 * X, y)["gamma"]
    )


def test_the_last_estimator_of_a_stack_is_sized_to_the_predictions():
    stack, (X, y) = StackingRegressor([("ridge", Ridge())], SVR()), VALUES
    name = "final_estimator__gamma"
    assert_scaled(default_space(stack, X, 1000 * y)[name], default_space(stack, X, y)[name], 1e-6)


@pytest.mark.parametrize("drawn", [4, 0.04])
def test_neighbors_fit_in_a_small_bag(drawn):
    bag = BaggingClassifier(KNeighborsClassifier(), max_samples=drawn)
    assert default_space(bag, X, y)["estimator__n_neighbors"].high == 4


class Magnifier(TransformerMixin, BaseEstimator):
    def fit(self, X, y, factors):
        self.factor_ = np.average(factors, weights=np.ones(len(X)))
        return self

    def transform(self, X):
        return self.factor_ * X


def test_transformers_get_their_fit_parameters_for_the_rows_that_are_measured():
    many, labels = np.tile(X, (11, 1)), np.tile(y, 11)
    params = {"magnifier__factors": np.full(len(many), 1000.0)}
    space = build_default_space(make_pipeline(Magnifier(), SVC()), many, labels, fit_params=params)
    assert_scaled(space.variables["svc__gamma"], default_space(SVC(), X, y)["gamma"], 1e-6)


def test_a_warning_says_why_data_was_not_measured_if_a_range_depends_on_it():
    with pytest.warns(UserWarning, match=r"\['gamma'\] assume.*Magnifier raised TypeError"):
        default_space(make_pipeline(Magnifier(), SVC()), X, y)
    with pytest.warns(UserWarning, match=r"\['C', 'epsilon'\] assume.*Magnifier raised"):
        default_space(TransformedTargetRegressor(SVR(), transformer=Magnifier()), X, y)
    assert default_space(make_pipeline(Magnifier(), RandomForestClassifier()), X, y)


# Weights


@pytest.mark.parametrize("name", KNOWN)
def test_weights_of_another_scale_give_the_same_models_within_the_ranges(name):
    # The "optimal" schedule has a first step of its own, so only its limit is the same.
    estimator = make(name, **({"learning_rate": "constant"} if "SGDC" in name else {}))
    if not has_fit_parameter(estimator, "sample_weight"):
        pytest.skip("it takes no weights")
    X, y = data_for(estimator)
    fixed = {"n_estimators": 3, "iterations": 3, "max_iter": 5, "random_state": 0}
    fixed = {key: fixed[key] for key in fixed.keys() & names_of(estimator)}
    if name.startswith(("sklearn.SV", "sklearn.Linear")):
        fixed.pop("max_iter")  # their solvers take other paths to the same model

    def outputs(weight):
        params = {"sample_weight": np.full(len(y), weight)}
        space = build_default_space(estimator, X, y, fit_params=params).variables
        assert space.keys() == default_space(estimator, X, y).keys()
        middle = {n: (v.low * v.high) ** 0.5 for n, v in space.items() if isinstance(v, Real)}
        first = next(extremes(space))
        candidate = first | {key: middle[key] for key in middle.keys() & first} | fixed
        model = clone(estimator).set_params(**candidate).fit(X, y, **params)
        methods = ("decision_function", "predict_proba", "predict")
        return next(getattr(model, m) for m in methods if hasattr(model, m))(X)

    light, heavy = outputs(2.0**3), outputs(2.0**13)  # powers of two break no ties
    assert np.abs(light - heavy).max() < 0.05 * np.abs(light).max()


@pytest.mark.parametrize("model", [RandomForestClassifier(3), BaggingClassifier(n_estimators=3)])
@pytest.mark.parametrize("weight", [1 / 200, 1e6])
def test_bootstrap_samples_keep_their_size_under_weights_of_any_scale(model, weight):
    weights = np.full(200, weight)
    for params in extremes(searched(model, sample_weight=weights)):
        fitted = clone(model).set_params(**params).fit(X, y, sample_weight=weights)
        assert 30 <= len(fitted.estimators_samples_[0]) <= 200


@pytest.mark.parametrize(
    ("name", "params", "variable", "factor"),
    [
        ("sklearn.SVC", {"class_weight": {0: 1000, 1: 1000}}, "C", 1e-3),
        ("sklearn.SVC", {"class_weight": {1: 496}}, "C", 1e-2),
        ("sklearn.SVC", {"class_weight": "balanced"}, "C", 1),
        ("sklearn.RidgeClassifier", {"class_weight": {0: 0.01, 1: 0.01}}, "alpha", 0.01),
        ("lightgbm.LGBMClassifier", {"class_weight": {0: 1, 1: 496}}, "reg_lambda", 100),
        ("xgboost.XGBClassifier", {"scale_pos_weight": 496}, "min_child_weight", 100),
    ],
)
def test_ranges_follow_the_weights_of_classes(name, params, variable, factor):
    plain, weighted = (default_space(make(name, **given), X, y) for given in ({}, params))
    assert_scaled(weighted[variable], plain[variable], factor)


@pytest.mark.filterwarnings("ignore:.*sample_weight")  # the host's, on what takes no weights
@pytest.mark.parametrize(
    ("estimator", "key"),
    [
        (make_pipeline(StandardScaler(), make_pipeline(SVC())), "pipeline__svc__sample_weight"),
        (CalibratedClassifierCV(SVC(), cv=2), "sample_weight"),
    ],
)
def test_weights_are_followed_to_the_estimator(estimator, key):
    space = searched(estimator, **{key: np.full(200, 1e-3)})
    assert next(iter(space.values())) == Real(30, 1e6, log=True)


@pytest.mark.parametrize(("request_", "low"), [("heft", 30), (False, 0.03)])
def test_routed_weights_count_only_where_they_are_requested(request_, low):
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight="heft")
        svc = SVC().set_fit_request(sample_weight=request_)
        estimator = make_pipeline(scaler, make_pipeline(svc))
        assert searched(estimator, heft=np.full(200, 1e-3))["pipeline__svc__C"].low == low


def test_adaboost_gives_its_learners_weights_that_sum_to_one():
    boosted = default_space(AdaBoostClassifier(SVC()), X, y)["estimator__C"]
    assert_scaled(boosted, default_space(SVC(), X, y)["C"], 200)


@pytest.mark.parametrize(
    "name",
    ["sklearn.HistGradientBoostingClassifier", "lightgbm.LGBMClassifier", "xgboost.XGBClassifier"],
)
def test_weights_too_small_for_a_booster_to_split_on_get_a_warning(name):
    with pytest.warns(UserWarning, match="weights average 1e-09.*Divide the weights by their mean"):
        build_default_space(make(name), X, y, fit_params={"sample_weight": np.full(200, 1e-9)})


@pytest.mark.parametrize("weights", [None, np.zeros(200), [np.nan], [], "heavy", np.ones(200)])
def test_weights_that_say_nothing_change_nothing(weights):
    space = build_default_space(SVC(), X, y, fit_params={"sample_weight": weights})
    assert space.variables == default_space(SVC(), X, y)


# Modes of the boosters


@pytest.mark.parametrize(
    "params",
    [
        {"boost": "goss"},
        {"boosting": "GOSS"},
        {"boosting_type": "Goss"},
        {"data_sample_strategy": "GOSS"},
        {"boost": "dart"},
        {"boost": "rf", "subsample_freq": 1},
        {"boosting_type": "rf"},
        {"boosting_type": "random_forest", "subsample": 0.8},
        {"boosting": "rf", "bagging_fraction": 0.8, "bagging_freq": 1},
        {"max_depth": 1},
    ],
)
def test_every_candidate_is_valid_in_every_mode_of_lightgbm(params):
    assert_all_valid(make("lightgbm.LGBMRegressor", **params))


def test_leaves_end_where_the_depth_does():
    assert (
        default_space(make("lightgbm.LGBMRegressor", max_depth=3), *VALUES)["num_leaves"].high == 8
    )


def test_the_penalty_of_the_linear_booster_follows_the_features():
    booster, (X, y) = make("xgboost.XGBRegressor", booster="gblinear"), VALUES
    plain, scaled = default_space(booster, X, y), default_space(booster, 100 * X, y)
    assert_scaled(scaled["reg_lambda"], plain["reg_lambda"], 1e4)
