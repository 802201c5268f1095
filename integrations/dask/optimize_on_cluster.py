"""Minimize a simulation on a Dask cluster. Run it again after a crash, and it carries on."""

import argparse
import math
import time
from contextlib import ExitStack

from distributed import Client, LocalCluster

from rbfsearch import Integer, Real, minimize

SPACE = {"angle": Real(0, 90), "speed": Real(1, 100, log=True), "fins": Integer(2, 8)}


def simulate(params):
    """Stand in for an expensive simulation: by how much a throw misses a mark 100 m away."""
    time.sleep(0.05)
    reach = params["speed"] ** 2 * math.sin(math.radians(2 * params["angle"])) / 9.81
    return abs(reach - 100) + abs(params["fins"] - 4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", help="its address; without one, two local workers start")
    parser.add_argument("--budget", type=int, default=100)
    parser.add_argument("--checkpoint", default="run.json")
    arguments = parser.parse_args()

    with ExitStack() as stack:
        cluster = arguments.scheduler or stack.enter_context(
            LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
        )
        result = minimize(
            simulate,
            SPACE,
            budget=arguments.budget,
            executor=stack.enter_context(Client(cluster)),
            checkpoint=arguments.checkpoint,
            progress=True,
        )
    print(f"Best of {result.nfev} evaluations: {result.fun:.3g} at {result.x}")


if __name__ == "__main__":
    main()
