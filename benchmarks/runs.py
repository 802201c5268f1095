"""Run a solver on problems, keeping each finished run on disk so that work can be resumed."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "results"
FIRST_SEED = 1000  # seeds below this are for development, so that reported runs are fresh


@dataclass(frozen=True)
class Run:
    """One run: its improvements as (evaluations so far, value), and the solver's processor time."""

    problem: str
    seed: int
    evaluations: int
    seconds: float
    improvements: list[tuple[int, float]]

    def best_so_far(self, budget):
        """The best value after 1, 2, ..., `budget` evaluations."""
        best = np.full(budget, np.inf)
        for count, value in self.improvements:
            best[count - 1 :] = value
        return best


def run(solve, problem, seed, threads=1):
    """Run a solver once. `threads=None` leaves BLAS with its default number."""
    values, starts, ends = [], [], []

    def watched(point):
        starts.append(time.process_time())
        values.append(float(problem.function(point)))
        ends.append(time.process_time())
        return values[-1]

    with threadpool_limits(threads):
        solve(replace(problem, function=watched), seed)
    # Only the time between evaluations counts, which leaves out imports and the objective.
    seconds = sum(starts[1:]) - sum(ends[:-1])
    improvements, best = [], math.inf
    for count, value in enumerate(values[: problem.budget], start=1):
        if value < best:
            best = value
            improvements.append((count, value))
    return Run(problem.name, seed, len(values), seconds, improvements)


def read_lines(path):
    """The records in a file of JSON lines, if it exists."""
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def append_lines(path, records):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.write("".join(f"{json.dumps(record)}\n" for record in records))


class Ledger:
    """The finished runs of one solver on one suite."""

    record, run = Run, staticmethod(run)

    def __init__(self, suite, solver, folder=RESULTS):
        self.solver, self.path = solver, folder / suite / f"{solver}.jsonl"

    def read(self):
        return [self.record(**fields) for fields in read_lines(self.path)]

    def of(self, problems):
        """The runs on some problems, of the seeds that have been through all of them."""
        names = {problem.name for problem in problems}
        runs = {(run.problem, run.seed): run for run in self.read() if run.problem in names}
        return [run for run in runs.values() if all((name, run.seed) in runs for name in names)]

    def clear(self):
        self.path.unlink(missing_ok=True)

    def fill(self, solve, problems, n_seeds, deadline=math.inf):
        """Add the missing runs; return False if the `time.monotonic` deadline came first."""
        done = {(record.problem, record.seed) for record in self.read()}
        for seed, problem in product(range(FIRST_SEED, FIRST_SEED + n_seeds), problems):
            if (problem.name, seed) in done:
                continue
            if time.monotonic() > deadline:
                return False
            append_lines(self.path, [asdict(self.run(solve, problem, seed))])
        return True


class Entry(NamedTuple):
    """What a ledger should hold: a solver's runs on the problems that `load` gives."""

    ledger: Ledger
    solve: Callable
    load: Callable
    seeds: int


def add_run_options(parser, solvers):
    names = {"nargs": "*", "choices": solvers, "metavar": "SOLVER"}
    parser.add_argument("--solvers", **names, help=f"run only these, of {', '.join(solvers)}")
    parser.add_argument("--redo", **names, default=[], help="run only these, afresh")
    parser.add_argument("--seeds", type=int, help="instead of each solver's own number of seeds")
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")


def run_missing(entries, arguments):
    """Make the runs that the options of `add_run_options` ask for, or exit if time runs out."""
    deadline = time.monotonic() + 60 * arguments.minutes
    for entry in entries:
        if entry.ledger.solver in arguments.redo:
            entry.ledger.clear()
    chosen = (arguments.redo or None) if arguments.solvers is None else arguments.solvers
    for ledger, solve, load, seeds in entries:
        if chosen is not None and ledger.solver not in chosen:
            continue
        if not ledger.fill(solve, load(), arguments.seeds or seeds, deadline):
            raise SystemExit("Paused. To carry on, run it again with --solvers in place of --redo.")
