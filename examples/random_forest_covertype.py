"""Tune ten hyperparameters of a random forest on the forest cover type data.

The experiment of Nannicini's "On the implementation of a global optimization method for
mixed-variable problems", against Optuna's TPE and random search. The paper gives each run six
hours on 8 cores. The defaults here take about a minute on one; for the paper's sizes, pass

    --rows 581012 --folds 5 --max-trees 1000 --seeds 20

The data are by Jock A. Blackard and Colorado State University.
"""

import argparse

import numpy as np
import optuna
import pandas as pd
from sklearn.datasets import fetch_covtype
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score, train_test_split

from rbfsearch import Categorical, Integer, RBFSearchCV, Real


def paper_space(y, max_trees):
    classes, counts = np.unique(y, return_counts=True)
    rarity = counts.mean() / counts
    weights = [dict(zip(classes.tolist(), (rarity**p).tolist(), strict=True)) for p in (0, 0.5, 1)]
    step = max(max_trees // 100, 1)
    return {
        "n_estimators": Integer(step, max_trees, step=step),
        "criterion": Categorical(["gini", "entropy"]),
        "max_depth": Categorical([*range(5, 100), None], ordered=True),
        "min_samples_split": Integer(2, 20),
        "min_samples_leaf": Integer(1, 10),
        "min_weight_fraction_leaf": Real(0, 0.5),
        "max_features": Categorical(["sqrt", "log2", None]),
        "min_impurity_decrease": Real(0, 1),
        "class_weight": Categorical(weights),
        "ccp_alpha": Real(0, 1),
    }


def suggest(trial, name, variable):
    """The same variable for Optuna, which takes ordered choices best as an integer."""
    if isinstance(variable, Real):
        return trial.suggest_float(name, variable.low, variable.high)
    if isinstance(variable, Integer):
        return trial.suggest_int(name, variable.low, variable.high, step=variable.step)
    if variable.ordered:
        return variable.choices[trial.suggest_int(name, 0, len(variable.choices) - 1)]
    return variable.choices[trial.suggest_categorical(name, range(len(variable.choices)))]


def accuracies(solver, X, y, seed, args):
    """The cross-validated accuracy of each evaluation of one run."""
    space = paper_space(y, args.max_trees)
    forest = RandomForestClassifier(random_state=seed, n_jobs=args.n_jobs)
    cv = StratifiedKFold(args.folds, shuffle=True, random_state=seed)
    if solver == "rbfsearch":
        search = RBFSearchCV(
            forest, space, n_iter=args.evaluations, cv=cv, refit=False, random_state=seed
        )
        return search.fit(X, y).cv_results_["mean_test_score"]

    def objective(trial):
        params = {name: suggest(trial, name, variable) for name, variable in space.items()}
        return cross_val_score(forest.set_params(**params), X, y, cv=cv).mean()

    sampler = optuna.samplers.TPESampler if solver == "tpe" else optuna.samplers.RandomSampler
    study = optuna.create_study(direction="maximize", sampler=sampler(seed=seed))
    study.optimize(objective, n_trials=args.evaluations)
    return [trial.value for trial in study.trials]


def load(path, rows):
    if path is None:
        X, y = fetch_covtype(return_X_y=True)
    else:
        table = pd.read_csv(path).drop(columns="Id", errors="ignore").to_numpy()
        X, y = table[:, :-1], table[:, -1]
    if rows < len(y):
        X, _, y, _ = train_test_split(X, y, train_size=rows, stratify=y, random_state=0)
    return X, y


def main(arguments=None):
    solvers = ["rbfsearch", "tpe", "random"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="a CSV file with a header, the label last; else download")
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--folds", type=int, default=3)
    parser.add_argument("--max-trees", type=int, default=30)
    parser.add_argument("--evaluations", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--n-jobs", type=int, help="cores for each forest")
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    args = parser.parse_args(arguments)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    X, y = load(args.data, args.rows)
    counts = sorted({max(args.evaluations * thirds // 3, 1) for thirds in (1, 2, 3)})
    print(f"Best error in %, on {len(y)} rows: mean ± standard error of {args.seeds} seeds.\n")
    print("| evaluations | " + " | ".join(map(str, counts)) + " |")
    print("|---" + "|---:" * len(counts) + "|")
    for solver in args.solvers:
        runs = pd.DataFrame([accuracies(solver, X, y, seed, args) for seed in range(args.seeds)])
        errors = [100 * (1 - runs.iloc[:, :count].max(axis=1)) for count in counts]
        cells = [f"{error.mean():.1f} ± {error.sem():.1f}" for error in errors]
        print(f"| {solver} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
