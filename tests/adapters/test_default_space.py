import subprocess
import sys
from functools import partial
from importlib import import_module
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import make_classification, make_regression
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingRegressor,
    ExtraTreesClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LogisticRegression, Ridge, RidgeClassifier, SGDClassifier
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputRegressor, RegressorChain
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import all_estimators

from rbfsearch import Categorical, RBFOptimizer, RBFSearchCV, default_space
from rbfsearch.tuning.estimators.families import FAMILIES
from rbfsearch.tuning.estimators.inputs import EstimatorInput
from rbfsearch.tuning.estimators.meta_features import MetaFeatures

X, y = CLASSES = make_classification(120, 9, n_informative=4, n_classes=3, random_state=0)
VALUES = make_regression(120, 9, noise=5, random_state=0)
BOOSTERS = [
    *(f"xgboost.XGB{kind}" for kind in ("Classifier", "Regressor", "RFClassifier", "RFRegressor")),
    *(f"lightgbm.LGBM{kind}" for kind in ("Classifier", "Regressor")),
    *(f"catboost.CatBoost{kind}" for kind in ("Classifier", "Regressor")),
]
KNOWN = [name for name in FAMILIES if name.startswith("sklearn.")] + BOOSTERS
CLASS_BY_NAME = dict(all_estimators())
LOGISTIC_PENALTY = "alpha" if hasattr(LogisticRegression(), "alpha") else "C"

# Ranges reach settings that are slow to converge, and these tests cut the iterations short.
# New XGBoost deprecates its forests and its linear booster, which only a user can choose.
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:`XGBRF.* is deprecated",
    "ignore:.*`booster=gblinear` is deprecated",
)


def make(name, **params):
    package, kind = name.split(".")
    if package == "sklearn":
        return CLASS_BY_NAME[kind](**params)
    pytest.importorskip(package)
    quiet = {
        "lightgbm": {"n_jobs": 1, "verbose": -1},
        "xgboost": {"n_jobs": 1},
        "catboost": {"thread_count": 1, "verbose": 0, "allow_writing_files": False},
    }
    return getattr(import_module(package), kind)(**quiet[package], **params)


def names_of(estimator):
    """CatBoost lists only the parameters that were set."""
    hidden = {"iterations", "random_state"} if "CatBoost" in type(estimator).__name__ else set()
    return estimator.get_params().keys() | hidden


def data_for(estimator):
    if "MultiTask" in type(estimator).__name__:
        return VALUES[0], np.column_stack([VALUES[1], -VALUES[1]])
    return CLASSES if is_classifier(estimator) else VALUES


def extremes(space):
    """Candidates in which every choice meets both the lower and the upper ends of the ranges."""
    choices = {name: v.choices for name, v in space.items() if isinstance(v, Categorical)}
    for index, end in product(range(max(map(len, choices.values()), default=1)), ("low", "high")):
        params = {name: getattr(space[name], end) for name in space.keys() - choices}
        params |= {name: values[index % len(values)] for name, values in choices.items()}
        yield {
            name: params[name]
            for name, variable in space.items()
            if all(params[parent] in allowed for parent, allowed in (variable.when or {}).items())
        }


def assert_all_valid(estimator):
    """Any warning is an error here, so this also finds deprecated values."""
    data = data_for(estimator)
    short = dict.fromkeys(names_of(estimator) & {"n_estimators", "max_iter", "iterations"}, 3)
    for params in extremes(default_space(estimator, *data)):
        clone(estimator).set_params(**params | short).fit(*data)


@pytest.mark.parametrize("name", KNOWN)
def test_every_extreme_is_valid(name):
    assert_all_valid(make(name))


@pytest.mark.parametrize(
    ("name", "params", "present", "absent"),
    [
        ("sklearn.SVC", {"kernel": "linear"}, {"C"}, {"gamma", "degree"}),
        ("sklearn.SVC", {"kernel": "poly"}, {"gamma", "degree", "coef0"}, {"kernel"}),
        ("sklearn.SVC", {"C": 3.0}, {"gamma"}, {"C", "degree"}),
        ("sklearn.SVC", {"C": 1}, {"C"}, set()),
        ("sklearn.KernelRidge", {"kernel": "rbf"}, {"gamma"}, {"kernel"}),
        ("sklearn.KernelRidge", {"kernel": "cosine"}, {"alpha"}, {"gamma"}),
        ("sklearn.RandomForestRegressor", {"bootstrap": False}, set(), {"max_samples"}),
        ("sklearn.RandomForestRegressor", {"max_features": 1}, set(), {"max_features"}),
        ("sklearn.ExtraTreesRegressor", {"bootstrap": True}, {"max_samples"}, set()),
        ("sklearn.LogisticRegression", {"solver": "newton-cg"}, {LOGISTIC_PENALTY}, {"l1_ratio"}),
        ("sklearn.LogisticRegression", {"solver": "saga"}, {LOGISTIC_PENALTY}, {"penalty"}),
        ("sklearn.LinearSVC", {"penalty": "l1"}, {"C"}, {"penalty"}),
        ("sklearn.SGDClassifier", {"penalty": "l1"}, {"alpha"}, {"l1_ratio"}),
        ("sklearn.SGDRegressor", {"learning_rate": "constant"}, {"eta0"}, {"learning_rate"}),
        ("sklearn.KNeighborsRegressor", {"metric": "cosine"}, {"weights"}, {"p"}),
        ("sklearn.MLPClassifier", {"solver": "lbfgs"}, {"alpha"}, {"learning_rate_init"}),
        ("sklearn.MLPRegressor", {"hidden_layer_sizes": [5, 5]}, set(), {"hidden_layer_sizes"}),
        ("xgboost.XGBRegressor", {"booster": "gblinear"}, {"reg_lambda"}, {"max_depth"}),
        (
            "xgboost.XGBRegressor",
            {"max_depth": 6, "eta": 0.1},
            set(),
            {"max_depth", "learning_rate"},
        ),
        ("lightgbm.LGBMRegressor", {"boosting_type": "goss"}, {"num_leaves"}, {"subsample"}),
        ("lightgbm.LGBMRegressor", {"subsample_freq": 5}, {"subsample"}, {"subsample_freq"}),
        (
            "catboost.CatBoostRegressor",
            {"max_depth": 2, "rsm": 1},
            {"iterations"},
            {"depth", "rsm"},
        ),
        ("lightgbm.LGBMRegressor", {"min_data_in_leaf": 5}, set(), {"min_child_samples"}),
    ],
)
def test_what_the_user_set_stays_and_decides_what_else_applies(name, params, present, absent):
    estimator = make(name, **params)
    names = default_space(estimator, *data_for(estimator)).keys()
    assert names >= present
    assert names.isdisjoint(absent)
    assert_all_valid(estimator)


@pytest.mark.parametrize("name", KNOWN)
def test_the_untuned_estimator_is_the_first_candidate_and_is_learned_from(name):
    estimator = make(name)
    quick = {"n_estimators": 3, "iterations": 3, "max_iter": 20, "random_state": 0}
    estimator.set_params(**{key: quick[key] for key in quick.keys() & names_of(estimator)})
    data = data_for(estimator)
    options = {"cv": 2, "scoring": "accuracy" if is_classifier(estimator) else "r2"}
    search = RBFSearchCV(estimator, n_iter=2, random_state=0, refit=False, **options).fit(*data)
    untuned = cross_val_score(estimator, *data, **options).mean()
    assert search.cv_results_["params"][0].items() <= estimator.get_params().items()
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(untuned, rel=1e-12)
    assert search.optimizer_.n_told == 2
    assert repr(search.search_space_) == repr(default_space(estimator, *data))


def test_a_named_default_is_told_as_the_number_it_means():
    def first_told(estimator, data):
        return RBFSearchCV(estimator, n_iter=1, cv=2).fit(*data).optimizer_.best_params

    assert first_told(SVC(), CLASSES)["gamma"] == pytest.approx(SVC().fit(X, y)._gamma)
    assert first_told(RandomForestClassifier(3), CLASSES)["max_features"] == 3
    assert first_told(RandomForestRegressor(3), VALUES)["max_features"] == 9


def test_start_points_precede_the_untuned_estimator():
    search = RBFSearchCV(SVC(), n_iter=3, cv=2, initial_params={"C": 5.0}).fit(X, y)
    rows = search.cv_results_["params"]
    assert rows[:2] == [{"C": 5.0, "gamma": "scale"}, {"C": 1.0, "gamma": "scale"}]


def test_a_logistic_cost_that_the_user_set_stays_under_either_name():
    assert default_space(LogisticRegression(C=3.0), X, y) == {}


def test_conditions_link_parameters_that_are_tuned_together():
    space = default_space(make_pipeline(SGDClassifier()), X, y)
    assert space["sgdclassifier__l1_ratio"].when == {"sgdclassifier__penalty": ["elasticnet"]}
    assert default_space(KernelRidge(), *VALUES)["gamma"].when == {"kernel": ["rbf", "laplacian"]}


@pytest.mark.filterwarnings("error")
def test_candidates_that_do_not_converge_are_quiet():
    search = RBFSearchCV(MLPClassifier(max_iter=2), n_iter=3, cv=2, refit=False).fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


# Sizing


@pytest.mark.parametrize(
    ("estimator", "name", "factor"),
    [
        (Ridge(), "alpha", 100**2),
        (Lasso(), "alpha", 100 * 1000),
        (SVR(), "gamma", 100**-2),
        (SVR(), "epsilon", 1000),
        (SVR(), "C", 1000),
        (make_pipeline(StandardScaler(), SVR()), "svr__gamma", 1),
        (TransformedTargetRegressor(SVR(), transformer=StandardScaler()), "regressor__C", 1),
        (TransformedTargetRegressor(SVR()), "regressor__C", 1000),
    ],
)
def test_ranges_follow_the_units_that_the_estimator_sees(estimator, name, factor):
    X, y = VALUES
    plain, scaled = default_space(estimator, X, y), default_space(estimator, 100 * X, 1000 * y)
    assert scaled[name].low == pytest.approx(factor * plain[name].low)
    assert scaled[name].high == pytest.approx(factor * plain[name].high)


def test_neighbors_fit_in_the_smallest_fold():
    cv = ShuffleSplit(2, train_size=6, random_state=0)
    search = RBFSearchCV(KNeighborsClassifier(), n_iter=3, cv=cv).fit(X, y)
    assert search.search_space_["n_neighbors"].high == 6


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame, sparse.coo_array, np.ndarray.tolist])
def test_scales_agree_with_numpy_in_every_container(convert):
    scales = MetaFeatures.measure(
        EstimatorInput(convert(X), list(y), {}, rows=60, rows_given=60), {}
    )
    assert scales.features == 9
    assert scales.variance == pytest.approx(X.var())
    assert scales.mean_square == pytest.approx((X**2).mean())
    assert scales.max_variance == pytest.approx(X.var(axis=0).max())
    assert scales.target_std == pytest.approx(y.std())


@pytest.mark.parametrize(
    "data",
    [
        (X[:1], y[:1]),
        (X[:, :1], y),
        (np.full_like(X, 0.1), np.full(len(y), 0.1)),
        (np.full_like(X, np.nan), y),
        (X * 1e200, y * 1e200),
        (X * 1e-200, y * 1e-200),
        (X, y.astype(str)),
        (["some text"] * len(y), None),
        (sparse.coo_array(np.tile(X, (20, 1))), pd.Series(np.tile(y, 20))),
    ],
)
def test_odd_data_still_gives_a_space(data):
    for name in KNOWN:
        assert RBFOptimizer(default_space(make(name), *data)).space


@pytest.mark.slow
def test_tunes_on_text_and_on_mixed_frames():
    texts = [f"word{label} other{index % 7}" for index, label in enumerate(y)]
    frame = pd.DataFrame({"kind": pd.Categorical(texts), "size": np.where(y, X[:, 0], np.nan)})
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["kind"]))
    tune = partial(RBFSearchCV, n_iter=3, cv=2, error_score="raise")
    assert tune(make_pipeline(TfidfVectorizer(), SVC())).fit(texts, y).best_score_ > 0.9
    assert tune(HistGradientBoostingRegressor(max_iter=30)).fit(frame, y).best_score_ > 0.5
    forest = tune(make_pipeline(encoder, ExtraTreesClassifier(3))).fit(frame, y)
    assert forest.search_space_["extratreesclassifier__max_features"].high == len(set(texts))


# Finding the estimator


class Shrunk(Ridge):
    def __init__(self, alpha=2.0):
        super().__init__(alpha=alpha)


MEMBERS = [("a", RidgeClassifier()), ("b", GaussianNB()), ("c", "drop")]


@pytest.mark.parametrize(
    ("estimator", "names"),
    [
        (Shrunk(), {"alpha"}),
        (make_pipeline(StandardScaler(), make_pipeline(Ridge())), {"pipeline__ridge__alpha"}),
        (OneVsRestClassifier(SVC()), {"estimator__C", "estimator__gamma"}),
        (CalibratedClassifierCV(SVC(C=2)), {"estimator__gamma"}),
        (MultiOutputRegressor(Ridge()), {"estimator__alpha"}),
        (BaggingRegressor(Ridge()), {"estimator__alpha"}),
        (VotingClassifier(MEMBERS), {"a__alpha"}),
        (StackingClassifier(MEMBERS, SVC(gamma=1)), {"a__alpha", "final_estimator__C"}),
        (AdaBoostClassifier(SVC(C=2), n_estimators=5), {"learning_rate", "estimator__gamma"}),
    ],
)
def test_wrappers_resolve_to_what_is_inside(estimator, names):
    assert default_space(estimator, X, y).keys() == names <= estimator.get_params().keys()


def test_a_chain_resolves_under_either_name_of_its_estimator():
    (name,) = default_space(RegressorChain(Ridge()), X, np.column_stack([y, y]))
    assert name in ("estimator__alpha", "base_estimator__alpha")


@pytest.mark.parametrize(
    "estimator",
    [
        GaussianNB(),
        make_pipeline(StandardScaler(), "passthrough"),
        FrozenEstimator(DecisionTreeClassifier().fit(X, y)),
        GridSearchCV(SVC(), {"C": [1, 2]}),
    ],
)
def test_an_unknown_estimator_gets_an_error_that_shows_how_to_pass_a_space(estimator):
    with pytest.raises(ValueError, match=r"(?s)no default search space.*param_distributions.*Real"):
        RBFSearchCV(estimator).fit(X, y)


def test_an_estimator_with_nothing_left_to_tune_is_fitted_with_a_warning():
    with pytest.warns(UserWarning, match="nothing to tune"):
        search = RBFSearchCV(Ridge(alpha=3)).fit(*VALUES)
    assert search.cv_results_["params"] == [{}]
    assert search.best_estimator_.alpha == 3


@pytest.mark.slow
def test_the_boosting_packages_are_not_imported():
    code = (
        "import sys, rbfsearch, sklearn.svm;"
        "rbfsearch.default_space(sklearn.svm.SVC(), [[0], [1]], [0, 1]);"
        "assert not {'xgboost', 'lightgbm', 'catboost'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
