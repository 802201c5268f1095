"""Judge solvers by what they recommend at the end of a run.

Under constraints, several objectives or noise, the least value seen is no longer the answer. A
solver here is `solve(task, seed)`, and returns the params that it recommends.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import optuna
from threadpoolctl import threadpool_limits

import rbfsearch
from benchmarks import pages
from benchmarks.problems import Problem
from benchmarks.runs import Entry, Ledger, add_run_options, run_missing

OURS = "rbfsearch"
PAGE = pages.PAGE.with_name("constraints.md")


@dataclass(frozen=True, eq=False)
class Task(Problem):
    """A problem whose function returns an array of objectives and one of constraints.

    A solver sees the objectives with normal noise of standard deviation `noise` added.
    """

    n_objectives: int = 1
    noise: float = 0.0

    def __call__(self, params):
        return self.function(np.array([params[name] for name in self.names]))


def from_pymoo(name, budget, optimum=math.nan, **options):
    from pymoo.problems import get_problem

    problem = get_problem(name.lower(), **options)

    def function(point):
        return problem.evaluate(point, return_values_of=["F", "G"])

    kinds = "R" * problem.n_var
    return Task(name, function, problem.xl, problem.xu, kinds, optimum, budget, problem.n_obj)


def ours(**options):
    """A solver that passes `options` to RBFOptimizer."""

    def solve(task, seed):
        several = task.n_objectives > 1
        direction = ["minimize"] * task.n_objectives if several else "minimize"
        optimizer = rbfsearch.RBFOptimizer(
            task.space, direction=direction, budget=task.budget, seed=seed, **options
        )
        for _ in range(task.budget):
            params = optimizer.ask()
            values, constraints = task(params)
            optimizer.tell(params, values if several else values[0], constraints=constraints)
        front = optimizer.pareto_front()
        if several or front.empty:
            return front.rename(columns=lambda name: name.removeprefix("param_")).to_dict("records")
        return [optimizer.best_params]

    return solve


def sampled_by(sampler_class):
    """A solver that runs an Optuna study with `sampler_class(seed=seed)`."""

    def solve(task, seed):
        def objective(trial):
            values, constraints = task(task.suggest(trial))
            for index, level in enumerate(constraints):
                trial.set_constraint(str(index), level)
            return values.tolist()

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            directions = ["minimize"] * task.n_objectives
            study = optuna.create_study(directions=directions, sampler=sampler_class(seed=seed))
            study.optimize(objective, n_trials=task.budget)
        return [trial.params for trial in study.best_trials]

    return solve


@dataclass(frozen=True)
class Outcome:
    """One run: the true objectives at its feasible recommendations, and its processor time."""

    problem: str
    seed: int
    evaluations: int
    seconds: float
    values: list[list[float]]


def run(solve, task, seed, threads=1):
    """Run a solver once, and judge its recommendations on the task without noise."""
    starts, ends = [], []
    rng = np.random.default_rng([seed, *task.name.encode()])  # apart from the solver's own stream

    def watched(point):
        starts.append(time.process_time())
        values, constraints = task.function(point)
        values = values + task.noise * rng.standard_normal(len(values))
        ends.append(time.process_time())
        return values, constraints

    with threadpool_limits(threads):
        truths = map(task, solve(replace(task, function=watched), seed))
    feasible = [values.tolist() for values, constraints in truths if (constraints <= 0).all()]
    return Outcome(task.name, seed, len(starts), sum(starts[1:]) - sum(ends[:-1]), feasible)


class Outcomes(Ledger):
    """A ledger of outcomes."""

    record, run = Outcome, staticmethod(run)


@dataclass(frozen=True)
class Entrant:
    solve: Callable
    seeds: int = 5


def scores_by_solver(task, recorded, score):
    """For each solver, `score(task, values)` of each of its runs on a task."""
    return {
        solver: np.array([score(task, run.values) for run in runs if run.problem == task.name])
        for solver, runs in recorded.items()
    }


def seeds_row(tasks, recorded):
    return ["Seeds", *(len(runs) // len(tasks) for runs in recorded.values())]


def median_cells(medians, best, form):
    """Table cells for the solvers' medians, with the `best` of them, as it is shown, in bold."""
    lead = form(best(medians.values()))
    return [f"**{cell}**" if cell == lead else cell for cell in map(form, medians.values())]


def main(suite, description, load, entrants, report):
    """Make the missing runs, then show `report(tasks, outcomes by solver)`."""
    parser = argparse.ArgumentParser(description=description)
    add_run_options(parser, entrants)
    pages.add_publish_option(parser)
    arguments, tasks = parser.parse_args(), load()
    entries = [Entry(Outcomes(suite, name), e.solve, load, e.seeds) for name, e in entrants.items()]
    run_missing(entries, arguments)
    recorded = {e.ledger.solver: runs for e in entries if (runs := e.ledger.of(tasks))}
    pages.show_table(suite, report(tasks, recorded), arguments.publish, PAGE)
