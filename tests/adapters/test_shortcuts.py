"""What a race does for boosters and forests, and where it must not."""

from functools import wraps

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import (
    ExtraTreesRegressor,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.feature_selection import SelectKBest
from sklearn.metrics import make_scorer, r2_score, roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from rbfsearch import Integer, Real
from tests.adapters.spies import NOTES, NOW, Counted, notes, now, with_spare_bytes  # noqa: F401
from tests.adapters.test_default_space import make
from tests.adapters.test_race import assert_rows_are_true, race, splits

CLASSES = make_classification(150, 6, n_informative=4, flip_y=0.1, random_state=0)
VALUES = make_friedman1(150, 6, noise=1, random_state=0)
BOOSTERS = {
    "sklearn.HistGradientBoostingClassifier": "max_iter",
    "sklearn.GradientBoostingRegressor": "n_estimators",
    "lightgbm.LGBMClassifier": "n_estimators",
    "xgboost.XGBRegressor": "n_estimators",
    "catboost.CatBoostClassifier": "iterations",
}


def assert_best_params_rebuild_the_model(search, X, y):
    rebuilt = clone(search.estimator).set_params(**search.best_params_).fit(X, y)
    method = "predict_proba" if hasattr(rebuilt, "predict_proba") else "predict"
    np.testing.assert_array_equal(getattr(rebuilt, method)(X), getattr(search, method)(X))
    assert repr(rebuilt) == repr(search.best_estimator_) or "CatBoost" in type(rebuilt).__name__


# Boosters


@pytest.mark.slow
@pytest.mark.parametrize("name", BOOSTERS)
def test_a_boosters_rows_are_what_their_round_counts_give(name):
    X, y = CLASSES if "Classifier" in name else VALUES
    search = race(make(name, random_state=0), n_iter=3, cv=2).fit(X, y)
    as_given, *paced = search.cv_results_["params"]
    assert len(paced) == 2
    assert as_given.items() <= search.estimator.get_params().items()
    # The winner is fitted again: at a lower rate, or with more rounds than any other candidate may.
    assert any(row["learning_rate"] < 0.1 or row[BOOSTERS[name]] > 250 for row in paced)
    assert BOOSTERS[name] not in search.search_space_
    assert_rows_are_true(search, X, y)
    assert_best_params_rebuild_the_model(search, X, y)


@pytest.fixture
def watched(monkeypatch):
    """Histogram boosting, whose fits are noted. A round takes a millisecond per 100 rows."""
    real = HistGradientBoostingRegressor.fit

    @wraps(real)
    def fit(self, X, y):
        NOTES.append((self.max_iter, self.learning_rate))
        NOW[0] += 1e-5 * self.max_iter * len(y)
        return real(self, X, y)

    monkeypatch.setattr(HistGradientBoostingRegressor, "fit", fit)
    return HistGradientBoostingRegressor


@pytest.mark.parametrize("counts", [[2, 5, 10, 20, 40], Integer(2, 40), list(range(2, 41))])
@pytest.mark.parametrize("scoring", ["r2", make_scorer(lambda y, given: -abs(given.std() - 2))])
def test_all_of_the_users_round_counts_come_from_one_fit(notes, watched, counts, scoring):
    pipeline = Pipeline([("scaler", StandardScaler()), ("watched", watched(learning_rate=0.1))])
    search = race(pipeline, {"watched__max_iter": counts}, cv=3, scoring=scoring).fit(*VALUES)
    assert len(notes) == 3 + 1
    assert notes[0][0] == 40
    assert search.best_params_.keys() == search.search_space_.keys() == {"watched__max_iter"}
    assert (4 < search.best_params_["watched__max_iter"] < 12) == callable(scoring)
    assert_rows_are_true(search, *VALUES)


def test_each_branch_shares_the_rounds_of_its_own_booster(notes, watched):
    forest = RandomForestRegressor(5, random_state=0)
    branches = [
        {"model": [watched()], "model__max_iter": [5, 10, 40]},
        {"model": [make("lightgbm.LGBMRegressor")], "model__n_estimators": [2, 4]},
        {"model": [forest], "model__max_depth": [1, 2]},
    ]
    search = race(Pipeline([("model", forest)]), branches, cv=3).fit(*VALUES)
    assert len(search.cv_results_["params"]) == 1 + 1 + 2
    assert search.best_params_["model__max_iter"] == 40
    assert len(notes) == 3 + 1
    assert_rows_are_true(search, *VALUES)


@pytest.mark.slow
def test_more_time_buys_a_lower_rate_and_more_rounds(now, notes, watched):
    finals = []
    for timeout in (1.2, 4.8):
        start = now[0]
        race(watched(max_leaf_nodes=4), n_iter=None, timeout=timeout, cv=2).fit(*VALUES)
        assert 0.7 * timeout < now[0] - start < 1.05 * timeout
        finals.append(notes[-1])
    (few, high), (many, low) = finals
    assert many > 2 * few
    assert low < high


@pytest.mark.slow
def test_a_late_winner_keeps_its_rounds_if_nothing_is_left_to_fit(now, watched):
    cv = ShuffleSplit(1, random_state=0)
    search = race(watched(), {"max_iter": [5, 10, 40]}, cv=cv, refit=False, timeout=0.01)
    assert search.fit(*VALUES).best_params_ == {"max_iter": 40}


@pytest.mark.slow
def test_what_the_user_set_or_started_with_stays(notes, watched):
    start = {"max_iter": 7, "learning_rate": 0.33}
    search = race(watched(), n_iter=3, cv=2, initial_params=start).fit(*VALUES)
    assert search.cv_results_["params"][0].items() >= start.items()
    notes.clear()
    race(watched(learning_rate=0.4), n_iter=3, cv=2).fit(*VALUES)
    assert {rate for _, rate in notes} == {0.4}
    notes.clear()
    race(watched(max_iter=9), n_iter=3, cv=2).fit(*VALUES)
    assert {count for count, _ in notes} == {9}


@pytest.mark.parametrize(
    ("name", "params", "space"),
    [
        ("lightgbm.LGBMRegressor", {"boosting_type": "dart"}, {}),
        ("lightgbm.LGBMRegressor", {}, {"boosting_type": ["gbdt", "dart"]}),
        ("xgboost.XGBRegressor", {"rate_drop": 0.5, "booster": "dart"}, {}),
        ("catboost.CatBoostRegressor", {}, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*dart")
def test_rounds_that_depend_on_those_after_them_are_fitted_plainly(name, params, space):
    space = space | {"iterations" if "Cat" in name else "n_estimators": [5, 30]}
    search = race(make(name, random_state=0, **params), space, cv=2).fit(*VALUES)
    assert len(search.cv_results_["params"]) == 2 * len(space)
    assert_rows_are_true(search, *VALUES)


def test_a_booster_that_the_user_stops_early_is_fitted_plainly():
    lightgbm = pytest.importorskip("lightgbm")
    X, y = VALUES
    stop = lightgbm.early_stopping(2, verbose=False)
    params = {"eval_X": (X[100:],), "eval_y": (y[100:],), "callbacks": [stop]}
    search = race(make("lightgbm.LGBMRegressor"), {"n_estimators": [5, 30]}, cv=2)
    assert len(search.fit(X[:100], y[:100], **params).cv_results_["params"]) == 2
    assert_rows_are_true(search, X[:100], y[:100], **params)


def test_a_start_with_its_own_rounds_that_wins_is_not_fitted_again(notes, watched):
    start = {"max_iter": 77, "learning_rate": 0.1}
    search = race(watched(), n_iter=2, cv=3, initial_params=start).fit(*VALUES)
    assert search.cv_results_["scored_on"][0] == "all folds"
    assert notes.count((77, 0.1)) == 3 + (search.best_index_ == 0)


# Forests


@pytest.mark.slow
@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_a_forest_is_scored_out_of_bag_and_its_last_fit_is_the_best_estimator(convert):
    X, y = convert(CLASSES[0]), CLASSES[1]
    search = race(RandomForestClassifier(random_state=0), n_iter=3, scoring="roc_auc").fit(X, y)
    results = search.cv_results_
    assert set(results["scored_on"]) == {"out of bag"}
    assert np.isnan(splits(search)).all()
    assert sorted(results["param_n_estimators"]) == [50, 50, 200]
    forest = RandomForestClassifier(random_state=0, oob_score=True, **search.best_params_).fit(X, y)
    assert search.best_score_ == pytest.approx(
        roc_auc_score(y, forest.oob_decision_function_[:, 1])
    )
    assert search.refit_time_ >= results["mean_fit_time"][search.best_index_]
    assert_best_params_rebuild_the_model(search, X, y)


@pytest.mark.parametrize("cv", [None, KFold(3, shuffle=True), ShuffleSplit(2)])
def test_a_forest_behind_unsupervised_steps_keeps_the_trees_that_the_user_set(cv):
    X, y = VALUES
    columns = make_column_transformer((StandardScaler(), [0, 1]), remainder="passthrough")
    pipeline = make_pipeline(columns, RandomForestRegressor(30, random_state=0))
    search = race(pipeline, n_iter=2, cv=cv).fit(X, y)
    forest = clone(search.best_estimator_).set_params(randomforestregressor__oob_score=True)
    assert search.best_score_ == pytest.approx(r2_score(y, forest.fit(X, y)[-1].oob_prediction_))
    assert len(search.best_estimator_[-1]) == 30
    assert_best_params_rebuild_the_model(search, X, y)


class Shifted(RandomForestRegressor):
    def predict(self, X):
        return super().predict(X) + 1


FOREST = RandomForestRegressor(30, max_depth=2, random_state=0)


@pytest.mark.filterwarnings("ignore:.*(shuffle|random_state)")
@pytest.mark.parametrize(
    ("estimator", "options", "params"),
    [
        (FOREST, {"cv": TimeSeriesSplit(2, gap=10)}, {}),
        (FOREST, {"cv": GroupKFold(2)}, {"groups": np.arange(150) // 10}),
        (FOREST, {"cv": KFold(2)}, {}),
        (FOREST, {"scoring": lambda model, X, y: model.score(X, y)}, {}),
        (FOREST, {"return_train_score": True}, {}),
        (make_pipeline(SelectKBest(lambda X, y: X.T @ y, k=3), FOREST), {}, {}),
        (
            make_pipeline(make_column_transformer((TargetEncoder(shuffle=False), [0])), FOREST),
            {},
            {},
        ),
        (make_pipeline(Counted(), FOREST), {}, {}),
        (make_pipeline(FOREST), {}, {"randomforestregressor__sample_weight": np.ones(150)}),
        (clone(FOREST).set_params(n_estimators=5), {}, {}),
        (ExtraTreesRegressor(30, max_depth=2, random_state=0), {}, {}),
        (Shifted(30, max_depth=2, random_state=0), {}, {}),
    ],
)
def test_where_the_bags_would_mislead_a_forest_is_scored_on_folds(estimator, options, params):
    search = race(estimator, **{"n_iter": 1, "cv": 2, **options}).fit(*VALUES, **params)
    assert_rows_are_true(search, *VALUES, **params)


def test_a_step_that_the_search_may_make_supervised_rules_out_the_bags():
    pipeline = make_pipeline(StandardScaler(), FOREST)
    space = {"standardscaler": [StandardScaler(), SelectKBest(lambda X, y: X.T @ y, k=3)]}
    assert_rows_are_true(race(pipeline, space, cv=2).fit(*VALUES), *VALUES)


@pytest.mark.slow
def test_with_ample_time_all_forests_are_compared_with_as_many_trees():
    search = race(RandomForestRegressor(max_depth=2, random_state=0), n_iter=3, timeout=1e5)
    results = with_spare_bytes(search, 100_000).fit(*VALUES).cv_results_
    losers = np.delete(results["param_n_estimators"], search.best_index_)
    assert search.best_index_ != 0
    assert list(losers) == [150, 150]


def test_a_forest_grows_no_further_than_memory_allows():
    search = race(RandomForestRegressor(random_state=0), n_iter=1)
    with_spare_bytes(search, 150_000).fit(*VALUES)
    assert 100 < search.best_params_["n_estimators"] < 115  # A tree takes about 14 kB.


def test_a_users_space_gets_no_further_parameters():
    search = race(RandomForestRegressor(), {"max_features": Real(0.2, 1)}, n_iter=2).fit(*VALUES)
    assert search.best_params_.keys() == {"max_features"}
