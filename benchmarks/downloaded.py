"""Problems whose data is in no package: YAHPO Gym's surrogates, and tables of reactions.

They are read from the folder that the environment variable RBFSEARCH_DATA names.
docs/benchmarks/factorial.md says what to put there.
"""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from benchmarks.problems import TUNING_BUDGET, Problem
from rbfsearch import Categorical, Integer, Real

FOLDER = Path(os.environ.get("RBFSEARCH_DATA", "data"))
REACTIONS = ("aryl_amination", "suzuki_miyaura", "amidation")
REACTION_FACTORS = ["additive", "activator", "ligand", "base", "solvent"]
MOST_EXPERIMENTS = 48
# The order of each network's categorical inputs and of its numeric ones.
INPUTS = {
    "rbv2_xgboost": (
        ["task_id", "booster", "num.impute.selected.cpo"],
        [
            *("nrounds", "eta", "gamma", "lambda", "alpha", "subsample", "max_depth"),
            *("min_child_weight", "colsample_bytree", "colsample_bylevel", "rate_drop"),
            *("skip_drop", "trainsize", "repl"),
        ],
    ),
    "rbv2_rpart": (
        ["task_id", "num.impute.selected.cpo"],
        ["cp", "maxdepth", "minbucket", "minsplit", "trainsize", "repl"],
    ),
    "rbv2_ranger": (
        [
            *("task_id", "respect.unordered.factors", "splitrule", "replace"),
            *("num.impute.selected.cpo", "repl"),
        ],
        [
            *("num.trees", "sample.fraction", "mtry.power", "min.node.size"),
            *("num.random.splits", "trainsize"),
        ],
    ),
}
FULL_FIDELITY = {"trainsize": 1.0, "repl": 10}
DATA_SETS = 10  # This many are tuned with each kind of space.


@dataclass(frozen=True)
class TuningTask:
    """A conditional space, with what `benchmarks.factorial` needs of a task."""

    name: str
    space: dict
    error: Callable[[dict], float]
    optimum: float
    budget: int = TUNING_BUDGET
    n_objectives: int = 1
    noise: float = 0.0

    def __call__(self, params):
        return np.array([self.error(params)]), np.empty(0)


class Learner:
    """A network that predicts a learner's accuracy on OpenML data sets (Pfisterer et al. 2022)."""

    def __init__(self, name):
        import onnxruntime

        folder, options = FOLDER / "yahpo" / name, onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.name, self.session = name, onnxruntime.InferenceSession(folder / "model.onnx", options)
        self.codes = json.loads((folder / "encoding.json").read_text())
        described = json.loads((folder / "config_space.json").read_text())
        conditions = {
            each["child"]: {each["parent"]: each.get("values") or [each["value"]]}
            for each in described["conditions"]
        }
        self.space = {
            each["name"]: _variable(each, conditions.get(each["name"]))
            for each in described["hyperparameters"]
            if each["name"] not in ("task_id", *FULL_FIDELITY)
        }

    def errors(self, data_set, settings):
        """Return the error rate of each of a list of params."""
        rows = [params | FULL_FIDELITY | {"task_id": data_set} for params in settings]
        choices, numbers = INPUTS[self.name]
        codes = [[self.codes[n][str(row.get(n, "#na#"))] for n in choices] for row in rows]
        values = [[row.get(name, 0) for name in numbers] for row in rows]
        inputs = {"x_cat": np.int32(codes), "x_cont": np.float32(values)}
        return 1.0 - self.session.run(None, inputs)[0][:, 0].astype(float)

    def at(self, shares):
        """Return the params that lie at some shares of the variables' ranges."""
        params = dict(zip(self.space, map(_value, self.space.values(), shares), strict=True))
        return {
            name: params[name]
            for name, variable in self.space.items()
            if all(params[parent] in allowed for parent, allowed in (variable.when or {}).items())
        }


def _variable(described, when):
    if described["type"] == "categorical":
        return Categorical(described["choices"], when=when)
    kind = Integer if described["type"] == "uniform_int" else Real
    return kind(described["lower"], described["upper"], log=described["log"], when=when)


def _value(variable, share):
    if isinstance(variable, Categorical):
        return variable.choices[min(int(share * len(variable.choices)), len(variable.choices) - 1)]
    low, high = variable.low, variable.high
    value = low * (high / low) ** share if variable.log else low + share * (high - low)
    return round(value) if isinstance(variable, Integer) else value


@cache
def _survey(learner, data_set):
    """Return the errors of random params, and the least that differential evolution finds."""

    def errors(columns):
        return learner.errors(data_set, [learner.at(shares) for shares in columns.T.tolist()])

    n, options = len(learner.space), {"vectorized": True, "updating": "deferred", "polish": False}
    found = differential_evolution(
        errors, [(0, 1)] * n, maxiter=100, popsize=8, tol=0, rng=0, **options
    )
    return errors(np.random.default_rng(0).random((n, 300))), float(found.fun)


def _choice_among(learners, data_set):
    """Return the task of choosing and tuning one of some learners, and its median error."""
    by_name = {learner.name: learner for learner in learners}
    space = {"learner": Categorical(list(by_name))}
    for prefix, learner in by_name.items():
        for name, variable in learner.space.items():
            when = {f"{prefix}:{p}": allowed for p, allowed in (variable.when or {}).items()}
            space[f"{prefix}:{name}"] = replace(variable, when=when or {"learner": [prefix]})

    def error(params):
        own = {name.partition(":")[2]: value for name, value in params.items()}
        return by_name[params["learner"]].errors(data_set, [own])[0]

    samples, optima = zip(*(_survey(learner, data_set) for learner in learners), strict=True)
    name = f"{'+'.join(by_name)}/{data_set}"
    return TuningTask(name, space, error, min(optima)), float(np.median(samples))


def learners():
    """XGBoost alone, a random forest alone, and a choice among those and a tree."""
    boosting, tree, forest = every = [Learner(name) for name in INPUTS]
    shared = sorted(set.intersection(*(set(each.codes["task_id"]) for each in every)) - {"#na#"})
    data_sets = np.random.default_rng(0).permutation(shared).tolist()
    kinds = [[boosting], [forest], [boosting, tree, forest]]
    return [_choice_among(kinds[k % 3], data_sets[k]) for k in range(3 * DATA_SETS)]


def reactions():
    """The best yield for each substrate of three screens. The first column names the substrate."""
    found = []
    for name in REACTIONS:
        table = pd.read_csv(next((FOLDER / "lab").glob(f"{name}.csv*")), keep_default_na=False)
        for substrate, rows in table.groupby(table.columns[0]):
            found.append(_from_screen(f"{name}/{substrate}", rows))
    return found


def _from_screen(name, rows):
    factors = [pd.factorize(rows[c], sort=True)[0] for c in REACTION_FACTORS if c in rows]
    highest = np.max(factors, axis=1)
    losses = np.zeros(highest + 1)  # The few reactions that were not run count as giving nothing.
    losses[tuple(factors)] = -rows["yield"]
    return Problem(
        name,
        lambda point: losses[tuple(np.rint(point).astype(int))],
        np.zeros(len(highest)),
        highest.astype(float),
        "C" * len(highest),
        float(losses.min()),
        min(MOST_EXPERIMENTS, math.ceil(losses.size / 4)),
    )
