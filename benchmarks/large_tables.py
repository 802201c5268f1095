"""Time, memory and held-out accuracy of searches on a tall and on a wide table, against one fit.

    python -m benchmarks.large_tables

Each fit has a new process and one thread. Run it on an idle machine, under Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from benchmarks import pages
from benchmarks.scores import markdown
from benchmarks.search_cv import PAGE
from rbfsearch import RBFSearchCV

TIMEOUT = 60
SHAPES = [(500_000, 28), (1_500, 3_000)]
TEST_CELLS = 5_000_000
SEARCHES = {
    "One untuned fit": None,
    "`race=True`": {"race": True},
    "`race=True, ensemble=True`": {"race": True, "ensemble": True},
}


def make_table(rows, columns, seed):
    """Return normal features, and noisy labels that depend on the first 13 of them."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns))
    signal = np.sin(2 * X[:, 0] * X[:, 1]) + X[:, 2] * (X[:, 3] > 0) - np.abs(X[:, 4])
    signal += X[:, 5:12].sum(axis=1) * np.tanh(X[:, 12]) / 2
    return X, (signal + 0.8 + 0.7 * rng.standard_normal(rows) > 0).astype(int)


def measure(shape, options):
    """Return the seconds of a fit, the process's peak memory, and the held-out accuracy."""
    X, y = make_table(*shape, seed=0)
    model = HistGradientBoostingClassifier(random_state=0)
    if options:
        model = RBFSearchCV(model, n_iter=None, timeout=TIMEOUT, random_state=0, **options)
    with threadpool_limits(1):
        start = time.perf_counter()
        model.fit(X, y)
        seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
        accuracy = model.score(*make_table(TEST_CELLS // shape[1], shape[1], seed=1))
    return seconds, peak.ru_maxrss, accuracy


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=1)
    pages.add_publish_option(parser)
    args = parser.parse_args()
    rows, context = [], multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(args.jobs, context, max_tasks_per_child=1) as pool:
        futures = {s: [pool.submit(measure, s, each) for each in SEARCHES.values()] for s in SHAPES}
        for shape, its in futures.items():
            for name, future in zip(SEARCHES, its, strict=True):
                (seconds, peak, accuracy), plain = future.result(), its[0].result()[1]
                size = f"{shape[0]:,} × {shape[1]:,}"
                rows.append(
                    [size, name, f"{accuracy:.3f}", f"{seconds:.0f}", f"{peak / plain:.2f}"]
                )
    header = ["Rows × columns", "", "Held-out accuracy", "Seconds", "Peak memory, per one fit's"]
    pages.show_table("scale", markdown(header, rows), args.publish, PAGE)


if __name__ == "__main__":
    main()
