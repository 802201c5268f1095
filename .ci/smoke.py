"""Run each interface of an installed rbfsearch that has only its declared dependencies."""

import importlib
import importlib.resources

import optuna
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

import rbfsearch
from rbfsearch import Categorical, Integer, RBFSampler, RBFSearchCV, Real, minimize


def check(condition, complaint):
    if not condition:
        raise SystemExit(complaint)


def bowl(params):
    return (params["x"] - 0.3) ** 2 + (params["n"] - 4) ** 2 + (params["kind"] != "b")


check("site-packages" in rbfsearch.__file__, f"imported from {rbfsearch.__file__}")
check((importlib.resources.files("rbfsearch") / "py.typed").is_file(), "py.typed is missing")

space = {"x": Real(0, 1), "n": Integer(0, 9), "kind": Categorical(["a", "b", "c"])}
for strategy in ("auto", "msrsm", "gutmann"):
    result = minimize(bowl, space, budget=100, strategy=strategy, seed=0)
    check(result.fun < 0.01, f"{strategy} ended at {result.fun}")

optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=RBFSampler(seed=0))
study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=20)
check(study.best_value < 0.01, f"the study ended at {study.best_value}")

search = RBFSearchCV(DecisionTreeClassifier(), n_iter=8).fit(*load_iris(return_X_y=True))
check(search.best_score_ > 0.9, f"the search ended at {search.best_score_}")

try:
    importlib.import_module("rbfsearch.plots")
except ImportError as error:
    check("rbfsearch[plot]" in str(error), f"the error does not name the extra: {error}")
else:
    raise SystemExit("matplotlib came with the wheel, but belongs to the plot extra")
print("The installed wheel runs.")
