"""A race of any estimator: dropping, samples of the rows, and a pipeline's unchanged steps."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_iris, make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GroupKFold, TimeSeriesSplit, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from rbfsearch import RBFSearchCV, Real
from tests.adapters.spies import Counted, Hungry, Peak, notes, numbered, numbers, with_spare_bytes  # noqa: F401
from tests.adapters.test_search_cv import listen

PLANE = {"a": Real(0, 1), "b": Real(0, 1)}
ROWS = numbered(100)
X, y = load_iris(return_X_y=True)


def race(estimator, space=None, **options):
    return RBFSearchCV(estimator, space, **{"race": True, "random_state": 0, **options})


def splits(search, name="test_score"):
    return np.column_stack(
        [search.cv_results_[f"split{k}_{name}"] for k in range(search.n_splits_)]
    )


def assert_rows_are_true(search, X, y, **params):
    """Every score on a fold is what the row's parameters give there, and the best has them all."""
    shown = splits(search)
    for row, scores in zip(search.cv_results_["params"], shown, strict=True):
        model = clone(search.estimator).set_params(**row)
        folds = list(search._checked_cv_orig.split(X, y, params.get("groups")))
        ran = np.flatnonzero(np.isfinite(scores))
        metadata = {name: value for name, value in params.items() if name != "groups"}
        cv = [folds[fold] for fold in ran]
        true = cross_validate(model, X, y, cv=cv, scoring=search.scoring, params=metadata)
        np.testing.assert_allclose(scores[ran], true["test_score"], rtol=1e-6)
    assert np.isfinite(shown[search.best_index_]).all()
    assert search.best_score_ == pytest.approx(shown[search.best_index_].mean())
    assert search.best_params_ == search.cv_results_["params"][search.best_index_]


@pytest.mark.parametrize("seed", range(3))
def test_finds_as_good_a_candidate_in_far_fewer_fits(notes, seed):
    search = race(Peak(noise=0.002), PLANE, random_state=seed).fit(ROWS)
    assert len(search.cv_results_["params"]) == 30
    assert len(notes) < 0.6 * 30 * 5
    assert np.hypot(search.best_params_["a"] - 0.3, search.best_params_["b"] - 0.7) < 0.07


def test_the_table_has_the_usual_columns_and_says_how_each_row_was_scored(notes):
    search = race(Peak(noise=0.01), PLANE, return_train_score=True).fit(ROWS)
    results, ran = search.cv_results_, np.isfinite(splits(search))
    assert ran.sum() == len(notes) - 1
    plain = clone(search).set_params(race=False, n_iter=1).fit(ROWS)
    assert list(results) == [*plain.cv_results_, "scored_on"]
    expected = ["all folds" if count == 5 else f"{count} of 5 folds" for count in ran.sum(axis=1)]
    assert list(results["scored_on"]) == expected
    assert (np.isfinite(splits(search, "train_score")) == ran).all()
    np.testing.assert_allclose(results["mean_test_score"], np.nanmean(splits(search), axis=1))
    assert sorted(results["rank_test_score"]) == list(range(1, 31))
    assert results["rank_test_score"][search.best_index_] == 1
    assert search.best_score_ == results["mean_test_score"][ran.all(axis=1)].max()
    assert results["mean_test_score"].max() > search.best_score_  # by an easy fold
    assert (search.optimizer_.n_told, search.optimizer_.pending) == (30, [])
    assert_rows_are_true(search, ROWS, None)


def test_ties_drop_nobody():
    search = race(Peak(), {"cost": [1, 2, 3, 4, 5, 6]}).fit(ROWS)
    assert np.isfinite(splits(search)).all()


@pytest.mark.slow
def test_workers_do_not_change_the_result_without_a_time_limit():
    alone, shared = (race(SVC(), n_iter=9, n_jobs=jobs).fit(X, y) for jobs in (1, 2))
    np.testing.assert_array_equal(splits(alone), splits(shared))


@pytest.mark.filterwarnings("ignore:.*non-finite")
def test_a_leader_that_fails_on_a_late_fold_gives_way():
    unfitted = race(Peak(fails_without=99), {"a": [0.3, 0.9], "b": [0.7]})
    with pytest.warns(FitFailedWarning, match="1 fits failed"):
        search = unfitted.fit(ROWS)
    assert search.best_params_["a"] == 0.9
    assert np.isfinite(splits(search)[search.best_index_]).all()


def test_a_fold_that_nobody_can_score_is_left_out():
    def scoring(model, X, y=None):
        return np.nan if 0 in numbers(X) else model.score(X)

    with pytest.warns(UserWarning, match="On fold 0") as caught:
        search = race(Peak(), PLANE, scoring=scoring).fit(ROWS)
    assert len([each for each in caught if "On fold" in str(each.message)]) == 1
    assert np.hypot(search.best_params_["a"] - 0.3, search.best_params_["b"] - 0.7) < 0.07
    assert np.isfinite(search.best_score_)


def test_the_error_that_all_failed_is_the_usual_one():
    with pytest.raises(ValueError, match=r"(?s)All the \d+ fits failed.*too small"):
        race(Peak(fails_without=-1), {"a": Real(0, 0.4)}, n_iter=5).fit(ROWS)


@pytest.mark.parametrize(
    "options", [{"refit": lambda results: 3}, {"refit": "other", "target_metric": "score"}]
)
def test_where_another_rule_chooses_the_best_all_folds_are_run(options):
    scoring = {"score": lambda model, X: model.score(X), "other": lambda model, X: model.a}
    search = race(Peak(), PLANE, n_iter=6, scoring=scoring, **{"target_metric": "score", **options})
    assert set(search.fit(ROWS).cv_results_["scored_on"]) == {"all folds"}


def test_other_metrics_rank_whole_rows_first():
    scoring = {"score": lambda model, X: model.score(X), "other": lambda model, X: model.a}
    results = race(Peak(), PLANE, scoring=scoring, refit="score").fit(ROWS).cv_results_
    assert results["scored_on"][results["rank_test_other"].argmin()] == "all folds"


def test_ctrl_c_leaves_what_was_scored(notes):
    def scoring(model, X):
        if len(notes) == 12:
            raise KeyboardInterrupt
        return model.score(X)

    search = race(Peak(), PLANE, scoring=scoring)
    with pytest.raises(KeyboardInterrupt):
        search.fit(ROWS)
    assert np.isfinite(splits(search)).sum() == 11
    assert search.best_params_ in search.cv_results_["params"]
    assert not search.optimizer_.pending


def test_verbose_and_callbacks_follow_every_fit_and_a_callback_can_stop_it(notes, capsys):
    listener = listen(batches=3)
    search = race(Peak(), PLANE, n_iter=None, timeout=1e6, verbose=2).set_callbacks(listener)
    search.fit(ROWS)
    printed, count = capsys.readouterr().out, len(search.cv_results_["params"])
    assert printed.count("[CV] END") == len(notes) - 1
    assert f"Best score of {count} candidates: {search.best_score_:.6g}" in printed
    assert listener.ended.count("candidate-split-evaluation") == len(notes) - 1
    assert sorted(listener.begun) == sorted(listener.ended)
    assert count <= 3
    assert search.cv_results_["scored_on"][search.best_index_] == "all folds"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # the checks' odd data make the estimators warn
@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (Ridge(), {"race": True, "ensemble": True}),
        (LogisticRegression(), {"race": True}),
        (LogisticRegression(), {"ensemble": True, "timeout": 1e3}),
    ],
)
def test_estimator_checks(estimator, options):
    excused = {"check_supervised_y_2d": "RandomizedSearchCV fails it too"}
    checked = RBFSearchCV(estimator, n_iter=2, cv=2, error_score="raise", random_state=0, **options)
    check_estimator(checked, expected_failed_checks=excused, on_skip=None)


# Samples


MANY = 60_000
RARE = (np.arange(MANY) % 2400 == 7).astype(int)


def test_samples_have_every_class_and_keep_a_frames_types(notes):
    kinds = pd.Categorical(np.where(np.arange(MANY) == 5, "rare", "usual"))
    frame = pd.DataFrame({"row": np.arange(MANY), "kind": kinds}).set_axis(np.arange(MANY)[::-1])
    search = race(Hungry(), {"a": range(8)}).fit(frame, RARE)
    assert min(len(labels) for _, _, labels in notes) < MANY / 4
    for _, rows, labels in notes:
        assert labels.sum() >= 10
        assert (rows.dtypes == frame.dtypes).all()
        assert (labels == RARE[rows["row"]]).all()
        assert rows["row"].is_monotonic_increasing
    assert search.best_params_ == {"a": 3}
    results = search.cv_results_
    sampled = np.array(["rows" in each for each in results["scored_on"]])
    assert sampled.sum() == 5
    assert np.isnan(splits(search)[sampled]).all()
    assert np.isfinite(results["mean_test_score"]).all()
    assert results["scored_on"][search.best_index_] == "all folds"


@pytest.mark.parametrize("strict", [False, True])
def test_a_sample_that_tells_nothing_drops_nobody(strict):
    estimator = Hungry(needs=MANY / 2, strict=strict)
    search = race(estimator, {"a": range(8)}, error_score="raise").fit(numbered(MANY), RARE)
    assert search.best_params_ == {"a": 3}
    assert not any("rows" in each for each in search.cv_results_["scored_on"])


@pytest.mark.parametrize("cv", [TimeSeriesSplit(4, gap=10), GroupKFold(3)])
def test_no_fit_mixes_rows_that_the_splitter_keeps_apart(notes, cv):
    rows, groups, pairs = numbered(MANY), np.arange(MANY) % 9, []

    def scoring(model, X, y=None):
        pairs.append((notes[-1][2], numbers(X)))
        return model.score(X)

    params = {"groups": groups} if isinstance(cv, GroupKFold) else {}
    race(Peak(), PLANE, n_iter=5, cv=cv, scoring=scoring).fit(rows, **params)
    folds = list(cv.split(rows, **params))
    assert min(len(train) for train, _ in pairs) < MANY / 4
    for train, test in pairs:
        assert any(np.isin(train, a).all() and np.isin(test, b).all() for a, b in folds)


def test_a_whole_fold_that_nobody_can_score_is_left_out_after_subsamples_too():
    def scoring(model, X, y=None):
        return np.nan if 0 in numbers(X) else model.score(X)

    with pytest.warns(UserWarning, match="On fold 0"):
        search = race(Peak(), PLANE, n_iter=8, scoring=scoring).fit(numbered(MANY))
    assert any("rows" in each for each in search.cv_results_["scored_on"])
    assert search.cv_results_["scored_on"][search.best_index_] == "all folds"
    assert search.best_score_ == pytest.approx(splits(search)[search.best_index_, 1:].mean())


def test_a_callback_that_stops_a_race_while_it_times_subsamples_leaves_a_model():
    listener = listen(batches=1)
    search = race(Peak(), PLANE, timeout=1e3).set_callbacks(listener).fit(numbered(MANY))
    assert len(search.cv_results_["params"]) == 1
    assert search.best_estimator_.fitted_


# Pipelines


def chain(last):
    return Pipeline([("first", Counted("first")), ("second", Counted("second")), ("last", last)])


def count(notes, name):
    return sum(note[0] == name for note in notes)


@pytest.mark.parametrize("scoring", [None, "f1_macro"])
def test_unchanged_steps_are_fitted_once_per_fold(notes, scoring):
    space = {"second__factor": Real(0.5, 2), "last__C": Real(0.01, 10, log=True)}
    search = race(chain(SVC()), space, n_iter=8, scoring=scoring).fit(X, y)
    assert count(notes, "first") == 5 + 1
    assert count(notes, "second") == np.isfinite(splits(search)).sum() + 1
    assert_rows_are_true(search, X, y)


def test_a_scorer_that_may_look_inside_a_pipeline_gets_plain_fits(notes):
    search = race(chain(SVC()), {"last__C": [1, 2]}, scoring=lambda model, X, y: len(model))
    assert search.fit(X, y).best_score_ == 3
    assert count(notes, "first") == 2 * 5 + 1


def test_steps_that_do_not_fit_in_memory_are_fitted_each_time(notes):
    search = race(chain(SVC()), {"last__C": Real(0.01, 10, log=True)}, n_iter=8)
    with_spare_bytes(search, 4 * X.nbytes).fit(X, y)
    ran = np.isfinite(splits(search))
    assert count(notes, "first") == 1 + ran[:, 1:].sum() + 1
    assert_rows_are_true(search, X, y)


@pytest.mark.filterwarnings("ignore:.*sample_weight", "ignore:.*(shuffle|random_state)")
def test_steps_that_use_weights_or_the_target_or_work_in_place_give_the_plain_scores():
    X, y = make_classification(150, 6, random_state=0)
    weights = np.random.default_rng(0).random(150)
    pipeline = make_pipeline(StandardScaler(), SelectKBest(k=4), Ridge(copy_X=False))
    params = {"standardscaler__sample_weight": weights, "ridge__sample_weight": weights**2}
    search = race(pipeline, {"ridge__alpha": Real(0.1, 100)}, n_iter=6).fit(X, y, **params)
    assert_rows_are_true(search, X, y, **params)

    # Its training rows are not transformed as others are.
    encoder = make_pipeline(TargetEncoder(shuffle=False), DecisionTreeClassifier(random_state=0))
    space = {"decisiontreeclassifier__max_depth": [2, 3]}
    search = race(encoder, space, return_train_score=True).fit(X.round(), y)
    true = cross_validate(search.best_estimator_, X.round(), y, return_train_score=True)
    assert list(splits(search, "train_score")[search.best_index_]) == list(true["train_score"])
    assert_rows_are_true(search, X.round(), y)


def test_several_metrics_behind_a_step_that_works_in_place_give_the_plain_scores():
    pipeline = make_pipeline(StandardScaler(copy=False), LogisticRegression())
    scoring = ["accuracy", "neg_log_loss"]
    search = race(pipeline, {}, scoring=scoring, refit="accuracy").fit(X, y)
    true = cross_validate(pipeline, X, y, scoring=scoring)["test_neg_log_loss"]
    np.testing.assert_allclose(splits(search, "test_neg_log_loss")[0], true)


def test_routed_metadata_reaches_each_step(notes):
    weights = np.arange(100.0)
    with config_context(enable_metadata_routing=True):
        step = Counted().set_fit_request(sample_weight=True)
        ridge = Ridge().set_fit_request(sample_weight=False)
        scorer = make_scorer(r2_score).set_score_request(sample_weight=False)
        search = race(make_pipeline(step, ridge), {"ridge__alpha": [1, 2]}, scoring=scorer)
        search.fit(ROWS, ROWS[:, 1], sample_weight=weights)
    assert all(list(rows) == list(given) for _, rows, given in notes)


def test_a_step_that_fails_is_reported_as_the_candidates_failure():
    pipeline = make_pipeline(SelectKBest(k=-1), SVC())
    with pytest.raises(ValueError, match=r"(?s)fits failed.*'k' parameter"):
        race(pipeline, {"svc__C": [1, 2]}).fit(X, y)


@pytest.mark.slow
def test_a_race_with_an_ensemble_runs_on_a_dask_cluster(on_dask):
    pipeline = make_pipeline(StandardScaler(), LogisticRegression())
    search = race(pipeline, n_iter=5, ensemble=True, scoring="neg_log_loss")
    on_cluster = on_dask(lambda: clone(search).set_params(n_jobs=-1).fit(X, y))
    assert on_cluster.best_params_ == search.fit(X, y).best_params_
    np.testing.assert_allclose(on_cluster.predict_proba(X), search.predict_proba(X))
