"""Run a solver on problems, keeping each finished run on disk so that work can be resumed."""

import json
import math
import time
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path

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


class Ledger:
    """The finished runs of one solver on one suite, as a file of JSON lines."""

    def __init__(self, suite, solver, folder=RESULTS):
        self.path = folder / suite / f"{solver}.jsonl"

    def read(self):
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        return [Run(**json.loads(line)) for line in lines]

    def clear(self):
        self.path.unlink(missing_ok=True)

    def fill(self, solve, problems, n_seeds, deadline=math.inf):
        """Add the missing runs; return False if the `time.monotonic` deadline came first."""
        done = {(record.problem, record.seed) for record in self.read()}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        for seed, problem in product(range(FIRST_SEED, FIRST_SEED + n_seeds), problems):
            if (problem.name, seed) in done:
                continue
            if time.monotonic() > deadline:
                return False
            line = json.dumps(asdict(run(solve, problem, seed)))
            with self.path.open("a") as file:
                print(line, file=file)
        return True
