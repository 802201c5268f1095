"""Time a trial of RBFSampler against one of TPESampler, on an objective that costs nothing.

Run as `python -m benchmarks.sampler_time`. Times are processor time on one thread, and include
Optuna's own work with in-memory storage.
"""

import argparse
import json
import time

import numpy as np
import optuna
from threadpoolctl import threadpool_limits

from benchmarks.pages import PAGE, add_publish_option, show_table
from benchmarks.runs import FIRST_SEED, RESULTS
from benchmarks.scores import markdown
from rbfsearch import RBFSampler

SAMPLERS = {"RBFSampler": RBFSampler, "TPE": optuna.samplers.TPESampler}
DIMENSION = 10
N_TRIALS = 2000
SPANS = [(1, 300), (901, 1000), (1901, 2000), (1, 2000)]


def rosenbrock(trial):
    x = np.array([trial.suggest_float(f"x{i}", -2, 3) for i in range(DIMENSION)])
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def time_trials(sampler_class):
    """Return the milliseconds of each trial of one study."""
    study = optuna.create_study(sampler=sampler_class(seed=FIRST_SEED))
    with threadpool_limits(1):
        clock = [time.process_time()]
        study.optimize(
            rosenbrock, N_TRIALS, callbacks=[lambda *_: clock.append(time.process_time())]
        )
    return (1000 * np.diff(clock)).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--redo", nargs="+", choices=SAMPLERS, default=[], help="time these again")
    add_publish_option(parser)
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    times = {}
    for name, sampler_class in SAMPLERS.items():
        path = RESULTS / "sampler_time" / f"{name}.json"
        if name in args.redo or not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(time_trials(sampler_class)))
        times[name] = json.loads(path.read_text())

    rows = []
    for first, last in SPANS:
        ours, theirs = (np.mean(times[name][first - 1 : last]) for name in SAMPLERS)
        rows.append(
            [f"{first:,} to {last:,}", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]
        )
    table = markdown(["Trials", "RBFSampler, ms", "TPE, ms", "Ratio"], rows)
    show_table("time", table, args.publish, PAGE.with_name("optuna.md"))


if __name__ == "__main__":
    main()
