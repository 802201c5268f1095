"""The user's data stays as it is, and a search is not wasted on data that it cannot use."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import load_wine, make_classification, make_friedman1
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from rbfsearch import Integer, RBFSearchCV, Real, default_space
from tests.adapters.spies import NOTES, Peak, notes, numbered  # noqa: F401
from tests.adapters.test_default_space import make
from tests.adapters.test_race import assert_rows_are_true, race


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("options", [{}, {"race": True}, {"race": True, "ensemble": True}])
def test_a_step_that_works_in_place_never_gets_the_users_rows(as_frame, options):
    X, y = load_wine(return_X_y=True)
    given = pd.DataFrame(X, copy=True) if as_frame else X.copy()
    last = RandomForestClassifier(30, random_state=0) if options else SVC()
    pipeline = make_pipeline(StandardScaler(copy=False), last)
    search = RBFSearchCV(pipeline, n_iter=2, random_state=0, **options).fit(given, y)
    assert search.score(given if search.ensemble else given.copy(), y) > 0.95
    np.testing.assert_array_equal(given, X)


def test_training_rows_are_scored_as_they_were_before_a_step_overwrote_them():
    X, y = load_wine(return_X_y=True)
    means = [
        RBFSearchCV(make_pipeline(StandardScaler(copy=copy), SVC()), {}, return_train_score=True)
        .fit(X, y)
        .cv_results_["mean_train_score"][0]
        for copy in (True, False)
    ]
    assert means[0] == means[1] > 0.95


def test_a_transformation_in_place_never_gets_the_users_target():
    X, y = make_friedman1(60, random_state=0)
    given = y.copy()
    regressor = TransformedTargetRegressor(Ridge(), transformer=StandardScaler(copy=False))
    RBFSearchCV(regressor, n_iter=2).fit(X, given)
    np.testing.assert_array_equal(given, y)


class Scribbler(RegressorMixin, BaseEstimator):
    """Notes the sum of its validation data, and then overwrites all that it is given."""

    def __init__(self, a=0):
        self.a = a

    def fit(self, X, y, eval_set, sample_weight):
        NOTES.append(eval_set[0][0].sum())
        for array in (*X, y, *eval_set[0], sample_weight):
            array[...] += 1
        return self

    def predict(self, X):
        return np.zeros(len(X))


def test_no_fit_sees_what_another_wrote_to_a_list_of_rows_or_to_validation_data(notes):
    X, y, weights, held = list(np.zeros((9, 2))), np.zeros(9), np.ones(9), np.zeros((2, 4))
    params = {"eval_set": [tuple(held)], "sample_weight": weights}
    RBFSearchCV(Scribbler(), {"a": [0, 1]}, cv=3).fit(X, y, **params)
    assert notes == [0] * 7
    assert [np.sum(X), y.sum(), held.sum(), weights.sum()] == [0, 0, 0, 9]


def test_folds_that_share_their_training_rows_keep_their_own_test_rows():
    X, y = make_friedman1(120, random_state=0)
    year = np.arange(120) // 40
    train = year == 0
    cv = [(train, year == 1), (train, year == 2), (train, train)]
    search = race(make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [1, 2]}, cv=cv)
    assert_rows_are_true(search.fit(X, y), X, y)


@pytest.mark.parametrize("rows", [200, 2100])
@pytest.mark.parametrize("scale", [0.003, 100])
def test_a_precomputed_kernel_is_sized_as_its_features_would_be(rows, scale):
    X, y = make_classification(rows, 8, shift=3, scale=scale, random_state=0)
    linear = default_space(SVC(kernel="linear"), X, y)["C"]
    precomputed = default_space(SVC(kernel="precomputed"), X @ X.T, y)["C"]
    assert [precomputed.low, precomputed.high] == pytest.approx([linear.low, linear.high], rel=0.1)
    penalty = default_space(KernelRidge(kernel="precomputed"), X @ X.T, y)["alpha"]
    assert penalty.high == pytest.approx(100 * X.var(axis=0).sum(), rel=0.1)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("is_race", [False, True])
def test_a_search_that_no_candidate_can_fit_ends_early_and_names_the_columns(frame, is_race):
    X = frame({"age": np.arange(60), "town": ["a", "b", "c"] * 20, "job": ["d", "e"] * 30})
    search = RBFSearchCV(HistGradientBoostingClassifier(), n_iter=None, timeout=60, race=is_race)
    with pytest.raises(ValueError, match=r"(?s)All the 1\d fits failed.*\['town', 'job'\].*encode"):
        search.fit(X, np.arange(60) % 2)


def test_a_search_whose_first_candidates_fail_goes_on_if_some_other_would_not():
    starts = [{"a": a} for a in (0.1, 0.2, 0.3, 0.4)]
    search = RBFSearchCV(Peak(fails_without=-1), {"a": Real(0, 0.6)}, initial_params=starts)
    with pytest.warns((FitFailedWarning, UserWarning), match="fits failed|non-finite"):
        assert search.fit(numbered(50)).best_params_["a"] >= 0.5


@pytest.mark.parametrize(
    ("name", "variable", "nearest"),
    [
        ("ccp_alpha", Real(1e-4, 0.1, log=True), 1e-4),
        ("min_samples_leaf", Integer(3, 9), 3),
        ("min_samples_split", [16, 4, 8], 4),
    ],
)
def test_a_default_outside_its_range_is_learned_at_the_nearest_point(name, variable, nearest):
    tree, start = DecisionTreeClassifier(random_state=0), {"max_features": 0.5}
    space = {"max_features": Real(0.1, 1), name: variable}
    search = RBFSearchCV(tree, space, n_iter=2, initial_params=start)
    results = search.fit(*load_wine(return_X_y=True)).cv_results_
    assert results["params"][0] == start | {name: getattr(tree, name)}
    assert search.optimizer_.told[0] == start | {name: nearest}
    assert search.optimizer_.history()["value"][0] == results["mean_test_score"][0]


def test_in_a_small_space_the_nearest_point_is_still_tried():
    search = RBFSearchCV(Peak(), {"a": [0.3, 0.9]}, initial_params={}).fit(numbered(50))
    assert sorted(row.get("a", 0) for row in search.cv_results_["params"]) == [0, 0.3, 0.9]


def test_the_sizes_of_queries_are_refused_with_a_recipe_that_works():
    X, y = make_friedman1(80, random_state=0)
    y, sizes = (y // 8).astype(int), [10] * 8
    ranker = make("lightgbm.LGBMRanker", min_child_samples=3)
    scoring = make_scorer(lambda y, given: np.corrcoef(y, given)[0, 1])
    search = RBFSearchCV(ranker, {"n_estimators": [3, 9]}, scoring=scoring, cv=GroupKFold(2))
    qid = np.repeat(range(8), sizes)
    with pytest.raises(ValueError, match=r"group holds the sizes of 8 queries.*GroupKFold"):
        search.fit(X, y, groups=qid, group=sizes)

    class Ranker(type(ranker)):
        def fit(self, X, y, qid):
            return super().fit(X, y, group=np.unique(qid, return_counts=True)[1])

    search.set_params(estimator=Ranker(**ranker.get_params())).fit(X, y, groups=qid, qid=qid)
    assert search.best_score_ > 0.3
