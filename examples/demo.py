"""Tune a random forest on the breast cancer data through each of the three interfaces."""

import argparse
import time

import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_score, train_test_split

from rbfsearch import Categorical, Integer, RBFOptimizer, RBFSampler, RBFSearchCV, Real

X, X_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)


def forest(**params):
    return RandomForestClassifier(n_estimators=40, random_state=0, **params)


def accuracy(params):
    return cross_val_score(forest(**params), X, y).mean()


def untuned(evaluations):
    return {}, accuracy({})


def with_search_cv(evaluations):
    """No search space: the forest's default one is sized to the data."""
    search = RBFSearchCV(forest(), n_iter=evaluations, random_state=0).fit(X, y)
    return search.best_params_, search.best_score_


def with_optuna(evaluations):
    """An ordinary Optuna study, with another sampler."""

    def objective(trial):
        trial.suggest_int("max_features", 1, 30, log=True)
        trial.suggest_int("min_samples_leaf", 1, 20, log=True)
        trial.suggest_float("max_samples", 0.3, 1.0)
        trial.suggest_categorical("criterion", ["gini", "entropy"])
        return accuracy(trial.params)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=RBFSampler(seed=0))
    study.optimize(objective, n_trials=evaluations)
    return study.best_params, study.best_value


def with_ask_and_tell(evaluations):
    """A loop of your own."""
    space = {
        "max_features": Integer(1, 30, log=True),
        "min_samples_leaf": Integer(1, 20, log=True),
        "ccp_alpha": Real(1e-4, 0.1, log=True),
        "bootstrap": Categorical([True, False]),
    }
    optimizer = RBFOptimizer(space, direction="maximize", budget=evaluations, seed=0)
    for _ in range(evaluations):
        params = optimizer.ask()
        optimizer.tell(params, accuracy(params))
    return optimizer.best_params, optimizer.best_value


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=30, help="for each interface")
    evaluations = parser.parse_args(arguments).evaluations

    print(
        f"RandomForestClassifier on the breast cancer data, {evaluations} evaluations per search."
    )
    print(f"Accuracy by 5-fold cross-validation on {len(X)} rows, and on {len(X_test)} held out.\n")
    print(f"{'':12} {'5-fold':>7} {'held out':>9} {'seconds':>8}  parameters", flush=True)
    for name, tune in [
        ("untuned", untuned),
        ("RBFSearchCV", with_search_cv),
        ("RBFSampler", with_optuna),
        ("ask/tell", with_ask_and_tell),
    ]:
        start = time.perf_counter()
        params, score = tune(evaluations)
        seconds = time.perf_counter() - start
        held_out = forest(**params).fit(X, y).score(X_test, y_test)
        shown = " ".join(
            f"{key}={value:.2g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in params.items()
        )
        print(f"{name:12} {score:7.4f} {held_out:9.4f} {seconds:8.0f}  {shown}", flush=True)


if __name__ == "__main__":
    main()
