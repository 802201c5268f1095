import pickle
import pickletools
import warnings

import numpy as np
import optuna
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse, stats
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier, is_regressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_diabetes, load_iris, make_classification
from sklearn.exceptions import FitFailedWarning, NotFittedError, UndefinedMetricWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer, mean_squared_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    cross_val_predict,
    cross_val_score,
)
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from rbfsearch import Categorical, Integer, RBFSearchCV, Real

X, y = load_iris(return_X_y=True)
TREE = DecisionTreeClassifier(random_state=0)
DEPTHS = {"max_depth": [1, 2, 3, 4]}
PLANE = {"a": Real(0, 1), "b": Real(0, 1)}


class Bowl(BaseEstimator):
    """Scores best at (0.3, 0.7) whatever the data, and cannot be fitted beyond `a = limit`."""

    def __init__(self, a=0.0, b=0.0, c=None, limit=np.inf):
        self.a, self.b, self.c, self.limit = a, b, c, limit

    def fit(self, X, y=None):
        if self.a > self.limit:
            raise ArithmeticError("a is too large")
        self.fitted_ = True
        return self

    def score(self, X, y=None):
        return -((self.a - 0.3) ** 2) - (self.b - 0.7) ** 2


def search(estimator, space=None, **options):
    return RBFSearchCV(estimator, space, **{"cv": 2, "random_state": 0, **options})


def fit_with_failures(unfitted, X=X, y=y):
    """Fit, and check that failures are reported once, as RandomizedSearchCV reports them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unfitted.fit(X, y)
    messages = [str(warning.message) for warning in caught]
    assert [warning.category for warning in caught].count(FitFailedWarning) == 1
    assert sum("test scores are non-finite" in message for message in messages) <= 2
    return unfitted, messages[0]


def assert_same_results(ours, theirs):
    """The same table, but for the order of rows and the times."""
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    order = [theirs.cv_results_["params"].index(row) for row in ours.cv_results_["params"]]
    assert len(order) == len(theirs.cv_results_["params"])
    for key, column in ours.cv_results_.items():
        if "_test_" in key or "_train_" in key:
            np.testing.assert_allclose(column, theirs.cv_results_[key][order], err_msg=key)


# The search itself


def test_closes_in_on_the_best_score():
    fitted = search(Bowl(), PLANE).fit(X)
    assert len(fitted.cv_results_["params"]) == 30
    assert fitted.best_score_ > -1e-3
    assert fitted.optimizer_.best_params == fitted.best_params_
    assert list(fitted.optimizer_.history()["value"]) == list(fitted.cv_results_["mean_test_score"])
    assert fitted.search_space_ == PLANE


@pytest.mark.parametrize("strategy", ["msrsm", "gutmann"])
def test_strategy_changes_the_candidates(strategy):
    default, other = (search(Bowl(), PLANE, n_iter=10, strategy=s) for s in ("auto", strategy))
    assert default.fit(X).cv_results_["params"] != other.fit(X).cv_results_["params"]


@pytest.mark.parametrize("batch_size", [1, 3, 10])
def test_a_spent_space_gives_the_results_of_a_grid_search(batch_size):
    ours = search(TREE, DEPTHS, return_train_score=True, batch_size=batch_size).fit(X, y)
    theirs = GridSearchCV(TREE, DEPTHS, cv=2, return_train_score=True).fit(X, y)
    assert_same_results(ours, theirs)
    assert ours.best_score_ == theirs.best_score_


def test_shares_the_arguments_and_attributes_of_randomized_search():
    ours, theirs = RBFSearchCV(TREE, DEPTHS, n_iter=2), RandomizedSearchCV(TREE, DEPTHS, n_iter=2)
    assert theirs.get_params().items() <= ours.get_params().items()
    assert set(vars(ours.fit(X, y))) >= set(vars(theirs.fit(X, y)))


def test_prints_only_when_verbose(capsys):
    search(TREE, DEPTHS).fit(X, y)
    assert capsys.readouterr() == ("", "")
    fitted = search(TREE, DEPTHS, verbose=2).fit(X, y)
    printed = capsys.readouterr().out
    assert printed.count("[CV] END") == 8
    assert f"4/30 candidates: {fitted.best_score_:.6g}" in printed


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ({"verbose": 3}, "[CV 2/2] END max_depth=1; score=0.667 total time="),
        ({"verbose": 3, "return_train_score": True}, "; score=(train=0.667, test=0.667) total"),
        ({"verbose": 3, "scoring": ["accuracy"], "refit": False}, "; accuracy: (test=0.667) total"),
        ({"verbose": 10}, "[CV 1/2; 1/30] START max_depth=1"),
    ],
)
def test_higher_levels_of_verbose_show_scores_and_starts(options, line, capsys):
    search(TREE, {"max_depth": [1]}, **options).fit(X, y)
    assert line in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_iter": 0}, "n_iter"),
        ({"batch_size": 0}, "batch_size"),
        ({"batch_size": "all"}, "batch_size"),
        ({"timeout": -1}, "timeout"),
        ({"timeout": np.nan}, "timeout"),
        ({"strategy": "best"}, "strategy"),
        ({"cv": iter([])}, "no splits"),
        ({"target_metric": "f1"}, "target_metric='f1'"),
        ({"initial_params": [0.5]}, "initial_params holds 0.5"),
        ({"initial_params": {"z": 1}}, "Invalid parameter 'z'"),
        ({"initial_params": [{"a": 0}, {"a": 1}], "n_iter": 1}, "n_iter=1"),
        ({"param_distributions": []}, "one dict or more"),
        ({"param_distributions": ["a"]}, "list of dicts"),
        ({"param_distributions": {"z": [1, 2]}}, "Invalid parameter 'z'"),
        ({"param_distributions": {"a": 0.5}}, "'a' got 0.5"),
        ({"param_distributions": [PLANE, {"a": Real(1, 0)}]}, "'a' has low=1"),
    ],
)
def test_bad_arguments_are_named_and_leave_the_search_unfitted(options, message):
    unfitted = search(Bowl(), PLANE).set_params(**options)
    with pytest.raises((TypeError, ValueError), match=message):
        unfitted.fit(X)
    with pytest.raises(NotFittedError):
        unfitted.score(X)


# Failures


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_failing_candidate_becomes_a_nan_row(batch_size):
    unfitted = search(
        PLSRegression(),
        {"n_components": Integer(1, 40)},
        n_iter=15,
        initial_params={"n_components": 40},
        batch_size=batch_size,
    )
    fitted, message = fit_with_failures(unfitted, *load_diabetes(return_X_y=True))
    failed = np.isnan(fitted.cv_results_["mean_test_score"])
    assert list(failed) == [row["n_components"] > 10 for row in fitted.cv_results_["params"]]
    assert f"{2 * failed.sum()} fits failed out of a total of 30" in message
    assert "upper bound is 10. Got 40" in message
    assert fitted.best_params_["n_components"] <= 10


def test_error_score_raise_shows_the_original_error():
    with pytest.raises(ArithmeticError, match="a is too large"):
        search(Bowl(limit=-1), PLANE, error_score="raise").fit(X)


def test_the_error_that_all_failed_comes_after_the_whole_search():
    with pytest.raises(ValueError, match=r"(?s)All the 14 fits failed.*14 fits.*a is too large"):
        search(Bowl(limit=-1), PLANE, n_iter=7).fit(X)


@pytest.mark.parametrize("first", [-10, 1])
def test_nan_ranks_last_wherever_it_comes(first):
    depths = [first, 3, 10, -9 - first]
    options = {"cv": 2, "return_train_score": True}
    starts = [{"max_depth": depth} for depth in depths]
    ours, _ = fit_with_failures(
        search(TREE, {"max_depth": depths}, initial_params=starts, **options)
    )
    theirs, _ = fit_with_failures(
        RandomizedSearchCV(TREE, {"max_depth": depths}, n_iter=4, **options)
    )
    assert_same_results(ours, theirs)
    assert ours.cv_results_["params"] == starts
    assert ours.cv_results_["rank_test_score"][depths.index(-10)] == 4
    assert ours.best_params_ == starts[ours.best_index_]
    assert ours.best_score_ == np.nanmax(ours.cv_results_["mean_test_score"])


def test_a_numeric_error_score_is_reported_but_not_chased():
    unfitted = search(Bowl(limit=0.6), PLANE, n_iter=5, error_score=7, initial_params={"a": 1.0})
    fitted, _ = fit_with_failures(unfitted.set_params(refit=False))
    assert fitted.cv_results_["mean_test_score"][0] == 7
    assert fitted.optimizer_.history()["state"][0] == "failed"


def test_a_scorer_that_always_gives_nan_ends_as_in_randomized_search():
    with pytest.warns(UserWarning, match="non-finite"):
        fitted = search(Bowl(), PLANE, n_iter=4, scoring=lambda *_: np.nan).fit(X, y)
    assert np.isnan(fitted.best_score_)


# Metrics


def low_and_high(estimator, X, y):
    return {"low": -estimator.a, "high": estimator.a}


METRICS = {"low": lambda e, X, y: -e.a, "high": lambda e, X, y: e.a}


@pytest.mark.parametrize("scoring", [METRICS, low_and_high])
@pytest.mark.parametrize(
    ("options", "target"),
    [
        ({"refit": "high"}, "high"),
        ({"refit": "high", "target_metric": "low"}, "low"),
        ({"refit": False, "target_metric": "high"}, "high"),
        ({"refit": lambda results: 2, "target_metric": "low"}, "low"),
    ],
)
def test_the_named_metric_drives_the_search(scoring, options, target):
    fitted = search(Bowl(), PLANE, n_iter=5, scoring=scoring, **options).fit(X, y)
    results = fitted.cv_results_
    assert list(results["mean_test_low"]) == list(-results["mean_test_high"])
    assert list(fitted.optimizer_.history()["value"]) == list(results[f"mean_test_{target}"])
    if callable(options["refit"]):
        assert fitted.best_estimator_.a == results["params"][2]["a"]


@pytest.mark.parametrize("scoring", [METRICS, low_and_high])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refit": False}, r"Set target_metric to one of \['low', 'high'\]"),
        ({"refit": lambda results: 0}, "Set target_metric"),
        ({"refit": "low", "target_metric": "middle"}, "'middle'"),
        ({"refit": True}, "refit must be set"),
    ],
)
def test_an_unclear_target_is_an_error(scoring, options, message):
    with pytest.raises(ValueError, match=message):
        search(Bowl(), PLANE, scoring=scoring, **options).fit(X, y)


def test_several_metrics_agree_with_a_grid_search():
    options = {"cv": 2, "scoring": ["accuracy", "f1_macro"], "refit": "f1_macro"}
    ours, theirs = search(TREE, DEPTHS, **options), GridSearchCV(TREE, DEPTHS, **options)
    assert_same_results(ours.fit(X, y), theirs.fit(X, y))
    assert ours.best_score_ == theirs.best_score_ == ours.optimizer_.best_value


@pytest.mark.parametrize("scoring", [METRICS, low_and_high])
def test_a_first_failure_is_nan_under_every_metric(scoring):
    options = {"scoring": scoring, "refit": "low", "return_train_score": True}
    starts = [{"a": 1.0}, {"a": 0.5}]
    fitted, _ = fit_with_failures(
        search(Bowl(limit=0.6), PLANE, n_iter=3, initial_params=starts, **options)
    )
    for key in ("mean_test_low", "mean_test_high", "mean_train_high"):
        assert list(np.isnan(fitted.cv_results_[key][:2])) == [True, False]


# Spaces


def values_tried(spec, n_iter=8):
    rows = search(Bowl(), {"c": spec}, n_iter=n_iter).fit(X).cv_results_["params"]
    return [row["c"] for row in rows]


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ([250, 500], {250, 500}),
        ((250, 500), {250, 500}),
        (np.array([1, 1, 2]), {1, 2}),
        (range(3), {0, 1, 2}),
        ([None, "sqrt", (5, 3)], {None, "sqrt", (5, 3)}),
        (stats.randint(1, 4), {1, 2, 3}),
        ((1, 4, "uniform"), {1, 2, 3, 4}),
        (optuna.distributions.IntDistribution(2, 6, step=2), {2, 4, 6}),
    ],
)
def test_discrete_spaces_are_read_as_their_libraries_read_them(spec, expected):
    tried = values_tried(spec)
    assert set(tried) == expected
    assert len(tried) == len(expected)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (stats.loguniform(1, 100), Real(1, 100, log=True)),
        (stats.uniform(2, 3), Real(2, 5)),
        ((1e-3, 1e3, "log-uniform"), Real(1e-3, 1e3, log=True)),
    ],
)
def test_continuous_spaces_are_read_as_their_libraries_read_them(spec, expected):
    fitted = search(Bowl(), {"c": spec}, n_iter=4).fit(X)
    assert fitted.search_space_ == {"c": expected}
    assert all(expected.low <= value <= expected.high for value in fitted.cv_results_["param_c"])


def test_an_unbounded_distribution_gives_finite_values():
    assert all(0 < value < np.inf for value in values_tried(stats.expon(scale=100)))


def test_a_distribution_without_quantiles_is_named():
    class Dice:
        def rvs(self, random_state=None):
            return 4

    with pytest.raises(TypeError, match=r"'c' got .*Dice"):
        values_tried(Dice())


def test_a_list_of_spaces_shares_one_budget():
    spaces = [
        {"kernel": ["linear"], "C": stats.loguniform(0.01, 1)},
        {"kernel": ["rbf"], "C": stats.loguniform(2, 100), "gamma": stats.loguniform(0.01, 1)},
    ]
    results = search(SVC(), spaces, n_iter=13, batch_size=4).fit(X, y).cv_results_
    linear = results["param_kernel"] == "linear"
    assert 0 < linear.sum() < len(linear) == 13
    assert list(results["param_gamma"].mask) == list(linear) == list(results["param_C"] <= 1)


def test_branches_keep_their_conditions_and_may_be_empty():
    spaces = [{}, {"a": [0, 1], "b": Categorical([2, 3], when={"a": [1]})}]
    rows = search(Bowl(), spaces, initial_params={"a": 1, "b": 3}).fit(X).cv_results_["params"]
    assert rows[0] == {"a": 1, "b": 3}
    assert sorted(rows[1:], key=len) == [{}, {"a": 0}, {"a": 1, "b": 2}]


def test_counts_beside_spaces_are_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="share n_iter"):
        fitted = search(Bowl(), [(PLANE, 40), ({"c": [1]}, 10)], n_iter=3).fit(X)
    assert len(fitted.cv_results_["params"]) == 3


def test_estimators_are_choices_and_survive_cloning():
    svc = SVC()
    space = {"model": [TREE, svc], "model__C": Categorical([1, 2], when={"model": [svc]})}
    fitted = clone(search(Pipeline([("model", TREE)]), space)).fit(X, y)
    assert sorted(map(len, fitted.cv_results_["params"])) == [1, 2, 2]
    assert not any(hasattr(row["model"], "classes_") for row in fitted.cv_results_["params"])


# Data, folds and metadata


class Recorder(RegressorMixin, BaseEstimator):
    """Notes what each fit is given. The first column of X must number the rows."""

    def __init__(self, a=0.0, record=None):
        self.a, self.record = a, record

    def fit(self, X, y, sample_weight=None, flavor=None):
        self.record((X[:, 0].astype(int), sample_weight, flavor))
        self.fitted_ = True
        return self

    def predict(self, X):
        return self.a * X[:, 0]


ROWS = np.arange(24.0)


def recorded_fits(cv, n_iter, **params):
    fits = []
    estimator = Recorder(record=lambda fit: fits.append(fit))  # noqa: PLW0108 (clone copies methods)
    scoring = make_scorer(mean_squared_error, greater_is_better=False)
    unfitted = search(estimator, {"a": Real(0, 2)}, n_iter=n_iter, cv=cv, scoring=scoring)
    unfitted.fit(ROWS[:, None], ROWS, **params)
    assert unfitted.cv is cv
    return fits


def test_weights_groups_and_keywords_reach_their_places():
    groups = ROWS % 6
    *fits, refit = recorded_fits(
        GroupKFold(3), 3, sample_weight=ROWS + 1, groups=groups, flavor="x"
    )
    assert len(fits) == 9
    assert len(refit[0]) == 24
    assert all(len(set(groups[rows])) == 4 for rows, _, _ in fits)
    for rows, weights, flavor in [*fits, refit]:
        assert list(weights) == list(rows + 1)
        assert flavor == "x"


@pytest.mark.parametrize(
    "make_cv",
    [
        lambda: KFold(3, shuffle=True),
        lambda: KFold(3, shuffle=True, random_state=np.random.RandomState(0)),
        lambda: KFold(3, shuffle=True).split(ROWS),
        lambda: list(KFold(3, shuffle=True).split(ROWS)),
    ],
)
def test_every_candidate_sees_the_same_folds(make_cv):
    trains = [tuple(rows) for rows, _, _ in recorded_fits(make_cv(), 15)[:-1]]
    assert trains == trains[:3] * 15


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_metadata_is_routed_as_in_randomized_search(n_jobs):
    weights, groups = np.random.default_rng(0).random(len(y)), np.arange(len(y)) % 5
    with config_context(enable_metadata_routing=True):
        tree = clone(TREE).set_fit_request(sample_weight=False)
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight=True)
        options = {"scoring": scorer, "cv": GroupKFold(2), "n_iter": 4}
        ours = search(tree, DEPTHS, n_jobs=n_jobs, **options)
        theirs = RandomizedSearchCV(tree, DEPTHS, **options)
        for each in (ours, theirs):
            each.fit(X, y, sample_weight=weights, groups=groups)
    assert_same_results(ours, theirs)
    assert ours.best_estimator_.tree_.weighted_n_node_samples[0] == len(y)


@pytest.mark.parametrize("scoring", [None, "f1_macro", ["accuracy", "f1_macro"]])
def test_weights_reach_the_scorers_as_in_a_grid_search(scoring):
    weights = np.random.default_rng(0).random(len(y)) ** 4
    options = {"cv": 2, "scoring": scoring, "refit": "accuracy", "return_train_score": True}
    ours, theirs = search(TREE, DEPTHS, **options), GridSearchCV(TREE, DEPTHS, **options)
    assert_same_results(*(each.fit(X, y, sample_weight=weights) for each in (ours, theirs)))
    assert repr(ours.scorer_) == repr(theirs.scorer_)
    assert ours.score(X, y) == theirs.score(X, y)


def test_a_precomputed_kernel_is_cut_on_both_sides_by_masks_or_indices():
    svc, costs = SVC(kernel="precomputed"), {"C": [0.001, 1]}
    odd = np.arange(len(y)) % 2 == 1
    cv = [(odd, ~odd), (list(np.flatnonzero(~odd)), list(np.flatnonzero(odd)))]
    ours, theirs = search(svc, costs, cv=cv), GridSearchCV(svc, costs, cv=cv)
    assert_same_results(ours.fit(X @ X.T, y), theirs.fit(X @ X.T, y))
    with pytest.raises(ValueError, match="square"):
        ours.fit(X, y)


def test_columns_have_the_types_of_a_grid_search():
    spaces = [{"a": [0, 1], "c": [None, "x", (1, 2)]}, {"b": [0.5, 1], "limit": [True]}]
    ours, theirs = search(Bowl(), spaces).fit(X), GridSearchCV(Bowl(), spaces, cv=2).fit(X)
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for key in ours.cv_results_.keys() - {"params"}:
        mine, other = ours.cv_results_[key], theirs.cv_results_[key]
        assert (type(mine), mine.dtype, mine.shape) == (type(other), other.dtype, other.shape), key


def test_a_scorer_that_gives_no_number_is_an_error_and_its_other_warnings_are_shown():
    with pytest.raises(ValueError, match="scoring must return a number, got good"):
        search(Bowl(), PLANE, scoring=lambda *_: "good").fit(X, y)
    with pytest.warns(UndefinedMetricWarning, match="Precision"):
        search(TREE, {"max_depth": [1]}, scoring="precision_macro").fit(X, y)


def test_frames_and_sparse_matrices_score_as_arrays_do():
    frame = pd.DataFrame(X, columns=list("abcd"), index=np.arange(len(X))[::-1])
    fits = [
        search(TREE, DEPTHS).fit(data, labels)
        for data, labels in [(X, y), (sparse.csr_array(X), y), (frame, pd.Series(y, frame.index))]
    ]
    assert fits[0].best_score_ == fits[1].best_score_ == fits[2].best_score_
    assert list(fits[2].feature_names_in_) == list("abcd")


def test_needs_no_target():
    fitted = search(KernelDensity(), {"bandwidth": Real(0.01, 10, log=True)}, n_iter=4).fit(X)
    assert fitted.score_samples(X).shape == (len(X),)


# Being an estimator


def test_a_second_fit_forgets_the_first():
    used = search(SVC(), n_iter=6, initial_params=[{"C": 2.0}])
    before = repr(used)
    used.fit(X[::2] * 10, y[::2]).fit(X, y)
    assert used.cv_results_["params"] == clone(used).fit(X, y).cv_results_["params"]
    assert repr(used) == before


def test_random_state_is_a_seed_or_a_generator_and_never_the_global_one():
    def rows(state):
        return search(Bowl(), PLANE, n_iter=4, random_state=state).fit(X).cv_results_["params"]

    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert rows(np.random.RandomState(0)) == rows(np.random.RandomState(0))
    assert rows(1) != rows(2)
    assert rows(None) != rows(None)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_pickles_and_nests():
    X, y = make_classification(80, 5, random_state=0)
    unfitted = search(LogisticRegression(), n_iter=3)
    assert is_classifier(unfitted)
    assert is_regressor(search(Ridge()))
    assert cross_val_predict(unfitted, X, y, cv=2, method="predict_proba").shape == (80, 2)
    assert cross_val_score(unfitted, X, y, cv=2, scoring="roc_auc").min() > 0.7
    copy = pickle.loads(pickle.dumps(unfitted.fit(X, y)))
    np.testing.assert_array_equal(copy.predict_proba(X), unfitted.predict_proba(X))
    assert copy.optimizer_.ask() == unfitted.optimizer_.ask()


def test_a_pickle_names_no_internal_class_of_the_adapter():
    fitted = search(SVC(), n_iter=2, scoring=["accuracy"], refit="accuracy").fit(X, y)
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(fitted))}
    ours = {word for word in words if word.startswith("rbfsearch.adapters")}
    assert ours == {"rbfsearch.adapters.sklearn.search_cv"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # the checks' odd data make the estimators warn
@pytest.mark.parametrize(
    ("estimator", "space"),
    [(Ridge(), None), (LogisticRegression(), None), (LogisticRegression(), {"tol": [1e-4, 1e-3]})],
)
def test_estimator_checks(estimator, space):
    excused = {"check_supervised_y_2d": "RandomizedSearchCV fails it too"}
    checked = search(estimator, space, n_iter=2, error_score="raise")
    check_estimator(checked, expected_failed_checks=excused, on_skip=None)


# Starting, stopping and parallelism


def test_starting_candidates_come_first_and_keep_what_they_leave_out():
    starts = [{"a": 0.25, "b": 0.5}, {"a": 0.5}, {"a": 7.0}, {"c": "other"}]
    fitted = search(Bowl(b=0.125), PLANE, n_iter=6, batch_size=3, initial_params=starts).fit(X)
    assert fitted.cv_results_["params"][:4] == [starts[0], {"a": 0.5, "b": 0.125}, *starts[2:]]
    assert len(fitted.cv_results_["params"]) == 6
    assert fitted.optimizer_.n_told == 4  # two lie outside the space


@pytest.mark.parametrize("timeout", [0, 0.2])
def test_a_time_limit_ends_with_a_fitted_result(timeout):
    fitted = search(Bowl(), PLANE, n_iter=100_000, timeout=timeout).fit(X)
    assert 1 <= len(fitted.cv_results_["params"]) < 100_000
    assert fitted.best_estimator_.fitted_
    assert not fitted.optimizer_.pending


def listen(batches):
    """A callback that notes the tasks that begin and end, and asks to stop after some batches."""
    callback = pytest.importorskip("sklearn.callback")

    class Listener(callback.FitCallback):
        def __init__(self):
            self.begun, self.ended = [], []

        def on_fit_task_begin(self, estimator, context):
            self.begun.append(context.task_name)

        def on_fit_task_end(self, estimator, context):
            self.ended.append(context.task_name)
            return self.ended.count("batch") >= batches

    return Listener()


def test_a_callback_hears_of_every_fit_and_can_stop_the_search():
    listener = listen(batches=7)
    fitted = search(Bowl(), PLANE, n_iter=1000).set_callbacks(listener).fit(X)
    assert len(fitted.cv_results_["params"]) == 7
    assert fitted.best_estimator_.fitted_
    assert sorted(listener.begun) == sorted(listener.ended)
    assert listener.ended.count("candidate-split-evaluation") == 14


def test_a_callback_follows_the_candidates_into_their_own_fits_and_is_torn_down():
    callback = pytest.importorskip("sklearn.callback")
    heard = []

    class Follower(callback.AutoPropagatedCallback, callback.FitCallback):
        max_propagation_depth = 1

        def on_fit_task_begin(self, estimator, context, *, X=None):
            if context.source_task_name:
                heard.append((context.source_task_name, type(estimator), len(X)))

        def teardown(self, estimator, context):
            heard.append("teardown")

    model = Pipeline([("tree", TREE)])
    unfitted = search(model, {"tree__max_depth": [1]}).set_callbacks(Follower())
    unfitted.fit(X, y)
    on_folds = [("candidate-split-evaluation", Pipeline, 75)] * 2
    assert heard == [*on_folds, ("refit-with-best-params", Pipeline, 150), "teardown"]


@pytest.mark.parametrize(("n_jobs", "batches"), [(1, 12), (5, 4), (8, 3)])
def test_automatic_batches_fill_the_workers(n_jobs, batches):
    listener = listen(batches=np.inf)
    with parallel_config("threading"):
        unfitted = search(Bowl(), PLANE, n_iter=12, batch_size="auto", n_jobs=n_jobs)
        unfitted.set_callbacks(listener).fit(X)
    assert listener.ended.count("batch") == batches


def svc_candidates(**options):
    cv = KFold(2, shuffle=True, random_state=0).split(X)
    return search(SVC(), n_iter=8, batch_size=2, cv=cv, **options).fit(X, y).cv_results_["params"]


def test_workers_do_not_change_the_result():
    assert svc_candidates(n_jobs=2) == svc_candidates()


@pytest.mark.slow
def test_a_backend_that_returns_all_results_together_works_too():
    with parallel_config("multiprocessing"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        forked = svc_candidates(n_jobs=2)
    assert forked == svc_candidates()


@pytest.mark.slow
def test_runs_on_a_dask_cluster(on_dask):
    assert on_dask(lambda: svc_candidates(n_jobs=-1)) == svc_candidates()
