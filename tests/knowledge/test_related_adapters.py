"""Earlier runs, through Optuna and scikit-learn."""

import pickle

import optuna
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from rbfsearch import RBFOptimizer, RBFSampler, RBFSearchCV, Real

X, Y = load_iris(return_X_y=True)
SPACE = {"C": Real(1e-4, 1e3, log=True), "gamma": Real(1e-5, 1e3, log=True)}


def objective(trial, kinds=("line", "tree", "net")):
    loss = (trial.suggest_float("x", -5, 5) - 3) ** 2
    if trial.suggest_categorical("kind", kinds) == "tree":
        return loss + abs(trial.suggest_int("depth", 1, 30) - 24) / 5
    return loss + 9


def optimized(sampler, count, function=objective, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(function, n_trials=count)
    return study


@pytest.fixture(scope="module")
def old_study():
    """By another sampler, in the other direction, and with other choices in another order."""
    return optimized(
        optuna.samplers.RandomSampler(seed=0),
        80,
        lambda trial: -objective(trial, ["tree", "gone", "line"]),
        direction="maximize",
    )


def test_a_study_starts_from_a_related_one(old_study, tmp_path):
    table = old_study.trials_dataframe().assign(value=lambda frame: -frame["value"])
    table.to_csv(tmp_path / "old.csv")
    samplers = [RBFSampler(seed=0, related=[x]) for x in (old_study, table, tmp_path / "old.csv")]
    (tmp_path / "old.csv").unlink()
    studies = [optimized(pickle.loads(pickle.dumps(sampler)), 8) for sampler in samplers]
    trials, *others = ([trial.params for trial in study.trials] for study in studies)
    assert others == [trials, trials]
    assert trials[0] == old_study.best_params
    assert studies[0].best_value < min(-old_study.best_value, 1)
    assert "related=<list of 1>" in repr(samplers[0])


def test_a_study_uses_a_source_that_covers_only_one_branch():
    source = {"depth": list(range(1, 31)), "value": [abs(depth - 24) for depth in range(1, 31)]}
    study = optimized(RBFSampler(seed=0, related=[source]), 8)
    assert next(trial.params["depth"] for trial in study.trials if "depth" in trial.params) == 24


def test_a_study_may_have_a_parameter_that_its_source_lacks():
    def plane(trial):
        return trial.suggest_float("x", 0, 1) + trial.suggest_float("new", 0, 1)

    study = optimized(RBFSampler(related=[{"x": [0.2, 0.9], "value": [0, 1]}]), 3, plane)
    assert study.trials[0].params == {"x": 0.2, "new": pytest.approx(0.5)}


def test_a_study_refuses_a_source_that_shares_nothing_once_that_is_clear(old_study):
    sampler = RBFSampler(related=[old_study])
    with pytest.raises(ValueError, match=r"variables \['x', 'kind', 'depth'\].* has \['y'\]"):
        optimized(sampler, 3, lambda trial: trial.suggest_float("y", 0, 1))
    with pytest.raises(ValueError, match="does not support related runs"):
        RBFSampler(strategy="msrsm", related=[old_study])


def test_pruned_and_infeasible_trials_are_not_the_winners():
    def stopped_or_infeasible(trial):
        x = trial.suggest_categorical("x", [0.1, 0.2, 0.3, 0.4])
        if x == 0.1:
            trial.report(-5, 0)
            raise optuna.TrialPruned
        return x

    sampler = RBFSampler(seed=0, constraints_func=lambda trial: [0.25 - trial.params["x"]])
    study = optimized(sampler, 4, stopped_or_infeasible)
    assert RBFOptimizer({"x": Real(0, 1)}, related=[study]).ask() == {"x": 0.3}


@pytest.fixture(scope="module")
def old_search():
    grid = {"C": [1e-3, 10], "gamma": [0.03, 300], "kernel": ["rbf"]}
    return GridSearchCV(SVC(), grid, cv=2, scoring=["accuracy", "f1_macro"], refit="f1_macro").fit(
        X, Y
    )


def search_from(source, space=SPACE, **options):
    return RBFSearchCV(SVC(), space, n_iter=3, cv=2, random_state=0, related=[source], **options)


def test_a_search_starts_from_a_related_one_after_the_users_own_candidates(old_search):
    search = search_from(old_search, initial_params={"C": 1, "gamma": 1}).fit(X, Y)
    own, winner, _ = search.cv_results_["params"]
    assert (own, winner) == ({"C": 1, "gamma": 1}, pytest.approx({"C": 10, "gamma": 0.03}))
    assert search.optimizer_.history()["step"].tolist() == ["start", "related", "related"]
    for race in (False, True):
        default = search_from(search, None, race=race).fit(X, Y)
        assert default.cv_results_["params"][0] == {"C": 1.0, "gamma": "scale"}
        assert default.cv_results_["params"][1] == pytest.approx(search.best_params_)


def test_a_source_finds_its_branch(old_search):
    branches = [{"kernel": ["linear"], "C": SPACE["C"]}, {"kernel": ["rbf"], **SPACE}]
    search = search_from(old_search, branches).fit(X, Y)
    assert search.cv_results_["params"][0] == pytest.approx(old_search.best_params_)
    for source in (search, search.cv_results_, search.optimizer_):
        first = search_from(source, branches).fit(X, Y).cv_results_["params"][0]
        assert first == pytest.approx(search.best_params_)


def test_clones_and_pickles_keep_the_sources_and_copy_no_model(old_search):
    search = search_from(old_search)
    assert clone(make_pipeline(search))[0].related[0] is old_search
    assert b"support_vectors_" not in (content := pickle.dumps(search))
    expected = search.fit(X, Y).cv_results_["params"]
    assert clone(pickle.loads(content)).fit(X, Y).cv_results_["params"] == expected
    assert search.related == [old_search]
    assert cross_val_score(search, X, Y, cv=2).min() > 0.9


def test_a_search_refuses_a_source_that_is_not_fitted_or_shares_nothing(old_search):
    with pytest.raises(ValueError, match=r"related\[0\]: the GridSearchCV has no cv_results_"):
        search_from(clone(old_search)).fit(X, Y)
    with pytest.raises(ValueError, match=r"\['C', 'gamma', 'kernel'\], and this space has \['tol'"):
        search_from(old_search, {"tol": Real(0.001, 0.1)}).fit(X, Y)
