"""Tune a random forest through each of the three interfaces, and test it on held-out rows."""

import argparse
import time

import numpy as np
import optuna
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import train_test_split

from rbfsearch import Integer, RBFOptimizer, RBFSampler, RBFSearchCV


def forest(**params):
    return RandomForestRegressor(n_estimators=40, random_state=0, **params)


def score(params, X, y):
    return forest(oob_score=True, **params).fit(X, y).oob_score_


def untuned(X, y, evaluations, seed):
    return forest().fit(X, y)


def with_search_cv(X, y, evaluations, seed):
    """No search space: the forest's default one is sized to the data."""
    return RBFSearchCV(forest(), n_iter=evaluations, race=True, random_state=seed).fit(X, y)


def with_optuna(X, y, evaluations, seed):
    """An ordinary Optuna study, with another sampler."""

    def objective(trial):
        trial.suggest_int("max_features", 1, 10)
        trial.suggest_int("min_samples_leaf", 1, 40, log=True)
        return score(trial.params, X, y)

    study = optuna.create_study(direction="maximize", sampler=RBFSampler(seed=seed))
    study.optimize(objective, n_trials=evaluations)
    return forest(**study.best_params).fit(X, y)


def with_ask_and_tell(X, y, evaluations, seed):
    """A loop of your own."""
    space = {"max_features": Integer(1, 10), "max_leaf_nodes": Integer(4, 200, log=True)}
    optimizer = RBFOptimizer(space, direction="maximize", budget=evaluations, seed=seed)
    for _ in range(evaluations):
        params = optimizer.ask()
        optimizer.tell(params, score(params, X, y))
    return forest(**optimizer.best_params).fit(X, y)


def held_out_error(tune, evaluations, seed):
    data = load_diabetes(return_X_y=True)
    X, X_test, y, y_test = train_test_split(*data, test_size=0.4, random_state=seed)
    return mean_squared_error(y_test, tune(X, y, evaluations, seed).predict(X_test))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=10, help="per search")
    parser.add_argument("--splits", type=int, default=10, help="into training and held-out rows")
    args = parser.parse_args(arguments)
    optuna.logging.set_verbosity(optuna.logging.WARNING)

    print(f"A random forest on the diabetes data, {args.evaluations} evaluations per search.")
    print(f"Held-out squared error: the mean of {args.splits} splits, ± its standard error.\n")
    print(f"{'':12} {'error':>6} {'removed by tuning':>19} {'seconds':>8}", flush=True)
    baseline = None
    for name, tune in [
        ("untuned", untuned),
        ("RBFSearchCV", with_search_cv),
        ("RBFSampler", with_optuna),
        ("ask/tell", with_ask_and_tell),
    ]:
        start = time.perf_counter()
        errors = np.array([held_out_error(tune, args.evaluations, k) for k in range(args.splits)])
        baseline = errors if baseline is None else baseline
        gains = 100 * (1 - errors / baseline)
        removed = f"{gains.mean():.1f} ± {gains.std(ddof=1) / np.sqrt(len(gains)):.1f} %"
        seconds = time.perf_counter() - start
        print(f"{name:12} {errors.mean():6.0f} {removed:>19} {seconds:8.0f}", flush=True)


if __name__ == "__main__":
    main()
