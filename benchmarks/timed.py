"""What the contests against the clock share: their options, and resuming where they stopped."""

import argparse

import numpy as np

from benchmarks import pages
from benchmarks.runs import FIRST_SEED, append_lines, read_lines


def make_parser(description, seeds):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--redo", action="store_true", help="forget earlier runs")
    pages.add_publish_option(parser)
    return parser


def collect(path, tasks, arguments, submit):
    """Return the records of all tasks and seeds. `submit(name, seed)` gives a future of some."""
    if arguments.redo:
        path.unlink(missing_ok=True)
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.seeds)
    done = {(record["task"], record["seed"]) for record in read_lines(path)}
    missing = [(name, seed) for seed in seeds for name in tasks if (name, seed) not in done]
    for (name, seed), future in [(pair, submit(*pair)) for pair in missing]:
        append_lines(path, [{"task": name, "seed": seed, **each} for each in future.result()])
    return [record for record in read_lines(path) if record["seed"] in seeds]


def mean_and_error(values, tasks):
    """The mean over tasks, with its standard error from the spread among each one's seeds."""
    by_task = values.groupby(tasks)
    error = np.sqrt((by_task.sem() ** 2).sum(skipna=False)) / by_task.ngroups
    return f"{by_task.mean().mean():.1f} ± {error:.1f}"
