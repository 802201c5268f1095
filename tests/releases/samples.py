"""Write the samples that stand for what users have saved, with the release that is installed.

Run it once per release, on the oldest dependencies and then on the current ones:

    python -m tests.releases.samples

It never replaces a file. The second run adds only the pickles that hold a host's own classes.
"""

import inspect
import json
import math
import pickle
from fractions import Fraction
from operator import itemgetter
from pathlib import Path

import optuna
import sklearn
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

import rbfsearch
from rbfsearch import (
    MSRSM,
    Categorical,
    Fidelity,
    Gutmann,
    Integer,
    Linear,
    RBFOptimizer,
    Real,
    plots,
)

SPACE = {
    "x": Real(-1, 2),
    "rate": Real(1e-3, 1, log=True),
    "kind": Categorical(["tree", None, (1, 2)]),
    "depth": Integer(1, 64, log=True, when={"kind": ["tree"]}),
}
SQUARE = {"x": Real(-1, 2), "rate": Real(0, 1)}
OBJECTS = SQUARE | {"share": Categorical([Fraction(1, 3), Fraction(1, 2)]), "size": range(1, 99)}
# Each run's space, options and number of results.
RUNS = {
    "auto": (SPACE, {"budget": 40}, 20),
    "restarted": (SQUARE, {}, 45),
    "msrsm": (SPACE, {"strategy": MSRSM(refinement_frequency=1, weighting="convex")}, 24),
    "gutmann": (SPACE, {"strategy": Gutmann(kernel="cubic"), "direction": "maximize"}, 16),
    "noise": (SPACE, {"noisy": True, "n_initial": 6}, 16),
    "constraints": (SPACE, {"feasible": itemgetter("x")}, 16),
    "objectives": (SPACE, {"direction": ["minimize", "maximize"]}, 16),
    "design": (SQUARE | {"decay": stats.gamma(2, scale=3)}, {"n_initial": 9}, 2),
    "objects": (OBJECTS, {}, 8),
    "costs": (SQUARE | {"epochs": Fidelity(1, 27, resumable=True)}, {"cost_budget": 500.0}, 20),
    "limits": (
        SQUARE | {"angle": Real(0, 360, periodic=True)},
        {"linear": [Linear({"x": 1, "rate": 1}, low=0, high=1.5)]},
        16,
    ),
}
# The first release that wrote a sample, if not the very first.
SINCE = dict.fromkeys(["costs", "limits", "pruned", "ensemble"], (0, 2, 0))
UNPICKLED = {"design"}  # A frozen distribution's pickle is SciPy's to keep.
HOSTS = {"study": f"optuna-{optuna.__version__}", "search": f"sklearn-{sklearn.__version__}"}


def loss(params):
    if params["x"] > 1.6:
        return math.nan
    return (params["x"] - 0.3) ** 2 + params["rate"] + abs(params.get("depth", 4) - 4) / 64


def tell(optimizer, params, name):
    value = (loss(params), params["x"]) if name == "objectives" else loss(params)
    heat = {"heat": 0.4 - params["x"]} if name == "constraints" else None
    optimizer.tell(params, value, constraints=heat, cost=params.get("epochs"))


def objective(trial):
    params = {"x": trial.suggest_float("x", -1, 2)}
    params["rate"] = trial.suggest_float("rate", 1e-3, 1, log=True)
    if trial.suggest_categorical("kind", ["tree", "line"]) == "tree":
        params["depth"] = trial.suggest_int("depth", 1, 64, log=True)
    return loss(params)


def reporting(trial):
    final = objective(trial)
    for epoch in range(1, 9):
        trial.report(final + 1 / epoch - 1 / 8, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return final


def describe(optimizer):
    """All that the public members show of a run, as text that keeps types and digits."""
    history = optimizer.history()
    return {
        "history": {name: repr(column.tolist()) for name, column in history.items()},
        "pending": repr(optimizer.pending),
        "variables": list(optimizer.space),
        "direction": optimizer.direction,
        "budget": optimizer.budget,
        "front": optimizer.pareto_front().index.tolist(),
    }


def describe_trials(study):
    return [repr((trial.state.name, trial.params, trial.values)) for trial in study.trials]


def signatures():
    """The parameters of every public function, class and method; None for a property."""
    public = {name: getattr(rbfsearch, name) for name in rbfsearch.__all__}
    public |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    for name in ("RBFOptimizer", "RBFSampler", "RBFSearchCV"):
        members = (member for member in vars(public[name]) if not member.startswith("_"))
        public |= {f"{name}.{member}": getattr(public[name], member) for member in members}
    return {name: _parameters(thing) for name, thing in sorted(public.items())}


def _parameters(thing):
    if not callable(thing) or thing is rbfsearch.SpaceExhausted:
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]


def _write(path, content):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".pickle":
            path.write_bytes(pickle.dumps(content))
        else:
            path.write_text(json.dumps(content, indent=1) + "\n")


def _write_runs(folder):
    for name, (space, options, count) in RUNS.items():
        optimizer = RBFOptimizer(space, seed=1, **options)
        for _ in range(count - 1):
            tell(optimizer, optimizer.ask(), name)
        rounded = optimizer.ask()
        tell(optimizer, rounded | {"x": round(rounded["x"], 4)}, name)
        optimizer.ask(2)
        _write(folder / f"{name}.expected.json", describe(optimizer))
        if not (folder / f"{name}.json").exists():
            optimizer.save(folder / f"{name}.json")
        if name not in UNPICKLED:
            _write(folder / f"{name}.pickle", optimizer)


def _write_result(folder):
    if not (folder / "checkpoint.json").exists():
        result = rbfsearch.minimize(
            loss, SPACE, budget=12, seed=1, checkpoint=folder / "checkpoint.json"
        )
        _write(folder / "result.pickle", result)
        fields = {key: repr(value) for key, value in result.items() if key != "optimizer"}
        _write(folder / "result.expected.json", [fields, describe(result.optimizer)])


def _write_study(folder):
    sampler = rbfsearch.RBFSampler(seed=1, strategy=MSRSM(kernel="cubic"), n_startup_trials=5)
    for name, each in {"msrsm": sampler, "auto": rbfsearch.RBFSampler(seed=1)}.items():
        study = optuna.create_study(study_name="sample", sampler=each)
        study.optimize(objective, n_trials=12)
        objective(study.ask())
        _write(folder / f"{name}.pickle", study)
        _write(folder / f"{name}.expected.json", [repr(each), describe_trials(study)])
    each, pruner = rbfsearch.RBFSampler(seed=1), rbfsearch.RBFPruner()
    study = optuna.create_study(study_name="sample", sampler=each, pruner=pruner)
    study.optimize(reporting, n_trials=12)
    _write(folder / "pruned.pickle", study)
    _write(folder / "pruned.expected.json", [repr(each), describe_trials(study)])


def _write_search(folder):
    tree = DecisionTreeClassifier(random_state=0)
    for name, flag in {"search": False, "ensemble": True}.items():
        options = {"n_iter": 8, "cv": 3, "random_state": 1, "race": flag, "ensemble": flag}
        search = rbfsearch.RBFSearchCV(tree, **options).fit(*load_iris(return_X_y=True))
        _write(folder / f"{name}.pickle", search)
        facts = repr((search.best_params_, search.cv_results_["params"], search.search_space_))
        _write(folder / f"{name}.expected.json", [facts, describe(search.optimizer_)])


if __name__ == "__main__":
    release = Path(__file__).parent / rbfsearch.__version__
    _write(release / "signatures.json", signatures())
    _write_runs(release)
    _write_result(release)
    _write_study(release / HOSTS["study"])
    _write_search(release / HOSTS["search"])
