"""Measure the time and memory of a suggestion. Nothing is cached: each ratio is from one run."""

import argparse
import multiprocessing
import os
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from unittest import mock

import numpy as np
import optuna

from benchmarks import pages, pictures, problems, scores
from benchmarks.runs import FIRST_SEED, run
from benchmarks.solvers import ours, sampled_by
from rbfsearch import RBFOptimizer

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
TOLD = (100, 200, 500, 1000, 2000, 5000)
TIMED_SUGGESTIONS = 40
REMEMBERED = (5_000, 10_000, 20_000)


def whole_runs(solve, sample):
    """Milliseconds per suggestion over whole runs, after a short one that loads what is lazy."""
    run(solve, replace(sample[0], budget=25), FIRST_SEED, threads=None)
    return scores.milliseconds([run(solve, item, FIRST_SEED, threads=None) for item in sample])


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


def tpe_after(problem, results):
    """The same for a study with TPESampler."""
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=FIRST_SEED))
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

    def against(sampler, sample):
        return whole_runs(ours(), sample), whole_runs(sampled_by(sampler), sample)

    mine, tpe = against(optuna.samplers.TPESampler, smooth_to_rugged)
    mine_tuning, gp = against(optuna.samplers.GPSampler, tasks)
    curves = {
        solver: [milliseconds(after(problem, results[:n]), TIMED_SUGGESTIONS) for n in TOLD]
        for solver, after in {"rbfsearch": ours_after, "TPE": tpe_after}.items()
    }
    early, late = (curves["rbfsearch"][TOLD.index(n)] for n in (500, 5000))
    tell = milliseconds(lambda: ours_after(problem, results)) / len(results)
    pairs = {
        "rbfsearch / TPE, 10 variables, 300 trials": (mine, tpe),
        "GPSampler / rbfsearch, tuning tasks": (gp, mine_tuning),
        "rbfsearch / TPE, after 5,000 points": (late, curves["TPE"][TOLD.index(5000)]),
        "rbfsearch after 5,000 points / after 500": (late, early),
        "`tell` alone / `ask` and `tell`": (tell, mine),
    }
    cells = {row: f"**{a / b:.3g}** ({a:.3g} / {b:.3g} ms)" for row, (a, b) in pairs.items()}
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
    parser.add_argument(
        "--busy",
        action="store_true",
        help="skip default threads, which spin and distort the times when cores are shared",
    )
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    publish = arguments.publish

    single, curves = in_new_process(measure_times, threads=1)
    default = {} if arguments.busy else in_new_process(measure_times, threads=None)[0]
    rows = [[row, single[row], default.get(row, "not run")] for row in single]
    header = ["Time per suggestion", "One BLAS thread", "Default threads"]
    pages.show_table("time", scores.markdown(header, rows), publish)
    pages.show_picture("time", pictures.suggestion_times(TOLD, curves), publish)

    peaks = [f"{peak_megabytes(problems.bbob(20)[14], count):.0f} MB" for count in REMEMBERED]
    header = ["Points told, 20 variables", *(f"{count:,}" for count in REMEMBERED)]
    pages.show_table("memory", scores.markdown(header, [["Peak allocation", *peaks]]), publish)


if __name__ == "__main__":
    main()
