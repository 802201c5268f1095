"""A race takes shortcuts under the options that are compared with plain fits here, and no other."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import make_scorer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rbfsearch import RBFSearchCV
from rbfsearch.tuning.estimators.families import FAMILIES
from tests.adapters.test_against_scikit_learn import Resampling
from tests.adapters.test_default_space import make
from tests.adapters.test_race import assert_rows_are_true, race, splits

CLASSES = make_classification(150, 6, n_informative=4, weights=[0.7], flip_y=0.1, random_state=0)
VALUES = make_friedman1(150, 6, noise=1, random_state=0)
# A value for each option that may have any.
EXAMPLES = {
    "allow_writing_files": False, "alpha": 0.7, "bootstrap": True, "border_count": 16,
    "cat_features": [], "categorical_features": [5], "ccp_alpha": 1e-3, "class_weight": "balanced",
    "colsample_bylevel": 0.7, "colsample_bynode": 0.7, "colsample_bytree": 0.7, "depth": 3,
    "deterministic": True, "early_stopping": True, "enable_categorical": True, "extra_trees": True,
    "force_col_wise": True, "force_row_wise": True, "gamma": 0.5, "importance_type": "gain",
    "is_unbalance": True, "iterations": 40, "l2_leaf_reg": 1, "l2_regularization": 1,
    "leaf_estimation_iterations": 2, "learning_rate": 0.2, "logging_level": "Silent",
    "max_bin": 16, "max_bins": 16, "max_ctr_complexity": 1, "max_depth": 2, "max_features": 0.5,
    "max_iter": 40, "max_leaf_nodes": 5, "max_leaves": 5, "max_samples": 0.6,
    "min_child_samples": 5, "min_child_weight": 2, "min_impurity_decrease": 1e-3,
    "min_samples_leaf": 5, "min_samples_split": 9, "min_split_gain": 0.5,
    "min_weight_fraction_leaf": 0.05, "monotonic_cst": [1, 0, 0, 0, 0, 0], "n_estimators": 40,
    "n_iter_no_change": 2, "n_jobs": 1, "num_leaves": 4, "oob_score": True, "quantile": 0.7,
    "random_seed": 1, "random_state": 1, "random_strength": 2, "reg_alpha": 1, "reg_lambda": 3,
    "rsm": 0.6, "scale_pos_weight": 3, "silent": True, "subsample": 0.6, "subsample_freq": 2,
    "thread_count": 1, "tol": 0.01, "train_dir": "unused", "validation_fraction": 0.2,
    "verbose": 0, "verbosity": 0,
}  # fmt: skip
# What an option needs beside it to work, or to have an effect.
COMPANIONS = {
    "quantile": {"loss": "quantile", "quantile": 0.7},
    "subsample": {"subsample_freq": 1},
    "subsample_freq": {"subsample": 0.6},
    "n_iter_no_change": {"early_stopping": True},
    "validation_fraction": {"early_stopping": True, "n_iter_no_change": 2},
    "tol": {"early_stopping": True, "n_iter_no_change": 2},
}
MULTICLASS = ("multiclass", "multi:softprob", "mlogloss", "MultiClass")
TESTED = {name: (f, options) for f in FAMILIES.values() for name, options in f.tested.items()}


def each_setting(name):
    """Yield each tested value of each option, with what goes with it."""
    family, options = TESTED[name]
    for option, values in options.items():
        for value in values or [EXAMPLES.get(option, "gini" if "Class" in name else "poisson")]:
            assert option in EXAMPLES or values or option == "criterion"
            others = COMPANIONS.get(value if value == "quantile" else option, {})
            if option != family.n_estimators_name:
                yield {k: v for k, v in others.items() if k in options} | {option: value}


def built(name, settings):
    params = make(name).get_params() | {"random_state": 0}
    if "catboost" in name:
        params |= {"learning_rate": 0.3, "leaf_estimation_iterations": 1, "max_ctr_complexity": 4}
        for synonyms, usual in [
            ({"silent", "logging_level"}, "verbose"),
            ({"random_seed"}, "random_state"),
        ]:
            if synonyms & settings.keys():
                del params[usual]
    return type(make(name))(**params | settings)


def data_for(name, settings):
    X, y = CLASSES if "Classifier" in name else VALUES
    X = np.column_stack([X[:, :5], np.arange(150) % 3])
    is_multiclass = any(isinstance(v, str) and v in MULTICLASS for v in settings.values())
    return X, y + (X[:, 0] > 1) if is_multiclass else y


@pytest.mark.parametrize("name", [name for name, (f, _) in TESTED.items() if f.boosting])
def test_one_fit_gives_what_fewer_rounds_would_under_each_tested_option(name):
    family = TESTED[name][0]
    method = "predict_proba" if "Classifier" in name else "predict"
    for settings in each_setting(name):
        X, y = data_for(name, settings)
        long, short = (
            built(name, settings | {family.n_estimators_name: n}).fit(X, y) for n in (12, 5)
        )
        part = family.boosting.truncate(long, 5)
        if part is None:
            assert long.booster_.current_iteration() < 12
            continue
        expected = getattr(short, method)(X)
        np.testing.assert_allclose(getattr(part, method)(X), expected, 1e-6, err_msg=str(settings))
        np.testing.assert_allclose(part.predict(X), short.predict(X), 1e-6, err_msg=str(settings))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, (f, _) in TESTED.items() if not f.boosting])
def test_out_of_bag_scores_are_the_forests_own_under_each_tested_option(name):
    for settings in each_setting(name):
        X, y = data_for(name, settings)
        forest = built(name, {"bootstrap": True} | settings)
        search = race(forest, {"n_estimators": [30]}, cv=2).fit(X, y)
        if "class_weight" in settings:
            assert_rows_are_true(search, X, y)
        else:
            assert list(search.cv_results_["scored_on"]) == ["out of bag"]
            own = forest.set_params(n_estimators=30, oob_score=True).fit(X, y).oob_score_
            assert search.best_score_ == pytest.approx(own), settings


@pytest.mark.slow
def test_a_subclass_that_resamples_scores_by_chance_on_noise():
    X, y = np.random.default_rng(0).normal(size=(200, 10)), np.arange(200) < 60
    search = race(Resampling(random_state=0), n_iter=2, cv=3, scoring="roc_auc").fit(X, y)
    assert search.best_score_ < 0.65
    assert_rows_are_true(search, X, y)


def test_a_step_that_works_in_place_is_applied_once_to_the_rows_out_of_bag():
    X, y = 10 * CLASSES[0] + 50, CLASSES[1]
    pipeline = make_pipeline(StandardScaler(copy=False), RandomForestClassifier(30, random_state=0))
    search = race(pipeline, {"standardscaler__with_std": [True]}).fit(X, y)
    forest = RandomForestClassifier(30, oob_score=True, random_state=0)
    assert search.best_score_ == forest.fit(StandardScaler().fit_transform(X), y).oob_score_


def test_rounds_of_lightgbm_that_add_no_tree_count_as_rounds():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(120, 5)), rng.normal(size=120)
    booster = make("lightgbm.LGBMRegressor", subsample=0.5, subsample_freq=1, random_state=0)
    assert clone(booster).fit(X[:80], y[:80]).booster_.current_iteration() < 100
    search = race(booster, {"n_estimators": [5, 10, 20, 200]}, cv=3).fit(X, y)
    assert search.best_params_["n_estimators"] < 200
    assert_rows_are_true(search, X, y)


def test_margins_are_not_taken_for_probabilities():
    X, y = make_classification(400, 6, n_informative=4, class_sep=2, random_state=0)
    booster = make("xgboost.XGBClassifier", objective="binary:logitraw", n_estimators=10)
    space = {"learning_rate": [0.01, 0.5]}
    plain = RBFSearchCV(booster, space).fit(X, y)
    assert (
        race(booster, space).fit(X, y).best_params_ == plain.best_params_ == {"learning_rate": 0.5}
    )


def test_trees_of_catboost_that_cannot_be_shortened_are_fitted_plainly():
    settings = {"grow_policy": "Depthwise", "depth": 2}
    search = race(built("catboost.CatBoostRegressor", settings), {"iterations": [3, 9]}, cv=2)
    assert len(search.fit(*VALUES).cv_results_["params"]) == 2
    assert_rows_are_true(search, *VALUES)


def test_one_untested_choice_among_hundreds_rules_out_the_shortcuts():
    settings = [{"max_depth": [k]} for k in range(1, 200)] + [{"warm_start": [True]}]
    search = race(RandomForestClassifier(30, random_state=0), settings, n_iter=1, cv=2)
    assert list(search.fit(*CLASSES).cv_results_["scored_on"]) == ["all folds"]


def test_a_scorer_that_looks_inside_sees_plain_fits():
    def scoring(model, X, y):
        return -abs(model.n_estimators - 5)

    booster = make("sklearn.GradientBoostingRegressor")
    search = race(booster, {"n_estimators": [2, 5, 9]}, cv=2, scoring=scoring).fit(*VALUES)
    assert (search.best_params_, search.best_score_) == ({"n_estimators": 5}, 0)


@pytest.mark.parametrize("n_iter", [1, 4])
def test_a_booster_as_given_is_a_row_that_the_winner_must_beat(n_iter):
    booster = make("lightgbm.LGBMClassifier", random_state=0)
    search = race(booster, n_iter=n_iter, cv=3, scoring="neg_log_loss").fit(*CLASSES)
    rows = search.cv_results_["params"]
    assert len(rows) == n_iter
    assert clone(booster).set_params(**rows[0]).get_params() == booster.get_params()
    untuned = cross_val_score(booster, *CLASSES, cv=3, scoring="neg_log_loss")
    assert splits(search)[0, 0] == untuned[0]
    assert search.best_score_ >= untuned.mean()


def test_a_booster_as_given_wins_if_it_is_the_best():
    X, y = CLASSES
    booster = make("lightgbm.LGBMClassifier", random_state=0)
    target = clone(booster).fit(X[:100], y[:100]).predict_proba(X[100:])[:, 1]
    likeness = make_scorer(lambda y, p: -np.abs(p - target).max(), response_method="predict_proba")
    cv = [(np.arange(100), np.arange(100, 150))] * 3
    search = race(booster, n_iter=3, cv=cv, scoring=likeness).fit(X, y)
    assert (search.best_index_, search.best_score_) == (0, 0)
    assert search.best_estimator_.get_params() == booster.get_params()
    assert search.cv_results_["scored_on"][0] == "all folds"


def test_a_booster_as_given_that_does_not_win_is_ranked_by_its_score():
    booster = make("lightgbm.LGBMRegressor", random_state=0)
    useless = {"n_estimators": 1, "learning_rate": 0.01}
    search = race(booster, n_iter=4, cv=3, initial_params=useless).fit(*VALUES)
    assert search.best_index_ > 1
    assert search.cv_results_["rank_test_score"][0] == 4


def test_a_start_with_one_round_count_leaves_the_others_to_be_tried():
    booster = make("sklearn.GradientBoostingRegressor", random_state=0)
    search = race(booster, {"n_estimators": [2, 40]}, cv=2, initial_params={"n_estimators": 2})
    assert search.fit(*VALUES).best_params_ == {"n_estimators": 40}


@pytest.mark.parametrize("name", ["sklearn.RandomForestClassifier", "lightgbm.LGBMClassifier"])
def test_the_optimizer_is_left_with_scores_in_the_users_metric(name):
    search = race(make(name, random_state=0), n_iter=4, cv=3).fit(*CLASSES)
    assert search.optimizer_.best_value == pytest.approx(search.best_score_)
    assert search.optimizer_.history()["value"].between(0.6, 1).all()
    assert search.optimizer_.n_told == 4
