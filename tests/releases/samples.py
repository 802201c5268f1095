"""Write the samples that stand for what users have saved, with the release that is installed.

Run it once per release, on the oldest dependencies and then on the current ones:

    python -m tests.releases.samples

It never replaces a file. The second run adds only the pickles that hold a host's own classes.
"""

import inspect
import json
import math
import pickle
import shutil
import tempfile
from fractions import Fraction
from functools import partial
from operator import itemgetter
from pathlib import Path

import optuna
import scipy
import sklearn
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import rbfsearch
from rbfsearch import (
    MSRSM,
    Categorical,
    Distribution,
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
FAR = {"x": 9, "rate": 0}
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
SINCE = dict.fromkeys(
    [
        *("costs", "limits", "killed", "public", "distribution", "pruned", "journal"),
        *("ensemble", "unfitted", "forest", "booster", "regressors"),
        *("bounds", "errors", "callables"),
    ],
    (0, 2, 0),
)
UNPICKLED = {"design"}  # A frozen distribution's pickle is SciPy's to keep.
HOSTS = {
    "study": f"optuna-{optuna.__version__}",
    "search": f"sklearn-{sklearn.__version__}",
    "distribution": f"scipy-{scipy.__version__}",
}


def public_objects():
    """The public objects that hold neither a run nor an object of another library."""
    return {
        "real": Real(1e-3, 1, log=True, when={"kind": ["tree"]}),
        "stepped": Real(0, 1, step=0.25),
        "periodic": Real(0, 360, periodic=True),
        "integer": Integer(2, 64, step=2),
        "categorical": Categorical(["low", None, (1, 2)], ordered=True),
        "fidelity": Fidelity(1, 27, resumable=True),
        "linear": Linear({"x": 1, "rate": 2}, low=0, high=1.5),
        "msrsm": MSRSM(kernel="cubic", weighting="convex"),
        "gutmann": Gutmann(global_steps=3),
        "sampler": rbfsearch.RBFSampler(seed=1, n_startup_trials=4, noisy=True),
        "pruner": rbfsearch.RBFPruner(),
        "exhausted": rbfsearch.SpaceExhausted("every point is told"),
        "functions": [rbfsearch.minimize, rbfsearch.default_space, plots.plot_convergence],
    }


def callables():
    """Every public class and function, and a method that is inherited from an internal class."""
    found = {name: getattr(rbfsearch, name) for name in rbfsearch.__all__}
    found |= {name: getattr(plots, name) for name in plots.__all__}
    return found | {"score": rbfsearch.RBFSearchCV.score}


def errors():
    """An error about an argument, and one about a point, as a pool of processes would send them."""
    caught = []
    for call in (lambda: RBFOptimizer(SQUARE, budget=0), lambda: RBFOptimizer(SQUARE).cancel(FAR)):
        try:
            call()
        except ValueError as error:
            caught.append(error)
    return caught


def distribution():
    return Distribution(stats.gamma(2, scale=3), when={"kind": ["tree"]})


def searches():
    """Unfitted searches, by the name of the sample that holds each after its fit."""
    tree = DecisionTreeClassifier(random_state=0)
    forest = RandomForestClassifier(random_state=0)
    booster = HistGradientBoostingClassifier(random_state=0)
    trees = {"n_estimators": Integer(30, 40), "max_features": Real(0.2, 1)}
    rounds = {"max_iter": Integer(5, 20), "learning_rate": Real(0.1, 0.5, log=True)}
    shuffled = KFold(3, shuffle=True, random_state=0)
    search = partial(rbfsearch.RBFSearchCV, n_iter=8, cv=3, random_state=1)
    return {
        "search": search(tree),
        "ensemble": search(tree, race=True, ensemble=True),
        "forest": search(forest, trees, race=True),
        "booster": search(booster, rounds, race=True),
        "regressors": search(KNeighborsRegressor(), cv=shuffled, ensemble=True),
    }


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


def predictions(search):
    """What a fitted search makes of every tenth row of its data."""
    rows = load_iris().data[::10]
    return getattr(search, "predict_proba", search.predict)(rows).ravel().tolist()


def journal_storage(path):
    return JournalStorage(JournalFileBackend(str(path)))


def signatures():
    """The parameters of every public function, class and method; None for a property."""
    public = {name: getattr(rbfsearch, name) for name in rbfsearch.__all__}
    public |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    for name in ("RBFOptimizer", "RBFPruner", "RBFSampler", "RBFSearchCV"):
        members = (member for member in vars(public[name]) if not member.startswith("_"))
        public |= {f"{name}.{member}": getattr(public[name], member) for member in members}
    for member in ("predict", "predict_proba", "predict_log_proba", "decision_function", "score"):
        public[f"RBFSearchCV.{member}"] = getattr(rbfsearch.RBFSearchCV, member)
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


def _write_bounds(folder):
    """A result of SciPy's style, whose rule takes an array: it holds unless x[0] is 0."""
    result = rbfsearch.minimize(sum, [(0, 1)] * 2, budget=8, feasible=itemgetter(0), seed=1)
    _write(folder / "bounds.pickle", result)
    _write(folder / "bounds.expected.json", [result.x.tolist(), describe(result.optimizer)])


def _write_killed(folder):
    """Copy a live checkpoint, which is what a kill leaves: a document, and records after it."""

    def copy(result):
        if result.nfev == 3:
            result.optimizer.ask(2)
        if result.nfev == 8 and not (folder / "killed.json").exists():
            shutil.copy(live, folder / "killed.json")
            _write(folder / "killed.expected.json", describe(result.optimizer))

    with tempfile.TemporaryDirectory() as scratch:
        live = Path(scratch, "run.json")
        rbfsearch.minimize(loss, SPACE, budget=12, seed=1, checkpoint=live, callback=copy)


def _write_journal(folder):
    if not (folder / "journal.log").exists():
        hosts = {"sampler": rbfsearch.RBFSampler(seed=1), "pruner": rbfsearch.RBFPruner()}
        storage = journal_storage(folder / "journal.log")
        study = optuna.create_study(study_name="sample", storage=storage, **hosts)
        study.optimize(reporting, n_trials=12)
        objective(study.ask())
        _write(folder / "journal.expected.json", describe_trials(study))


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
    X, y = load_iris(return_X_y=True)
    space = rbfsearch.default_space(SVC(), X, y)
    _write(folder / "unfitted.pickle", rbfsearch.RBFSearchCV(SVC(), space, n_iter=8, race=True))
    _write(folder / "unfitted.expected.json", repr(space))
    for name, search in searches().items():
        search.fit(X, y)
        _write(folder / f"{name}.predictions.json", predictions(search))
        _write(folder / f"{name}.pickle", search)
        facts = repr((search.best_params_, search.cv_results_["params"], search.search_space_))
        _write(folder / f"{name}.expected.json", [facts, describe(search.optimizer_)])


if __name__ == "__main__":
    release = Path(__file__).parent / rbfsearch.__version__
    _write(release / "signatures.json", signatures())
    _write_runs(release)
    _write_result(release)
    _write_bounds(release)
    _write_killed(release)
    _write(release / "callables.pickle", callables())
    _write(release / "errors.pickle", errors())
    _write(release / "public.pickle", public_objects())
    _write(release / HOSTS["distribution"] / "distribution.pickle", distribution())
    _write_study(release / HOSTS["study"])
    _write_journal(release / HOSTS["study"])
    _write_search(release / HOSTS["search"])
