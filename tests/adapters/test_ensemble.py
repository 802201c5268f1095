import io
import pickle
from functools import wraps
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, make_classification, make_friedman1
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier
from sklearn.metrics import balanced_accuracy_score, get_scorer, log_loss, make_scorer, r2_score
from sklearn.model_selection import (
    FixedThresholdClassifier,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    TunedThresholdClassifierCV,
)
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from rbfsearch import RBFSearchCV, Real
from rbfsearch.tuning.ensemble import greedy_weights
from rbfsearch.tuning.memory import size_of
from tests.adapters.spies import Counted, notes, with_spare_bytes  # noqa: F401
from tests.adapters.test_default_space import make

X, y = load_iris(return_X_y=True)
TRAIN, TEST = make_friedman1(300, noise=1, random_state=0), make_friedman1(2000, random_state=1)
TREE = DecisionTreeRegressor(random_state=0)


def search(estimator, space=None, **options):
    options = {"ensemble": True, "n_iter": 8, "random_state": 0, **options}
    return RBFSearchCV(estimator, space, **options)


@pytest.mark.parametrize("race", [False, True])
def test_predicts_by_a_weighted_mean_that_beats_the_best_single_model(race):
    fitted = search(TREE, race=race).fit(*TRAIN)
    models, weights = fitted.ensemble_.estimators_, fitted.ensemble_.weights_
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1)
    assert fitted.best_estimator_ in models
    mean = weights @ [model.predict(TEST[0]) for model in models]
    np.testing.assert_allclose(fitted.predict(TEST[0]), mean)
    assert fitted.score(*TEST) == pytest.approx(r2_score(TEST[1], mean))
    assert fitted.score(*TEST) > fitted.best_estimator_.score(*TEST) + 0.05
    assert fitted.best_params_ == search(TREE, race=race, ensemble=False).fit(*TRAIN).best_params_


def test_takes_no_further_fit(notes):
    search(make_pipeline(Counted(), TREE), {"counted__factor": Real(1, 2)}).fit(*TRAIN)
    assert len(notes) == 8 * 5 + 1


def test_selection_comes_close_to_the_best_of_all_choices():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(4, 50)) * [[1], [1.2], [1.5], [4]] + rng.normal(size=50)
    choices = combinations_with_replacement(range(4), 12)
    least = min(np.square(residuals[list(each)].mean(axis=0)).sum() for each in choices)
    assert np.square(greedy_weights(residuals, [0] * 4) @ residuals).sum() < 1.01 * least


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize("refit", [False, True])
def test_columns_follow_the_classes_when_a_fold_lacks_one(race, refit):
    names = pd.Series(np.array(["a", "b", "c"])[y])
    cv = [
        (np.arange(50, 140), np.arange(0, 150, 3)),
        *KFold(2, shuffle=True, random_state=0).split(X),
    ]
    tree = DecisionTreeClassifier(random_state=0)
    fitted = search(tree, {"max_depth": [2, 3]}, cv=cv, race=race, refit=refit).fit(X, names)
    assert min(len(model.classes_) for model in fitted.ensemble_.estimators_) == 2
    assert list(fitted.classes_) == ["a", "b", "c"]
    assert fitted.n_features_in_ == 4
    probabilities = fitted.predict_proba(X)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert (probabilities[np.arange(150), y] > 0.5).mean() > 0.9
    assert list(fitted.predict(X)) == list(fitted.classes_[probabilities.argmax(axis=1)])
    np.testing.assert_allclose(np.exp(fitted.predict_log_proba(X)), probabilities)


@pytest.mark.slow
def test_scorers_see_the_ensemble_and_not_the_best_estimators_decision_function():
    scoring = ["roc_auc", "neg_log_loss"]
    fitted = search(LogisticRegression(), scoring=scoring, refit="neg_log_loss").fit(X[50:], y[50:])
    assert not hasattr(fitted, "decision_function")
    assert fitted.score(X[50:], y[50:]) == pytest.approx(
        -log_loss(y[50:], fitted.predict_proba(X[50:]))
    )
    auc = get_scorer("roc_auc")
    assert auc(fitted, X[50:], y[50:]) == auc(fitted.ensemble_, X[50:], y[50:])


@pytest.mark.slow
def test_the_methods_follow_the_last_fit():
    fitted = search(LogisticRegression(max_iter=1000), n_iter=2)
    with pytest.raises(NotFittedError):
        fitted.predict_proba(X)
    before = fitted.fit(X, y).predict_proba(X)
    np.testing.assert_array_equal(fitted.set_params(ensemble=False).predict_proba(X), before)
    assert not hasattr(fitted.fit(X, y), "ensemble_")
    assert fitted.decision_function(X).shape == (150, 3)
    assert not hasattr(search(Ridge()), "predict_proba")


@pytest.mark.parametrize(
    ("estimator", "space", "target", "reason"),
    [
        (SVC(), None, y, "no predict_proba"),
        (SGDClassifier("log_loss"), {"loss": ["log_loss", "hinge"]}, y, "with {'loss': 'hinge'}"),
        (KMeans(), {"n_clusters": [2, 3]}, None, "neither a classifier nor a regressor"),
        (SVR(kernel="precomputed"), {"C": [1, 2]}, y, "precomputed"),
        (DecisionTreeClassifier(), None, np.eye(3)[y], "one class per row"),
    ],
)
def test_what_cannot_be_averaged_is_refused_before_any_fit(
    estimator, space, target, reason, monkeypatch
):
    fit = wraps(type(estimator).fit)(lambda *_: pytest.fail("it was fitted"))
    monkeypatch.setattr(type(estimator), "fit", fit)
    with pytest.raises(ValueError, match=f"ensemble=True cannot average.*{reason}.*Set"):
        search(estimator, space).fit(X, target)


def test_several_targets_are_averaged():
    targets = np.column_stack([TRAIN[1], -TRAIN[1]])
    assert search(TREE, n_iter=3).fit(TRAIN[0], targets).predict(TEST[0]).shape == (2000, 2)


@pytest.mark.parametrize("race", [False, True])
def test_a_pickle_holds_the_members_and_no_data(race):
    pipeline = make_pipeline(StandardScaler(), Ridge())
    fitted = search(pipeline, race=race).fit(*make_friedman1(20_000, random_state=0))
    saved = pickle.dumps(fitted)
    assert len(saved) < 30_000  # One fold's predictions take 32,000 bytes.
    np.testing.assert_array_equal(pickle.loads(saved).predict(TEST[0]), fitted.predict(TEST[0]))


def test_saved_ensembles_open():
    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            assert (
                module.startswith("numpy")
                or module == "rbfsearch.adapters.sklearn.ensembling.means"
            )
            return super().find_class(module, name)

    saved = (Path(__file__).parent / "ensembles.pickle").read_bytes()
    classifier, regressor = Unpickler(io.BytesIO(saved)).load()
    classifier.estimators_ = [DecisionTreeClassifier().fit(X, labels) for labels in (y, 2 - y)]
    regressor.estimators_ = [clone(TREE).fit(X, labels) for labels in (y, 2 - y)]
    assert classifier.predict_proba(X[:1]).tolist() == [[0.75, 0, 0.25]]
    assert regressor.predict(X[:1]).tolist() == [0.5]


@pytest.mark.slow
@pytest.mark.parametrize("refit", [False, True])
def test_the_members_stay_within_the_spare_memory(refit):
    forest = RandomForestRegressor(5, random_state=0)
    size = size_of(clone(forest).fit(*TRAIN))
    assert size == pytest.approx(len(pickle.dumps(clone(forest).fit(*TRAIN))), rel=0.05)
    for room, least in [(6 * size, 4), (size // 2, 1 - refit)]:
        fitted = search(forest, {"max_features": Real(0.3, 1)}, refit=refit)
        with_spare_bytes(fitted, room).fit(*TRAIN)
        members = [
            m for m in fitted.ensemble_.estimators_ if not refit or m is not fitted.best_estimator_
        ]
        assert len(members) >= least
        assert len(members) == least or sum(map(size_of, members)) <= room
        assert fitted.score(*TEST) > 0.5


def test_under_another_loss_only_models_that_it_rates_highly_take_part():
    skewed = np.random.default_rng(0).exponential(size=300) ** 3
    space = {"criterion": ["squared_error", "absolute_error"], "min_samples_leaf": [60, 70, 80, 90]}
    fitted = search(TREE, space, scoring="neg_median_absolute_error").fit(TRAIN[0], skewed)
    assert {model.criterion for model in fitted.ensemble_.estimators_} == {"absolute_error"}


@pytest.mark.parametrize("name", ["lightgbm.LGBMRegressor", "xgboost.XGBRegressor"])
def test_a_member_keeps_its_round_count_through_a_pickle(name):
    scoring = make_scorer(lambda y, given: -abs(given.std() - 1))
    space = {"n_estimators": [1, 3, 30]}
    booster = make(name, learning_rate=0.1)
    fitted = search(booster, space, race=True, cv=2, scoring=scoring).fit(*TRAIN)
    assert fitted.best_params_ == {"n_estimators": 3}
    for model in pickle.loads(pickle.dumps(fitted.ensemble_)).estimators_:
        assert model.predict(TEST[0]).std() < 1.5


@pytest.mark.filterwarnings("ignore:Scoring failed", "ignore:.*non-finite")
def test_a_model_that_fits_but_cannot_predict_is_left_out():
    fitted = search(KNeighborsClassifier(), {"n_neighbors": [3, 140]}).fit(X, y)
    assert {model.n_neighbors for model in fitted.ensemble_.estimators_} == {3}


def test_a_booster_that_saw_one_class_can_take_part():
    cv = [(np.arange(50), np.arange(0, 150, 3))]
    booster = make("lightgbm.LGBMClassifier")
    fitted = search(booster, {"n_estimators": [2, 3]}, cv=cv, race=True, refit=False).fit(X, y)
    assert fitted.predict_proba(X[-1:]).tolist() == [[1, 0, 0]]


RARE = make_classification(400, 6, weights=[0.9], class_sep=0.6, random_state=0)


@pytest.mark.parametrize("scoring", ["recall", "f1", "accuracy"])
def test_members_that_have_a_threshold_of_their_own_vote(scoring):
    classifier = FixedThresholdClassifier(LogisticRegression(), threshold=0.1)
    space = {"threshold": Real(0.02, 0.3)}
    fitted = search(classifier, space, scoring=scoring, n_iter=4).fit(*RARE)
    members, weights = fitted.ensemble_.estimators_, fitted.ensemble_.weights_
    votes = weights @ [member.predict(RARE[0]) for member in members]
    is_clear = ~np.isclose(votes, 0.5)
    assert len(members) > 1
    assert list(fitted.predict(RARE[0])[is_clear]) == list(votes[is_clear] > 0.5)
    assert fitted.score(*RARE) > 0.9 * get_scorer(scoring)(fitted.best_estimator_, *RARE)


@pytest.mark.slow
def test_members_with_a_tuned_threshold_keep_it():
    classifier = TunedThresholdClassifierCV(LogisticRegression(), cv=2, thresholds=20)
    space = {"estimator__tol": [1e-4, 1e-3]}
    fitted = search(classifier, space, scoring="balanced_accuracy", cv=3).fit(*RARE)
    assert (
        fitted.score(*RARE)
        > balanced_accuracy_score(RARE[1], fitted.predict_proba(RARE[0])[:, 1] > 0.5) + 0.05
    )


SHUFFLED = np.random.default_rng(0).permutation(300)
IN_TIME = list(TimeSeriesSplit(4).split(TRAIN[0]))


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize(
    "cv",
    [
        TimeSeriesSplit(5),
        TimeSeriesSplit(2, test_size=10, gap=30),
        [(SHUFFLED[train], SHUFFLED[test]) for train, test in IN_TIME],
        [(SHUFFLED[train], SHUFFLED[test]) for train, test in IN_TIME[::-1]],
        ShuffleSplit(3, train_size=0.2, random_state=0),
    ],
)
def test_models_that_lack_the_latest_rows_or_most_rows_are_left_out(cv, race):
    fitted = search(TREE, cv=cv, race=race, n_iter=4).fit(*TRAIN)
    assert fitted.ensemble_.estimators_ == [fitted.best_estimator_]


def test_without_a_refit_a_time_series_has_the_models_of_its_last_fold():
    fitted = search(TREE, cv=IN_TIME, refit=False).fit(*TRAIN)
    assert {member.tree_.n_node_samples[0] for member in fitted.ensemble_.estimators_} == {240}


def test_without_a_refit_the_best_is_that_of_the_target_metric():
    options = {"scoring": ["r2", "neg_mean_absolute_error"], "target_metric": "r2", "refit": False}
    fitted = search(Ridge(), {"alpha": [1e6, 1]}, initial_params={"alpha": 1e6}, **options)
    assert {member.alpha for member in fitted.fit(*TRAIN).ensemble_.estimators_} == {1}


def test_several_quantiles_of_one_target_are_averaged():
    booster = make("xgboost.XGBRegressor", objective="reg:quantileerror", quantile_alpha=[0.2, 0.8])
    scoring = make_scorer(lambda y, given: -np.abs(given.mean(axis=1) - y).mean())
    fitted = search(booster, {"n_estimators": [5, 9]}, scoring=scoring, cv=2).fit(*TRAIN)
    members = [member.predict(TEST[0]) for member in fitted.ensemble_.estimators_]
    assert len(members) > 1
    mean = np.tensordot(fitted.ensemble_.weights_, members, 1)
    np.testing.assert_allclose(fitted.predict(TEST[0]), mean, rtol=1e-5)


def test_a_target_of_one_column_gives_one_prediction_per_row():
    space = {"model": [KNeighborsRegressor(), TREE]}  # The first gives a column, the second not.
    fitted = search(Pipeline([("model", TREE)]), space, scoring="r2")
    fitted.fit(TRAIN[0], TRAIN[1][:, None])
    assert len({type(member[-1]) for member in fitted.ensemble_.estimators_}) == 2
    assert fitted.predict(TEST[0]).shape == fitted.best_estimator_.predict(TEST[0]).shape


def test_the_mark_of_unlabelled_rows_is_no_class():
    classifier = SelfTrainingClassifier(DecisionTreeClassifier(random_state=0))
    labels = np.where(np.arange(150) % 4, y, -1)
    fitted = search(classifier, {"estimator__max_depth": [2, 3]}).fit(X, labels)
    assert list(fitted.classes_) == [0, 1, 2]
    assert fitted.predict_proba(X).shape == (150, 3)


def test_members_break_a_tie_of_probabilities_by_their_own_rule():
    classifier = FixedThresholdClassifier(DummyClassifier(), threshold=0.5)
    fitted = search(classifier, {"threshold": [0.5]}, cv=2).fit(X[50:], y[50:])
    assert len(fitted.ensemble_.estimators_) > 1
    assert fitted.predict_proba(X[:1]).tolist() == [[0.5, 0.5]]
    assert fitted.predict(X[:1]) == fitted.best_estimator_.predict(X[:1]) == [2]
