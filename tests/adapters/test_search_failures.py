"""What a search keeps when it is cut short, and what it makes of scores that are missing."""

import itertools
import signal
import threading
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.datasets import make_classification
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import TimeSeriesSplit, cross_validate
from sklearn.naive_bayes import GaussianNB

from rbfsearch import Real
from tests.adapters.test_search_cv import PLANE, Bowl, X, search, y


def warnings_of(unfitted, *data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        unfitted.fit(*data)
    assert {warning.filename for warning in caught} <= {__file__}
    return caught


# Cut short


def stopping_at(call, stop):
    """A scorer that calls `stop` at one of its calls, counted from 0."""
    calls = itertools.count()
    return lambda model, X, y: stop() if next(calls) == call else model.score(X)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def divide_by_zero(*_):
    return 1 / 0


def assert_holds(stopped, count):
    """The first `count` candidates of an unbroken search, and nothing to predict with."""
    whole = search(Bowl(), PLANE, n_iter=stopped.n_iter, batch_size=stopped.batch_size).fit(X, y)
    assert stopped.cv_results_["params"] == whole.cv_results_["params"][:count]
    scores = list(whole.cv_results_["mean_test_score"][:count])
    assert list(stopped.cv_results_["mean_test_score"]) == scores
    assert list(stopped.optimizer_.history()["value"]) == scores
    assert stopped.optimizer_.pending == []
    assert not hasattr(stopped, "best_estimator_")
    with pytest.raises(NotFittedError):
        stopped.score(X, y)


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize(
    ("stop", "error"), [(press_ctrl_c, KeyboardInterrupt), (divide_by_zero, ZeroDivisionError)]
)
def test_a_search_that_is_cut_short_keeps_its_finished_candidates(stop, error, batch_size):
    stopped = search(Bowl(), PLANE, n_iter=8, batch_size=batch_size, error_score="raise")
    with pytest.raises(error):
        stopped.set_params(scoring=stopping_at(13, stop)).fit(X, y)
    assert_holds(stopped, 6)
    assert stopped.best_params_ == stopped.optimizer_.best_params


def test_a_candidate_that_finished_behind_a_slow_one_is_kept(monkeypatch):
    seen = threading.Event()
    monkeypatch.setattr("builtins.print", lambda line: "END a=0.5" in line and seen.set())

    def scoring(model, X, y):
        return divide_by_zero(seen.wait(60)) if model.a == 0.25 else 1.0

    starts, fold = [{"a": 0.25}, {"a": 0.5}], [(np.arange(5), np.arange(5))]
    stopped = search(Bowl(), PLANE, initial_params=starts, batch_size=2, cv=fold, n_jobs=2)
    with parallel_config("threading"), pytest.raises(ZeroDivisionError):
        stopped.set_params(scoring=scoring, error_score="raise", verbose=2).fit(X, y)
    assert stopped.cv_results_["params"] == [{"a": 0.5, "b": 0.0}]


class SmallBowl(Bowl):
    def fit(self, X, y=None):
        if len(X) > 100:
            raise MemoryError
        return super().fit(X, y)


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"refit": divide_by_zero}, ZeroDivisionError),
        ({"refit": lambda results: 6}, IndexError),
        ({"refit": lambda results: 0.5}, TypeError),
        ({"estimator": SmallBowl()}, MemoryError),
    ],
)
def test_a_refit_that_raises_leaves_the_candidates_and_nothing_of_an_earlier_fit(changes, error):
    stopped = search(Bowl(), PLANE, n_iter=2, random_state=1).fit(X, y)
    with pytest.raises(error):
        stopped.set_params(n_iter=6, random_state=0, **changes).fit(X, y)
    assert_holds(stopped, 6)
    assert hasattr(stopped, "best_params_") == ("refit" not in changes)


def test_a_fit_that_finishes_no_candidate_leaves_the_earlier_fit():
    fitted = search(Bowl(), PLANE, n_iter=2).fit(X, y)
    table, model = fitted.cv_results_, fitted.best_estimator_
    with pytest.raises(KeyboardInterrupt):
        fitted.set_params(scoring=stopping_at(1, press_ctrl_c)).fit(X, y)
    assert fitted.cv_results_ is table
    assert fitted.best_estimator_ is model


def test_a_warning_that_is_an_error_loses_nothing():
    stopped = search(Bowl(limit=0.6), PLANE, n_iter=3, initial_params=[{"a": 1.0}, {"a": 0.0}])
    with warnings.catch_warnings(action="error"), pytest.raises(FitFailedWarning):
        stopped.fit(X, y)
    assert stopped.optimizer_.n_told == len(stopped.cv_results_["params"]) == 3


# Scorers that raise


def fragile(model, X, y):
    if model.a > 0.6:
        raise RuntimeError("no score here")
    return model.score(X) - 1


@pytest.mark.parametrize(
    ("scoring", "metric"),
    [
        (fragile, "score"),
        ({"loss": fragile, "a": lambda model, X, y: model.a}, "loss"),
        (lambda *arguments: {"loss": fragile(*arguments)}, "loss"),
    ],
)
def test_a_scorer_that_raises_is_a_failure_however_good_error_score_looks(scoring, metric):
    fitted = search(Bowl(), PLANE, n_iter=12, initial_params={"a": 1.0}, scoring=scoring)
    (warning,) = warnings_of(fitted.set_params(error_score=0, refit=metric), X, y)
    assert str(warning.message).startswith("Scoring failed")
    assert "RuntimeError: no score here" in str(warning.message)

    table = fitted.cv_results_
    raised = table["param_a"].data > 0.6
    assert list(fitted.optimizer_.history()["state"] == "failed") == list(raised)
    assert raised.sum() < 6
    assert list(table[f"mean_test_{metric}"] == 0) == list(raised)
    assert set(table[f"rank_test_{metric}"][raised]) == {13 - raised.sum()}
    assert fitted.best_params_ == fitted.optimizer_.best_params
    assert fitted.best_score_ == fitted.optimizer_.best_value


def test_only_the_target_metric_can_fail_a_candidate_and_its_score_may_equal_error_score():
    scoring = {"other": fragile, "zero": lambda *_: 0}
    fitted = search(Bowl(), PLANE, n_iter=3, initial_params={"a": 1.0}, scoring=scoring)
    with pytest.warns(UserWarning, match="Scoring failed"):
        fitted.set_params(error_score=0, refit="zero").fit(X, y)
    assert set(fitted.optimizer_.history()["state"]) == {"complete"}


def test_a_failed_fit_is_not_the_best_however_good_error_score_looks():
    starts = [{"a": 1.0}, {"a": 0.0}]
    fitted = search(Bowl(limit=0.6), PLANE, n_iter=2, initial_params=starts, error_score=0)
    with pytest.warns(FitFailedWarning):
        fitted.fit(X, y)
    assert (fitted.best_index_, fitted.best_estimator_.a) == (1, 0.0)


# Folds that nobody can score

FEATURES, LABELS = make_classification(100, 4, random_state=0)
SMOOTHING = {"var_smoothing": Real(1e-3, 1e3, log=True)}


def with_labels(rows, label):
    labels = LABELS.copy()
    labels[rows] = label
    return labels


@pytest.mark.parametrize("error_score", [np.nan, 0])
@pytest.mark.parametrize(
    ("labels", "scoring", "cv"),
    [
        (with_labels(slice(3), 2), "neg_log_loss", 5),
        (with_labels(slice(50, 75), 0), "roc_auc", TimeSeriesSplit(3)),
    ],
)
def test_a_fold_that_no_candidate_can_score_is_left_out(labels, scoring, cv, error_score):
    options = {"scoring": scoring, "cv": cv}
    fitted = search(GaussianNB(), SMOOTHING, n_iter=4, error_score=error_score, **options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", "The least populated class")
        fitted.fit(FEATURES, labels)
    with warnings.catch_warnings(action="ignore"):
        models = [GaussianNB(**params) for params in fitted.cv_results_["params"]]
        plain = np.array(
            [cross_validate(m, FEATURES, labels, **options)["test_score"] for m in models]
        )

    (warning,) = caught
    unscored = np.isnan(plain).all(axis=0)
    assert unscored.any()
    assert [f"fold {k} " in str(warning.message) for k in range(len(unscored))] == list(unscored)
    shown = np.transpose([fitted.cv_results_[f"split{k}_test_score"] for k in range(len(unscored))])
    # The area under the curve is NaN of itself, which error_score does not replace.
    filler = error_score if scoring == "neg_log_loss" else np.nan
    np.testing.assert_array_equal(shown, np.where(np.isnan(plain), filler, plain))
    means = plain[:, ~unscored].mean(axis=1)
    assert fitted.cv_results_["mean_test_score"] == pytest.approx(means)
    assert list(fitted.optimizer_.history()["value"]) == pytest.approx(means)
    assert (fitted.best_index_, fitted.best_score_) == (means.argmax(), pytest.approx(means.max()))


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_a_scorer_on_any_thread_warns_once_of_a_fold_and_keeps_its_other_warnings(backend):
    def scoring(model, X, y):
        warnings.warn("the scorer's own", FutureWarning, stacklevel=1)
        return roc_auc_score(y, model.predict_proba(X)[:, 1])

    fitted = search(GaussianNB(), SMOOTHING, n_iter=4, scoring=scoring, cv=TimeSeriesSplit(3))
    with parallel_config(backend):
        caught = warnings_of(fitted.set_params(n_jobs=2), FEATURES, with_labels(slice(50, 75), 0))
    (ours,) = (str(each.message) for each in caught if each.category is not FutureWarning)
    assert "fold 1 " in ours
    assert "Only one class" in ours
    assert len(caught) > 1


def test_a_fold_that_no_candidate_can_be_fitted_to_is_left_out():
    fitted = search(LogisticRegression(), n_iter=3, cv=TimeSeriesSplit(3))
    failed, left_out = warnings_of(fitted, FEATURES, with_labels(slice(25), 0))
    assert failed.category is FitFailedWarning
    assert "fold 0 " in str(left_out.message)
    assert fitted.best_score_ == fitted.optimizer_.best_value > 0.5


def test_each_metric_leaves_out_its_own_folds():
    options = {"scoring": ["accuracy", "roc_auc"], "refit": "accuracy", "cv": TimeSeriesSplit(3)}
    fitted = search(GaussianNB(), SMOOTHING, n_iter=2, **options)
    (warning,) = warnings_of(fitted, FEATURES, with_labels(slice(50, 75), 0))
    assert "split1_test_roc_auc" in str(warning.message)
    for metric, folds in {"accuracy": [0, 1, 2], "roc_auc": [0, 2]}.items():
        splits = [fitted.cv_results_[f"split{k}_test_{metric}"] for k in folds]
        assert fitted.cv_results_[f"mean_test_{metric}"] == pytest.approx(np.mean(splits, axis=0))


@pytest.mark.parametrize("batch_size", [1, 2])
def test_a_fold_counts_for_all_once_one_candidate_can_score_it(batch_size):
    def scoring(model, X, y):
        return np.nan if model.a > 0.6 and len(X) == 1 else model.a

    cv = [([0], [1]), ([0], [1, 2])]
    starts = [{"a": 1.0}, {"a": 0.9}, {"a": 0.5}]
    fitted = search(Bowl(), PLANE, n_iter=8, initial_params=starts, scoring=scoring, cv=cv)
    (warning,) = warnings_of(fitted.set_params(batch_size=batch_size), X, y)
    assert "non-finite" in str(warning.message)
    means, history = fitted.cv_results_["mean_test_score"], fitted.optimizer_.history()
    assert list(np.isnan(means)) == list(history["param_a"] > 0.6)
    np.testing.assert_array_equal(history["value"], means)
    assert 0.5 <= fitted.best_params_["a"] <= 0.6
