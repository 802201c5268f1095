"""Measure the time and memory of a suggestion. Nothing is cached: each ratio is from one run."""

import argparse
import multiprocessing
import os
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import optuna

from benchmarks import constrained, objectives, pages, pictures, problems, recommendations, scores
from benchmarks.runs import FIRST_SEED, run
from benchmarks.solvers import ours, sampled_by
from rbfsearch import RBFOptimizer, RBFSampler

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
TOLD = (100, 200, 500, 1000, 2000, 5000)
TIMED_SUGGESTIONS = 40
SEEDS = 5
REMEMBERED = (5_000, 10_000, 20_000)
HEADLINE_ROWS = 3


def whole_runs(solvers, sample, n_seeds=1, run=run):
    """Each solver's milliseconds per suggestion. They take turns, as a machine's speed drifts."""
    for solve in solvers:  # A short run loads what is lazy.
        run(solve, replace(sample[0], budget=25), FIRST_SEED, threads=None)
    rounds = [
        [run(solve, problem, FIRST_SEED + seed, threads=None) for solve in solvers]
        for seed, problem in product(range(n_seeds), sample)
    ]
    return [scores.milliseconds(runs) for runs in zip(*rounds, strict=True)]


def random_results(problem, count):
    points = problem.sample(np.random.default_rng(FIRST_SEED), count).tolist()
    listed = [dict(zip(problem.names, point, strict=True)) for point in points]
    return [(params, problem(params)) for params in listed]


def ours_after(problem, results):
    """Tell the results, and return a function that makes one more trial."""
    optimizer = RBFOptimizer(problem.space, seed=FIRST_SEED)
    for params, value in results:
        optimizer.tell(params, value)

    def trial():
        params = optimizer.ask()
        optimizer.tell(params, problem(params))

    return trial


def study_after(sampler_class, problem, results):
    """The same for an Optuna study."""
    study = optuna.create_study(sampler=sampler_class(seed=FIRST_SEED))
    distributions = {
        name: optuna.distributions.FloatDistribution(low, high)
        for name, _, low, high in problem.variables
    }
    study.add_trials(
        optuna.trial.create_trial(params=params, distributions=distributions, value=value)
        for params, value in results
    )
    return lambda: study.optimize(lambda trial: problem(problem.suggest(trial)), n_trials=1)


def milliseconds(action, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        action()
    return 1000 * (time.process_time() - start) / repeats


def measure_times():
    """Return the table's cells, and each solver's time per suggestion after `TOLD` points."""
    smooth_to_rugged = [replace(problems.bbob(10)[index], budget=300) for index in (7, 14, 20)]
    tasks = problems.tuning()[:5:4]  # one each of HPOLib and HPOBench
    problem = smooth_to_rugged[1]
    results = random_results(problem, max(TOLD))

    def later_trials(after, count):
        trial = after(problem, results[:count])
        trial()  # which reads the whole history
        return milliseconds(trial, TIMED_SUGGESTIONS)

    solvers = ours(), sampled_by(RBFSampler), sampled_by(optuna.samplers.TPESampler)
    bare, sampler, tpe = whole_runs(solvers, smooth_to_rugged, SEEDS)
    tuning, gp = whole_runs([sampled_by(RBFSampler), sampled_by(optuna.samplers.GPSampler)], tasks)
    rivals = [recommendations.sampled_by(s) for s in (RBFSampler, optuna.samplers.TPESampler)]
    limited, several = (
        whole_runs(rivals, suite.tasks(), run=recommendations.run)
        for suite in (constrained, objectives)
    )
    resumers = {
        "rbfsearch": ours_after,
        "RBFSampler": partial(study_after, RBFSampler),
        "TPE": partial(study_after, optuna.samplers.TPESampler),
    }
    curves = {name: [later_trials(after, n) for n in TOLD] for name, after in resumers.items()}
    early, late = ({name: c[TOLD.index(n)] for name, c in curves.items()} for n in (500, 5000))
    tell = milliseconds(lambda: ours_after(problem, results)) / len(results)
    pairs = {
        "`ask` and `tell` / a TPE trial, over 300 trials": (bare, tpe),
        "`RBFSampler` / TPE, over 300 trials": (sampler, tpe),
        "`RBFSampler` / GPSampler, over 100 tuning trials": (tuning, gp),
        "`RBFSampler` / TPE, with constraints": limited,
        "`RBFSampler` / TPE, with several objectives": several,
        "`RBFSampler` / TPE, after 5,000 trials": (late["RBFSampler"], late["TPE"]),
        "`ask` and `tell` after 5,000 / after 500": (late["rbfsearch"], early["rbfsearch"]),
        "`tell` alone / `ask` and `tell`": (tell, bare),
    }
    cells = {row: f"**{a / b:.2f}** ({a:.3g} / {b:.3g} ms)" for row, (a, b) in pairs.items()}
    return cells, curves


def in_new_process(function, threads):
    """Call a function where BLAS starts with this many threads, or None for its default."""
    with mock.patch.dict(os.environ):
        for name in THREAD_VARIABLES:
            os.environ.pop(name, None)
            if threads:
                os.environ[name] = str(threads)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function).result()


def peak_megabytes(problem, count):
    """The most memory allocated at once while telling `count` points and making five trials."""
    results = random_results(problem, count)
    tracemalloc.start()
    milliseconds(ours_after(problem, results), repeats=5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    pages.add_publish_option(parser)
    publish = parser.parse_args().publish

    single, curves = in_new_process(measure_times, threads=1)
    default = in_new_process(measure_times, threads=None)[0]
    rows = [[row, single[row], default[row]] for row in single]
    header = ["Time per suggestion", "One BLAS thread", "Default threads"]
    pages.show_table("time", scores.markdown(header, rows), publish)
    if publish:
        shown = [row[:2] for row in rows[:HEADLINE_ROWS]]
        pages.show_table("time", scores.markdown([header[0], ""], shown), publish, pages.README)
    pages.show_picture("time", pictures.suggestion_times(TOLD, curves), publish)

    peaks = [f"{peak_megabytes(problems.bbob(20)[14], count):.0f} MB" for count in REMEMBERED]
    header = ["Points told, 20 variables", *(f"{count:,}" for count in REMEMBERED)]
    pages.show_table("memory", scores.markdown(header, [["Peak allocation", *peaks]]), publish)


if __name__ == "__main__":
    main()
