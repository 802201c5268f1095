"""Measure the speed-up from asynchronous workers, on a simulated clock. Finished runs are reused.

As in Nannicini (2021), an evaluation takes a log-normal time, the budget is 50(n + 1) whatever
the number of workers, and a run has converged once it closes all but 0.1% of the gap between the
first point and the optimum. The solver's own time is not on the clock.
"""

import argparse
import heapq
import json
import math
import time
import warnings
import zlib
from functools import partial
from itertools import product

import numpy as np
import optuna
from threadpoolctl import threadpool_limits

import rbfsearch
from benchmarks import pages, problems, scores
from benchmarks.runs import FIRST_SEED, RESULTS

WORKERS = (1, 2, 4, 8, 16)
TOLERANCE = 1e-3
PAGE = pages.PAGE.with_name("parallel.md")


def ours(problem, seed, strategy="auto"):
    """Yield a point, with a function that takes its value, for as long as points are left."""
    optimizer = rbfsearch.RBFOptimizer(
        problem.space, budget=problem.budget, strategy=strategy, seed=seed
    )
    while not optimizer.exhausted:
        params = optimizer.ask()
        yield params, partial(optimizer.tell, params)


def tpe(problem, seed):
    """The same for Optuna's TPE, which keeps away from running trials."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
    study = optuna.create_study(sampler=sampler)
    while True:
        trial = study.ask()
        yield problem.suggest(trial), partial(study.tell, trial)


SOLVERS = {"rbfsearch": ours, "msrsm": partial(ours, strategy="msrsm"), "TPE": tpe}


def draw_durations(problem, seed):
    """The paper's faster evaluations, in seconds, in the order in which they start."""
    rng = np.random.default_rng([seed, zlib.crc32(problem.name.encode())])
    return np.minimum(rng.lognormal(3, 0.5, problem.budget), 300)


def goal_of(problem):
    """The value that counts as converged. The first point is the center, as in RBFOpt."""
    center = (problem.lower + problem.upper) / 2
    center = np.where([kind == "R" for kind in problem.kinds], center, np.floor(center))
    gap = max(problem.function(center) - problem.optimum, 0)
    return problem.optimum + TOLERANCE * gap


def time_to_converge(suggestions, function, goal, durations, n_workers):
    """The moment at which a value first reaches the goal, or None if the budget runs out first."""
    waiting = enumerate(zip(durations, suggestions, strict=False))  # asks only when advanced
    running, now = [], 0.0
    while True:
        while len(running) < n_workers and (job := next(waiting, None)):
            order, (duration, (params, tell)) = job
            heapq.heappush(running, (now + duration, order, params, tell))
        if not running:
            return None
        now, _, params, tell = heapq.heappop(running)
        if (value := function(params)) <= goal:
            return float(now)
        tell(value)


def fill(solver, times, n_seeds):
    """Add the missing runs to `times`, yielding after each.

    Speed-ups compare only the cases that converge with every number of workers, so the middle
    numbers are tried only where both ends have converged.
    """
    ends = (WORKERS[0], WORKERS[-1])
    for seed, problem in product(range(FIRST_SEED, FIRST_SEED + n_seeds), problems.paper()):
        case = times.setdefault(f"{problem.name} {seed}", {})
        for n_workers in (*ends, *WORKERS[1:-1]):
            if str(n_workers) in case or (n_workers not in ends and None in case.values()):
                continue
            case[str(n_workers)] = time_to_converge(
                SOLVERS[solver](problem, seed),
                problem,
                goal_of(problem),
                draw_durations(problem, seed),
                n_workers,
            )
            yield


def summarize(times):
    """A solver's cells of the table."""
    cases = np.array([[case.get(str(n)) for n in WORKERS] for case in times.values()], dtype=float)
    converged = ~np.isnan(cases)
    common = cases[converged.all(axis=1)]
    means = np.expm1(np.log1p(common).mean(axis=0))  # the paper's shifted geometric mean
    serial, *_, widest = converged.sum(axis=0)
    return [
        len(cases),
        len(common),
        f"{means[0]:.0f} s",
        *(f"{means[0] / mean:.2f}" for mean in means[1:]),
        f"{serial} → {widest}",
        f"{widest / serial:.0%}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--redo", nargs="+", choices=SOLVERS, default=[], help="discard their runs")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")
    pages.add_publish_option(parser)
    arguments = parser.parse_args()

    deadline = time.monotonic() + 60 * arguments.minutes
    folder = RESULTS / "parallel"
    folder.mkdir(parents=True, exist_ok=True)
    for solver in arguments.redo:
        (folder / f"{solver}.json").unlink(missing_ok=True)
    rows = []
    for solver in arguments.solvers:
        path = folder / f"{solver}.json"
        times = json.loads(path.read_text()) if path.exists() else {}
        with threadpool_limits(1):
            for _ in fill(solver, times, arguments.seeds):
                path.write_text(json.dumps(times))
                if time.monotonic() > deadline:
                    raise SystemExit("Paused. Run the command again, without --redo, to carry on.")
        rows.append([solver, *summarize(times)])
    speedups = [f"{n} workers" for n in WORKERS[1:]]
    header = ["solver", "cases", "compared", "1 worker", *speedups, "converged, 1 → 16", "kept"]
    pages.show_table("speed-up", scores.markdown(header, rows), arguments.publish, PAGE)


if __name__ == "__main__":
    main()
