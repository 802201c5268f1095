"""Time what `minimize` does with a result, after a short history and after a long one.

Run as `python -m benchmarks.checkpoints`. The clock runs from the function's return to the call
of the callback. That covers `tell`, the checkpoint and its flush to the disk, the progress bar,
the target and the callback's argument, and leaves out `ask`.
"""

import argparse
import io
import tempfile
import time
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from benchmarks.pages import PAGE, add_publish_option, show_table
from benchmarks.scores import markdown
from rbfsearch import RBFOptimizer, Real, minimize

SPACE = {f"x{index}": Real(0, 1) for index in range(10)}
HISTORIES = (200, 20_000)
N_TIMED = 40
PROBLEMS = {
    "one objective": {"direction": "minimize", "target": -1},
    "two objectives": {"direction": ["minimize", "minimize"]},
}


def distances(params, direction):
    x = np.fromiter(params.values(), float)
    first, second = np.sum((x - 0.3) ** 2), np.sum((x - 0.6) ** 2)
    return first if isinstance(direction, str) else (first, second)


def time_results(n_told, path, direction, **options):
    """Return each result's processor time and elapsed time in ms, and the bytes that it added."""
    optimizer = RBFOptimizer(SPACE, direction=direction, seed=0)
    for point in np.random.default_rng(0).random((n_told, len(SPACE))):
        params = dict(zip(SPACE, point, strict=True))
        optimizer.tell(params, distances(params, direction))
    optimizer.save(path)
    before, after = [], []

    def read_meters():
        return 1000 * time.thread_time(), 1000 * time.perf_counter(), path.stat().st_size

    def fun(params):
        value = distances(params, direction)
        before.append(read_meters())
        return value

    with redirect_stderr(io.StringIO()):
        minimize(
            fun,
            SPACE,
            budget=n_told + N_TIMED,
            direction=direction,
            checkpoint=path,
            progress=True,
            callback=lambda result: after.append(read_meters()),
            **options,
        )
    return np.subtract(after, before).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_publish_option(parser)
    args = parser.parse_args()

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, options in PROBLEMS.items():
            short, long = (time_results(n, Path(folder, "run"), **options) for n in HISTORIES)
            measures = [
                ("mean processor time, ms", np.mean, ".2f"),
                ("median elapsed time, ms", np.median, ".2f"),
                ("mean bytes written", np.mean, ",.0f"),
            ]
            for (measure, average, style), *samples in zip(measures, short, long, strict=True):
                few, many = map(average, samples)
                figures = [format(few, style), format(many, style), f"{many / few:.2f}"]
                rows.append([name, measure, *figures])
    header = ["problem", "per result", *(f"after {n:,}" for n in HISTORIES), "ratio"]
    show_table("checkpoints", markdown(header, rows), args.publish, PAGE.with_name("parallel.md"))


if __name__ == "__main__":
    main()
