"""Compare RBFSearchCV with RandomizedSearchCV and OptunaSearchCV on real data.

    python -m benchmarks.search_cv --tables DIRECTORY

Every search gets the same space, the same folds and no start point. A seed draws the rows, the
held-out part, the folds, and the randomness of the estimator and of the search. Finished runs
are kept in benchmarks/results/, so the script resumes where it stopped.
"""

import argparse
import json
import math
import time
import warnings
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, SGDClassifier
from sklearn.model_selection import RandomizedSearchCV, check_cv, cross_val_score, train_test_split
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_limits

from benchmarks import pages, runs
from benchmarks.scores import markdown
from rbfsearch import Categorical, Integer, RBFSearchCV, Real, default_space

RESULTS = runs.RESULTS / "search_cv"
PAGE = pages.PAGE.with_name("scikit-learn.md")
CANDIDATES = 30
FOLDS = 3

BUNDLED = {
    "breast_cancer": datasets.load_breast_cancer,
    "diabetes": datasets.load_diabetes,
    "digits": datasets.load_digits,
}
# Estimator, data set and training rows. Sizes are cut so that a fit takes some 30 ms.
PAIRS = {
    "SVC, digits": (SVC(), "digits", 450),
    "MLP, digits": (MLPClassifier(max_iter=20), "digits", 300),
    "SGD, breast cancer": (SGDClassifier(), "breast_cancer", 400),
    "gradient boosting, diabetes": (GradientBoostingRegressor(n_estimators=30), "diabetes", 300),
    "elastic net, diabetes": (ElasticNet(), "diabetes", 300),
    "random forest, spambase": (RandomForestClassifier(n_estimators=15), "spambase", 600),
    "decision tree, spambase": (DecisionTreeClassifier(), "spambase", 1500),
    "SVR, concrete": (SVR(), "concrete", 600),
    "histogram boosting, concrete": (HistGradientBoostingRegressor(max_iter=30), "concrete", 450),
    "kernel ridge, abalone": (KernelRidge(), "abalone", 600),
    "extra trees, abalone": (ExtraTreesRegressor(n_estimators=15), "abalone", 600),
    "neighbors, white wine": (KNeighborsRegressor(), "wine_white", 900),
}


@dataclass
class Task:
    """One pair at one seed."""

    estimator: object
    train: tuple
    test: tuple
    folds: list
    space: dict
    seed: int

    def test_score(self, params):
        return clone(self.estimator).set_params(**params).fit(*self.train).score(*self.test)


def load(name, tables):
    if name in BUNDLED:
        return BUNDLED[name](return_X_y=True)
    frame = pd.read_csv(tables / f"{name}.csv")
    target = frame.pop("target")
    return pd.get_dummies(frame).to_numpy(float), target.to_numpy()


def make_task(pair, seed, tables):
    estimator, name, rows = PAIRS[pair]
    estimator = clone(estimator)
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=seed)
    X, X_test, y, y_test = train_test_split(*load(name, tables), train_size=rows, random_state=seed)
    scaler = StandardScaler().fit(X)
    X, X_test = scaler.transform(X), scaler.transform(X_test)
    folds = list(check_cv(FOLDS, y, classifier=is_classifier(estimator)).split(X, y))
    # OptunaSearchCV takes no conditions, so nobody gets them. Estimators ignore what is inactive.
    space = {name: replace(v, when=None) for name, v in default_space(estimator, X, y).items()}
    return Task(estimator, (X, y), (X_test, y_test), folds, space, seed)


# Solvers return the (params, mean score) of each candidate, in order.


def candidates_of(search):
    return list(zip(*map(search.cv_results_.get, ("params", "mean_test_score")), strict=True))


def run_rbfsearch(task):
    search = RBFSearchCV(task.estimator, task.space, n_iter=CANDIDATES, **shared_options(task))
    return candidates_of(search.fit(*task.train))


def run_random(task):
    space = {name: Sampler(variable) for name, variable in task.space.items()}
    search = RandomizedSearchCV(
        task.estimator, space, n_iter=3 * CANDIDATES, **shared_options(task)
    )
    return candidates_of(search.fit(*task.train))


def run_optuna(task):
    from optuna_integration import OptunaSearchCV

    space = {name: as_optuna(variable) for name, variable in task.space.items()}
    search = OptunaSearchCV(task.estimator, space, n_trials=CANDIDATES, **shared_options(task))
    return [(trial.params, trial.value) for trial in search.fit(*task.train).trials_]


def run_untuned(task):
    return [({}, cross_val_score(task.estimator, *task.train, cv=task.folds).mean())]


def shared_options(task):
    return {"cv": task.folds, "random_state": task.seed, "refit": False}


def as_optuna(variable):
    if isinstance(variable, Categorical):
        return optuna.distributions.CategoricalDistribution(variable.choices)
    kinds = optuna.distributions
    kind = kinds.IntDistribution if isinstance(variable, Integer) else kinds.FloatDistribution
    return kind(variable.low, variable.high, log=variable.log)


@dataclass
class Sampler:
    """A variable as RandomizedSearchCV takes it; SciPy has no log-uniform integer."""

    variable: object

    def rvs(self, random_state):
        variable = self.variable
        if isinstance(variable, Categorical):
            return variable.choices[random_state.randint(len(variable.choices))]
        margin = 0.5 if isinstance(variable, Integer) else 0
        ends = [variable.low - margin, variable.high + margin]
        value = (
            np.exp(random_state.uniform(*np.log(ends)))
            if variable.log
            else random_state.uniform(*ends)
        )
        return round(value) if margin else value


SOLVERS = {
    "rbfsearch": run_rbfsearch,
    "optuna": run_optuna,
    "random": run_random,
    "untuned": run_untuned,
}
# Each column of the tables is the best of a solver's first so many candidates.
COLUMNS = {
    "RBFSearchCV 30": ("rbfsearch", CANDIDATES),
    "OptunaSearchCV 30": ("optuna", CANDIDATES),
    "random 30": ("random", CANDIDATES),
    "random 90": ("random", 3 * CANDIDATES),
    "untuned": ("untuned", 1),
}


def measure(solver, task):
    """The cross-validated and the held-out score of the solver's pick, for each of its columns."""
    candidates = SOLVERS[solver](task)
    scores = {}
    for column, (owner, count) in COLUMNS.items():
        if owner == solver:
            best = np.nanargmax(np.array([score for _, score in candidates[:count]], dtype=float))
            params, score = candidates[best]
            scores[column] = {"cv": score, "test": task.test_score(params)}
    return scores


def collect(solver, pairs, seeds, tables, deadline):
    """The solver's runs, from disk where they exist; None if time ran out first."""
    path = RESULTS / f"{solver}.json"
    kept = json.loads(path.read_text()) if path.exists() else {}
    rows = []
    for seed, pair in product(seeds, pairs):
        key = f"{pair}, seed {seed}"
        if key not in kept:
            if time.monotonic() > deadline:
                return None
            kept[key] = measure(solver, make_task(pair, seed, tables))
            path.write_text(json.dumps(kept, indent=1))
        rows += [{"pair": pair, "seed": seed, "column": c, **s} for c, s in kept[key].items()]
    return rows


def score_table(rows, key):
    scores = pd.DataFrame(rows).pivot_table(key, ["pair", "seed"], "column", sort=False)
    scores = scores[list(COLUMNS)].round(10)  # so that sums in another order still tie
    means = scores.groupby("pair", sort=False).mean()
    table = [[pair, *row.map("{:.4f}".format)] for pair, row in means.iterrows()]

    ranks = scores.iloc[:, :3].rank(axis=1, ascending=False)
    cells = [f"{rank.mean():.2f} ± {rank.sem():.2f}" for _, rank in ranks.items()]
    table.append(["**mean rank at 30 candidates**", *cells, "", ""])

    signs = np.sign(scores.iloc[:, 1:].rsub(scores.iloc[:, 0], axis=0))
    counts = [[(sign == outcome).sum() for outcome in (1, 0, -1)] for _, sign in signs.items()]
    cells = [" / ".join(map(str, count)) for count in counts]
    table.append(["**RBFSearchCV wins / ties / loses**", "", *cells])
    return markdown(["Estimator, data", *COLUMNS], table)


def overhead_table(candidates=50, repeats=3):
    """Time whole searches of an estimator whose fit costs next to nothing."""
    data = datasets.load_diabetes(return_X_y=True)
    estimator, quantile = DummyRegressor(strategy="quantile"), Real(0.0, 1.0)
    seconds = {}
    for kind, variable in [(RandomizedSearchCV, Sampler(quantile)), (RBFSearchCV, quantile)]:
        start = time.process_time()
        for seed in range(repeats):
            kind(estimator, {"quantile": variable}, n_iter=candidates, random_state=seed).fit(*data)
        seconds[kind.__name__] = (time.process_time() - start) / (repeats * candidates)
    base = seconds["RandomizedSearchCV"]
    table = [[name, f"{1e3 * each:.1f}", f"{each / base:.2f}"] for name, each in seconds.items()]
    return markdown(["Search", "ms per candidate", "Ratio"], table)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=Path, help="folder of the UCI tables; else 5 pairs run")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=runs.FIRST_SEED)
    parser.add_argument("--redo", nargs="+", default=[], choices=SOLVERS, help="forget their runs")
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")
    pages.add_publish_option(parser)
    args = parser.parse_args()

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    RESULTS.mkdir(parents=True, exist_ok=True)
    for solver in args.redo:
        (RESULTS / f"{solver}.json").unlink(missing_ok=True)
    pairs = [pair for pair, (_, name, _) in PAIRS.items() if args.tables or name in BUNDLED]
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    deadline = time.monotonic() + 60 * args.minutes
    with threadpool_limits(1):
        found = [collect(solver, pairs, seeds, args.tables, deadline) for solver in SOLVERS]
        if None in found:
            raise SystemExit("Paused. Run again, without --redo, to go on.")
        rows = list(chain.from_iterable(found))
        pages.show_table("cross-validated", score_table(rows, "cv"), args.publish, PAGE)
        pages.show_table("held-out", score_table(rows, "test"), args.publish, PAGE)
        pages.show_table("overhead", overhead_table(), args.publish, PAGE)


if __name__ == "__main__":
    main()
