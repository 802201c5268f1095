"""`timeout` covers all of `fit`. The clock here is moved only by the estimator."""

import numpy as np
import pytest

from rbfsearch import RBFSearchCV, Real
from tests.adapters.spies import NOW, Peak, notes, now, numbered  # noqa: F401

PLANE = {"a": Real(0, 1), "b": Real(0, 1)}
X = numbered(100)


def timed(estimator, space=PLANE, X=X, **options):
    return RBFSearchCV(estimator, space, **{"n_iter": None, "random_state": 0, **options}).fit(X)


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("timeout", [2.5, 3.2, 7.7, 20])
def test_the_refit_is_within_the_limit_and_the_time_is_used(now, race, batch_size, timeout):
    search = timed(Peak(per_row=0.0025), timeout=timeout, batch_size=batch_size, race=race)
    assert timeout - 1.5 < now[0] <= 1.05 * timeout  # A candidate takes 1 s, and the refit 0.25.
    assert search.refit_time_ == pytest.approx(0.25)
    assert np.isfinite(
        [search.cv_results_[f"split{k}_test_score"][search.best_index_] for k in range(5)]
    ).all()
    assert not search.optimizer_.pending


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_candidates_of_very_different_cost_keep_the_limit(now, race, seed):
    space = PLANE | {"cost": Real(1, 100, log=True)}
    search = timed(Peak(per_row=1e-4, power=1.2), space, timeout=30, race=race, random_state=seed)
    assert 24 < now[0] <= 30
    assert len(search.cv_results_["params"]) > 4


def test_a_candidate_that_turns_out_too_slow_is_given_up_and_leaves_no_row(now):
    starts = [{"cost": 1.0}, {"cost": 8.0, "a": 0.3}]
    search = timed(Peak(per_row=0.001), timeout=3, initial_params=starts)
    assert now[0] <= 3
    assert starts[1] not in search.cv_results_["params"]
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_time_is_kept_for_whichever_candidate_a_callable_may_refit(now):
    def slowest(results):
        return int(np.argmax(results["mean_fit_time"]))

    starts = [{"cost": 20.0, "a": 1.0}]
    search = timed(Peak(per_row=2e-4), timeout=5, initial_params=starts, refit=slowest)
    assert search.best_estimator_.cost == 20
    assert len(search.cv_results_["params"]) > 1
    assert now[0] <= 5


def test_without_a_refit_its_time_goes_to_candidates(now):
    counts = [
        len(timed(Peak(per_row=0.0025), timeout=3.1, refit=refit).cv_results_["params"])
        for refit in (True, False)
    ]
    assert counts == [2, 3]


@pytest.mark.parametrize("power", [1, 2])
def test_a_race_on_many_rows_keeps_a_limit_that_one_cross_validation_would_break(now, notes, power):
    rows = 64_000
    search = timed(
        Peak(per_row=20 / rows**power, power=power), X=numbered(rows), timeout=60, race=True
    )
    assert now[0] <= 63
    assert len(notes[0][2]) == 2000
    assert len(notes[-1][2]) == rows
    assert len(search.cv_results_["params"]) > 4
    assert search.cv_results_["rank_test_score"][search.best_index_] == 1


@pytest.mark.parametrize("race", [False, True])
def test_seconds_steer_nothing_without_a_limit(now, race):
    def rows(per_row):
        estimator = Peak(per_row=per_row, noise=0.01)
        space = PLANE | {"cost": Real(1, 100)}
        return timed(estimator, space, n_iter=12, race=race).cv_results_["params"]

    assert rows(0) == rows(1e3)


@pytest.mark.parametrize("race", [False, True])
def test_no_time_at_all_still_gives_a_model(race):
    search = timed(Peak(), timeout=0, race=race)
    assert len(search.cv_results_["params"]) == 1
    assert search.best_estimator_.fitted_


@pytest.mark.parametrize("race", [False, True])
def test_a_finite_space_ends_before_the_time(race):
    assert len(timed(Peak(), {"a": [0, 0.5, 1]}, timeout=1e6, race=race).cv_results_["params"]) == 3


@pytest.mark.parametrize("timeout", [None, np.inf])
def test_an_endless_search_is_refused(timeout):
    with pytest.raises(ValueError, match=r"n_iter=None.*timeout=.*give a number"):
        timed(Peak(), timeout=timeout)


class SlowToStart(Peak):
    def fit(self, X, y=None):
        NOW[0] += 1.0
        return super().fit(X, y)


@pytest.mark.parametrize(("per_row", "is_subsampled"), [(2e-5, False), (4e-4, True)])
def test_fixed_costs_do_not_make_a_whole_fold_look_slow(now, per_row, is_subsampled):
    # A fit to a fold's 80,000 rows takes 2.6 or 33 seconds.
    estimator, rows = SlowToStart(per_row=per_row), numbered(100_000)
    labels = timed(estimator, X=rows, race=True, timeout=60, refit=False).cv_results_["scored_on"]
    assert any("rows" in each for each in labels) == is_subsampled
    assert now[0] <= 60
