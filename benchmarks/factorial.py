"""Measure what each mechanism and tuned number of the default strategy earns.

Every run draws, for each factor, either the library's setting or an alternative. Scores are then
regressed on the draws, with a term per problem, so every run counts toward every factor. Finished
runs are reused, and several copies of this command can work side by side with different --part.
"""

import argparse
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import constrained, downloaded, noise, objectives, pages, problems, scores
from benchmarks.factors import FACTORS
from benchmarks.recommendations import Task
from benchmarks.runs import FIRST_SEED, RESULTS, append_lines, read_lines
from benchmarks.suites import COARSE, COCO_INSTANCE, FINE
from rbfsearch import RBFOptimizer
from rbfsearch.strategy.auto import constants

LEDGER = RESULTS / "factorial.jsonl"
PAGE = pages.PAGE.with_name("factorial.md")
NOISE_TARGETS = (8, 4, 2, 1, 0.5, 0.25)  # in standard deviations of the noise


def as_tasks(load):
    def convert(problem):
        def function(point):
            return np.array([problem.function(point.astype(float))]), np.empty(0)

        return Task(**vars(replace(problem)) | {"function": function}), problem.typical

    return lambda: [convert(problem) for problem in load()]


def reached(tolerances, task, typical, values):
    gap = (np.min(values, initial=math.inf) - task.optimum) / (typical - task.optimum)
    return 100 * np.mean(gap <= np.array(tolerances))


reached_finely = partial(reached, FINE)


def volume(task, _, values):
    return 100 * objectives.hypervolume(task, values) / objectives.REFERENCE**task.n_objectives


@dataclass(frozen=True)
class Contest:
    """A suite as this benchmark runs it. `load` gives each task with a typical value of it."""

    load: Callable
    score: Callable = reached_finely
    effort: float = 1.0  # its share of the time
    workers: int = 1
    outlier_share: float = 0.0  # of the results that are told far too high


def enlarged():
    return [problem for problem in problems.enlarged() if problem.dimension <= 24][::2]


def with_constraints():
    return [(replace(t, budget=150), t.optimum + abs(t.optimum)) for t in constrained.tasks()]


COCO = as_tasks(partial(problems.bbob, 5, COCO_INSTANCE))
SUITES = {
    "tuning": Contest(as_tasks(problems.tuning), partial(reached, COARSE), effort=1.5),
    "learners": Contest(downloaded.learners, partial(reached, COARSE), effort=2),
    "reactions": Contest(as_tasks(downloaded.reactions), partial(reached, COARSE), workers=4),
    "COCO": Contest(COCO, effort=2),
    "outliers": Contest(COCO, outlier_share=0.15),
    "paper": Contest(as_tasks(problems.paper), effort=3),
    "enlarged": Contest(as_tasks(enlarged), effort=1.5),
    "integers": Contest(as_tasks(partial(problems.on_grids, 10, COCO_INSTANCE)), effort=1.5),
    "parallel": Contest(COCO, workers=8),
    "constraints": Contest(with_constraints),
    "fronts": Contest(lambda: [(task, None) for task in objectives.tasks()], volume, effort=0.5),
    "noise": Contest(
        lambda: [(task, task.optimum + task.noise) for task in noise.tasks()],
        partial(reached, NOISE_TARGETS),
    ),
}


@cache
def tasks_of(suite):
    return SUITES[suite].load()


def recommendations(task, seed, workers=1, outlier_share=0.0, outlier_size=0.0):
    """Yield the true objectives at what the optimizer recommends, at each share of the budget."""
    several, rng = task.n_objectives > 1, np.random.default_rng([seed, 1])
    direction = ["minimize"] * task.n_objectives if several else "minimize"
    options = {"direction": direction, "budget": task.budget, "noisy": bool(task.noise)}
    optimizer = RBFOptimizer(task.space, seed=seed, **options)
    running = optimizer.ask(workers - 1)
    for share in scores.SHARES:
        while optimizer.n_told < share * task.budget and not optimizer.exhausted:
            running.append(optimizer.ask())
            values, levels = task(params := running.pop(0))
            values = values + task.noise * rng.standard_normal(len(values))
            if outlier_share and rng.random() < outlier_share:
                values = values + outlier_size * rng.uniform(0.5, 2)
            optimizer.tell(params, values if several else values[0], constraints=levels)
        front = [optimizer.told[row] for row in optimizer.pareto_front().index]
        best = front if several or not front else [optimizer.best_params]
        yield [task(params)[0] for params in best]


def draw(*keys):
    """Return the names of the factors that take their alternative in one run."""
    rng = np.random.default_rng(list(repr(keys).encode()))
    return [name for name, factor in FACTORS.items() if rng.random() < factor.chance]


def applied(changed):
    """Return a context in which these factors take their alternative."""
    stack = ExitStack()
    for name in changed:
        stack.enter_context(mock.patch.dict(constants.WEIGHTS, FACTORS[name].weights))
        for target, value in FACTORS[name].alternative.items():
            stack.enter_context(mock.patch(f"rbfsearch.strategy.{target}", value))
    return stack


def play(contest, task, typical, seed, changed):
    """Return the record of one run, in which some factors take their alternative."""
    outliers = (contest.outlier_share, typical - task.optimum) if contest.outlier_share else ()
    with applied(changed), threadpool_limits(1):
        found = list(recommendations(task, seed, contest.workers, *outliers))
    earned = [contest.score(task, typical, values) for values in found]
    return {"problem": task.name, "seed": seed, "changed": changed, "scores": earned}


def work(suites, minutes, part):
    """Add runs for so long, always to the suite that is furthest below its share of the time."""
    done = {(run["suite"], run["problem"], run["seed"]) for run in read_lines(LEDGER)}
    seeds = partial(count, FIRST_SEED + 1000 * part)
    queues = {name: _queue(name, seeds(), done) for name in suites}
    spent, deadline = dict.fromkeys(suites, 0.0), time.monotonic() + 60 * minutes
    while time.monotonic() < deadline:
        name = min(suites, key=lambda name: spent[name] / SUITES[name].effort)
        (task, typical, seed), started = next(queues[name]), time.process_time()
        run = play(SUITES[name], task, typical, seed, draw(name, task.name, seed))
        spent[name] += time.process_time() - started
        append_lines(LEDGER, [{"suite": name} | run])


def _queue(suite, seeds, done):
    for seed in seeds:
        for task, typical in tasks_of(suite):
            if (suite, task.name, seed) not in done:
                yield task, typical, seed


def regress(runs, names):
    """Return what keeping each factor adds to the mean score, and the standard errors.

    They are ordinary least squares with a term per problem; NaN while the runs are too few.
    """
    groups = sorted({run["problem"] for run in runs})
    design = np.array(
        [
            [name not in run["changed"] for name in names] + [run["problem"] == g for g in groups]
            for run in runs
        ],
        dtype=float,
    )
    freedom = len(runs) - len(names) - len(groups)
    if freedom < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
        return np.full((2, len(names)), np.nan)
    outcomes = np.array([np.mean(run["scores"]) for run in runs])
    effects, (residual,), *_ = np.linalg.lstsq(design, outcomes, rcond=None)
    variances = residual / freedom * np.diag(np.linalg.inv(design.T @ design))
    return np.array([effects, np.sqrt(variances)])[:, : len(names)]


def table(runs):
    """Each factor's effect on each suite where it acts, and their precision-weighted mean."""
    found, sizes = {name: {} for name in FACTORS}, []
    for suite in dict.fromkeys([*SUITES, *(run["suite"] for run in runs)]):
        own = [run for run in runs if run["suite"] == suite]
        names = [name for name, factor in FACTORS.items() if factor.acts_on(suite)]
        sizes.append((suite, len(own)))
        for name, effect, error in zip(names, *regress(own, names), strict=True):
            if not math.isnan(effect):
                found[name][suite] = effect, error
    rows = [["Runs", "", *(size for _, size in sizes), len(runs)]]
    for name, by_suite in found.items():
        if by_suite:
            effects, errors = np.array(list(by_suite.values())).T
            pooled = np.average(effects, weights=errors**-2), np.sum(errors**-2) ** -0.5
            cells = [effect_cell(*by_suite[s]) if s in by_suite else "" for s, _ in sizes]
            rows.append([name, FACTORS[name].description, *cells, effect_cell(*pooled)])
    return scores.markdown(["Factor", "Against", *(suite for suite, _ in sizes), "Pooled"], rows)


def effect_cell(effect, error):
    text = f"{effect:+.1f}±{error:.1f}"
    return f"**{text}**" if abs(effect) > 2 * error else text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="how long to add runs for")
    needs_data = () if downloaded.FOLDER.is_dir() else ("learners", "reactions")
    usable = [name for name in SUITES if name not in needs_data]
    parser.add_argument("--suites", nargs="+", choices=usable, default=usable)
    parser.add_argument("--part", type=int, default=0, help="which thousand seeds to use")
    parser.add_argument("--redo", action="store_true", help="discard the finished runs first")
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    if arguments.redo:
        LEDGER.unlink(missing_ok=True)
    work(arguments.suites, arguments.minutes, arguments.part)
    pages.show_table("factorial", table(read_lines(LEDGER)), arguments.publish, PAGE)


if __name__ == "__main__":
    main()
