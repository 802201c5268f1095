"""Switch off each ingredient of the default strategy in turn. Finished runs are reused."""

import argparse
import math
import time
from dataclasses import fields

import numpy as np

from benchmarks import pages, scores
from benchmarks.runs import Ledger
from benchmarks.solvers import ours
from benchmarks.suites import SUITES
from rbfsearch.strategy import Auto

SEEDS = {"tuning": 4, "bbob-5": 1, "paper-small": 1}
DEFAULT = "default"


def variants():
    """The default, the default with each of its switches flipped, and with no budget."""
    solvers = {DEFAULT: ours()}
    for field in fields(Auto):
        if isinstance(field.default, bool):
            flipped = not field.default
            solvers[f"{field.name}={flipped}"] = ours(strategy=Auto(**{field.name: flipped}))
    return solvers | {"budget=None": ours(budget=None)}


def ledger(name, variant):
    return Ledger(f"ablation-{name}", variant)


def table(names):
    """Each variant's scores, and its mean difference from the default, paired by problem."""

    def reached(variant):
        return [
            scores.reached(
                SUITES[name].load(), ledger(name, variant).read(), SUITES[name].tolerances
            )
            for name in SEEDS
        ]

    rows, baseline = [], np.vstack(reached(DEFAULT))
    for variant in names:
        suites = reached(variant)
        cells = [" / ".join(f"{score:.0f}" for score in suite.mean(axis=0)) for suite in suites]
        changes = (np.vstack(suites) - baseline).mean(axis=1)
        error = changes.std(ddof=1) / math.sqrt(len(changes))
        change = "" if variant == DEFAULT else f"{changes.mean():+.1f} ± {error:.1f}"
        rows.append([f"`{variant}`", *cells, change])
    return scores.markdown(["Variant", *(SUITES[name].title for name in SEEDS), "Change"], rows)


def main():
    solvers = variants()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--redo", nargs="*", choices=solvers, help="discard these variants' runs first, or all"
    )
    parser.add_argument("--repeats", type=int, default=1, help="multiplies the number of seeds")
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    deadline = time.monotonic() + 60 * arguments.minutes

    if arguments.redo is not None:
        for variant in arguments.redo or solvers:
            for name in SEEDS:
                ledger(name, variant).clear()
    for variant, solve in solvers.items():
        for name, seeds in SEEDS.items():
            problems = SUITES[name].load()
            if not ledger(name, variant).fill(solve, problems, seeds * arguments.repeats, deadline):
                raise SystemExit("Paused. Run the command again, without --redo, to carry on.")
    pages.show_table("ablation", table(solvers), arguments.publish)


if __name__ == "__main__":
    main()
