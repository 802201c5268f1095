"""What earlier runs gain, what misleading ones cost, and how much time they add."""

import argparse
import time
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import optuna
import pandas as pd

from benchmarks import pages, problems, scores
from benchmarks.runs import FIRST_SEED, run
from benchmarks.suites import COARSE
from rbfsearch import RBFOptimizer, Real

PAGE = pages.PAGE.with_name("related.md")
BUDGET, EARLIER_TRIALS, MOST_SOURCES = 50, 60, 5


def tpe_study(problem, seed, n_trials, first=()):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for params in first:
        study.enqueue_trial(params)
    study.optimize(lambda trial: problem(problem.suggest(trial)), n_trials=n_trials)
    return study


@cache
def earlier_run(problem, seed):
    trials = tpe_study(problem, seed, EARLIER_TRIALS).trials
    return pd.DataFrame([trial.params | {"value": trial.value} for trial in trials])


def sources_of(problem, tasks, seed, misleading):
    """Runs on other tasks with the same space. Misleading ones have every range reversed."""
    others = [task for task in tasks if task.name != problem.name and task.space == problem.space]
    chosen = np.random.default_rng(seed).permutation(len(others))[:MOST_SOURCES]
    tables = [earlier_run(others[index], seed).copy() for index in chosen]
    for table in tables if misleading else ():
        table[problem.names] = (problem.lower + problem.upper - table[problem.names]).astype(int)
    return tables


def winners(tables):
    best = pd.concat([table.nsmallest(1, "value") for table in tables])
    return best.drop(columns="value").drop_duplicates().to_dict("records")


def ours(problem, seed, **options):
    optimizer = RBFOptimizer(problem.space, budget=problem.budget, seed=seed, **options)
    for _ in range(problem.budget):
        params = optimizer.ask()
        optimizer.tell(params, problem(params))


FROM_NOTHING = {
    "rbfsearch": lambda tables, problem, seed: ours(problem, seed),
    "TPE": lambda tables, problem, seed: tpe_study(problem, seed, problem.budget),
}
WITH_SOURCES = {
    "rbfsearch, `related=`": lambda tables, problem, seed: ours(problem, seed, related=tables),
    "rbfsearch, winners first": lambda tables, problem, seed: ours(
        problem, seed, initial_params=winners(tables)
    ),
    "TPE, winners first": lambda tables, problem, seed: tpe_study(
        problem, seed, problem.budget, winners(tables)
    ),
}
SOURCES = {"None": FROM_NOTHING, "Other data sets": WITH_SOURCES, "Misleading": WITH_SOURCES}


def evaluations_table(tasks, n_seeds):
    rows, baseline = [], None
    for kind, solvers in SOURCES.items():
        for name, solve in solvers.items():
            runs = []
            for task, seed in product(tasks, range(FIRST_SEED, FIRST_SEED + n_seeds)):
                tables = sources_of(task, tasks, seed, misleading=kind == "Misleading")
                runs.append(run(partial(solve, tables), task, seed))
            reached = scores.reached(tasks, runs, COARSE).mean(axis=0)
            overall = scores.overall(tasks, runs, COARSE)
            gain = scores.lead(overall, baseline) if baseline else ""
            baseline = baseline or overall
            rows.append([kind, name, " / ".join(f"{score:.0f}" for score in reached), gain])
    return scores.markdown(["Sources", "Solver", "Score", "Gain"], rows)


def time_table(n_sources=20, n_results=1000, n_asks=100):
    space, rng = {f"x{index}": Real(0, 1) for index in range(10)}, np.random.default_rng(0)
    best = rng.random(len(space))

    def ripples(points):
        return np.sum((points - best) ** 2 + 0.1 * np.sin(9 * points), axis=-1)

    def source():
        points = rng.random((n_results, len(space)))
        values = ripples(points + rng.normal(0, 0.1, len(space)))
        return pd.DataFrame(points, columns=list(space)).assign(value=values)

    def seconds(related):
        stamps = [time.process_time()]
        optimizer = RBFOptimizer(space, related=related, seed=0)
        for _ in range(1 + n_asks):
            params = optimizer.ask()
            optimizer.tell(params, ripples(np.array(list(params.values()))))
            stamps.append(time.process_time())
        return stamps[1] - stamps[0], (stamps[-1] - stamps[1]) / n_asks

    seconds([source()])  # This loads what the first use imports.
    (_, plain), (first, later) = seconds([]), seconds([source() for _ in range(n_sources)])
    header = ["Reading them, and the first ask", "A later ask", "Against an ask without sources"]
    row = [f"{first:.1f} s", f"{1000 * later:.1f} ms", f"{later / plain:.1f} times"]
    return scores.markdown(header, [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    pages.show_table("time", time_table(), arguments.publish, PAGE)
    tasks = [replace(task, budget=BUDGET) for task in problems.tuning()]
    table = evaluations_table(tasks, arguments.seeds)
    pages.show_table("evaluations", table, arguments.publish, PAGE)


if __name__ == "__main__":
    main()
