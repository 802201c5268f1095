"""Switch each part of a race off alone, and see what the held-out score and the time lose.

    python -m benchmarks.race_parts

All variants of a task get the same rows, seed and time. They count processor seconds on one thread,
so other work on the machine matters little. It resumes where it stopped.
"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.impute import KNNImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer, SplineTransformer
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from benchmarks import against_the_clock, large_tables, pages, runs, timed
from benchmarks.scores import markdown
from benchmarks.search_cv import PAGE
from rbfsearch import RBFSearchCV
from rbfsearch.tuning import loop
from rbfsearch.tuning.scheduling import race, runtime, shortcuts
from rbfsearch.tuning.scheduling.resources import SharedRounds
from rbfsearch.tuning.scheduling.rung import Rung

# In the form of `against_the_clock.TASKS`. A large table is synthetic.
TASKS = [
    *against_the_clock.TASKS,
    ("svm", "modeldata/cells", "class", 1200, "roc_auc"),
    ("pipeline", "modeldata/credit_data", "Status", 3000, "roc_auc"),
    ("pipeline", "Ecdat/Computers", "price", 4000, "r2"),
    ("histogram", "large", "label", 40_000, "accuracy"),
    ("lightgbm", "large", "label", 40_000, "roc_auc"),
]
# The time of a search, in 5-fold cross-validations of the untuned estimator.
UNITS, LARGE_UNITS = 5.0, 1.5
WHOLE_RACE = "The race"


class ProcessorTimeSearch(RBFSearchCV):
    _clock = staticmethod(time.process_time)


class RungWithoutDropping(Rung):
    def __init__(self, folds, **options):
        super().__init__(folds, **options)
        self._n_open = len(folds)

    def _decide_one(self, challenger, incumbent, *, final):
        if final or len(challenger.outcomes) == self._n_folds:
            super()._decide_one(challenger, incumbent, final=final)


def without_shortcut(**fields):
    def choose(*arguments):
        return replace(shortcuts.choose_shortcuts(*arguments), **fields)

    return patch.object(loop, "choose_shortcuts", choose)


def searched_rate(step, boosting, branch, *_):
    return SharedRounds(step.n_estimators_name, branch[step.n_estimators_name])


def constant_kernel(left, right):
    """With this kernel, a new candidate's time is foreseen as the mean of the others'."""
    return np.ones((len(left), len(right)))


BOOSTERS = {"histogram", "lightgbm", "xgboost"}
# For each part: what switches it off, and whether it acts on a learner, a table and a metric.
PARTS = {
    "dropping by fold": (
        partial(patch.object, race, "Rung", RungWithoutDropping),
        lambda learner, table, metric: learner != "forest",
    ),
    "subsamples": (
        partial(without_shortcut, subsamples=False),
        lambda learner, table, metric: table == "large",
    ),
    "learning-rate scaling": (
        partial(patch.object, shortcuts, "_scaled_rate", searched_rate),
        lambda learner, table, metric: learner in BOOSTERS,
    ),
    "out-of-bag scores": (
        partial(patch.object, shortcuts, "_can_score_out_of_bag", lambda *_: False),
        lambda learner, table, metric: learner == "forest",
    ),
    "the transformer cache": (
        partial(without_shortcut, caches_steps=False),
        lambda learner, table, metric: learner in ("pipeline", "svm"),
    ),
    "the runtime model's Gaussian process": (
        partial(patch.object, runtime, "_kernel", constant_kernel),
        lambda learner, table, metric: table != "large",
    ),
}
OTHER_SEARCHES = {
    "The plain search": {},
    "An ensemble without a race": {"ensemble": True},
    "The race with an ensemble": {"race": True, "ensemble": True},
}


def make_estimator(learner, regression):
    if learner == "svm":
        return make_pipeline(KNNImputer(), QuantileTransformer(), SVC())
    if learner != "pipeline":
        return against_the_clock.make_estimator(learner, regression)
    last = Ridge() if regression else LogisticRegression()
    return make_pipeline(KNNImputer(), QuantileTransformer(), SplineTransformer(), last)


def variants(learner, table, metric):
    """Yield the name, the switch and the options of each search that differs on a task."""
    yield WHOLE_RACE, nullcontext, {"race": True}
    for name, (switch, acts_on) in PARTS.items():
        if acts_on(learner, table, metric):
            yield f"Without {name}", switch, {"race": True}
    for name, options in OTHER_SEARCHES.items():
        if learner != "svm" or "ensemble" not in options:  # It has no probabilities to average.
            yield name, nullcontext, options


def compare(task, seed):
    """Return a record for each variant."""
    warnings.simplefilter("ignore")
    learner, table, target, rows, metric = task
    if table == "large":
        X, y = large_tables.make_table(rows + against_the_clock.MOST_TEST_ROWS, 14, seed)
    else:
        X, y = against_the_clock.load(table, target, metric == "r2")
    strata = None if metric == "r2" else y
    X, X_test, y, y_test = train_test_split(
        X, y, train_size=rows, random_state=seed, stratify=strata
    )
    estimator, held_out = (
        make_estimator(learner, metric == "r2"),
        slice(against_the_clock.MOST_TEST_ROWS),
    )

    def error(model):
        return 1 - get_scorer(metric)(model, X_test[held_out], y_test[held_out])

    records = []
    with threadpool_limits(1):
        untuned, start = error(clone(estimator).fit(X, y)), time.process_time()
        cross_val_score(estimator, X, y, scoring=metric)
        seconds = (LARGE_UNITS if table == "large" else UNITS) * (time.process_time() - start)
        common = {"scoring": metric, "timeout": seconds, "n_iter": None, "random_state": seed}
        for name, switch, options in variants(learner, table, metric):
            with switch():
                start = time.process_time()
                search = ProcessorTimeSearch(estimator, **common, **options).fit(X, y)
            records.append(
                {
                    "variant": name,
                    "size": "large" if table == "large" else "small",
                    "used": (time.process_time() - start) / seconds,
                    "candidates": len(search.cv_results_["params"]),
                    "gain": 100 * (1 - error(search) / untuned),
                }
            )
    return records


def summary(records):
    """Compare each variant with the whole race, on the same tasks and seeds."""
    frame = pd.DataFrame(records).set_index(["task", "seed"])
    whole, rows = frame[frame["variant"] == WHOLE_RACE], []
    for (size, name), its in frame.groupby(["size", "variant"], sort=False):
        if name != WHOLE_RACE:
            paired = whole.loc[its.index]
            change = its["gain"] - paired["gain"]
            candidates = its["candidates"].sum() / paired["candidates"].sum()
            shown = f"{change.mean():+.1f} ± {change.sem():.1f}"
            rows.append(
                [size, name, len(its), shown, f"{candidates:.2f}", f"{its['used'].max():.2f}"]
            )
    return sorted(rows, key=lambda row: (row[0] == "large", not row[1].startswith("Without")))


def main():
    args = timed.make_parser(__doc__, seeds=3).parse_args()
    tasks = {" ".join(task[:3]): task for task in TASKS}
    with ProcessPoolExecutor(args.jobs) as pool:
        records = timed.collect(
            runs.RESULTS / "race_parts.jsonl",
            tasks,
            args,
            lambda name, seed: pool.submit(compare, tasks[name], seed),
        )
    header = [
        "Tables",
        "",
        "Runs",
        "Change in error removed, %",
        "Candidates, per the race's",
        "Most of the time used",
    ]
    pages.show_table("parts", markdown(header, summary(records)), args.publish, PAGE)


if __name__ == "__main__":
    main()
