"""Switch off each ingredient of the default strategy in turn. Finished runs are reused."""

import argparse
import math
import time
from dataclasses import fields
from itertools import product

import numpy as np

from benchmarks import pages, scores
from benchmarks.runs import FIRST_SEED, Ledger
from benchmarks.solvers import ours
from benchmarks.suites import SUITES
from rbfsearch.strategy import Auto

SEEDS = {"tuning": 2, "bbob-5": 1}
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


def reached(name, variant, n_seeds):
    suite = SUITES[name]
    runs = [run for run in ledger(name, variant).read() if run.seed < FIRST_SEED + n_seeds]
    return scores.reached(suite.load(), runs, suite.tolerances)


def table(labels, seeds):
    """Each variant's scores, and its mean difference from the default, paired by problem."""
    scored = {label: [reached(name, label, n) for name, n in seeds.items()] for label in labels}
    rows = []
    for label, suites in scored.items():
        cells = [" / ".join(f"{score:.0f}" for score in suite.mean(axis=0)) for suite in suites]
        changes = (np.vstack(suites) - np.vstack(scored[DEFAULT])).mean(axis=1)
        error = changes.std(ddof=1) / math.sqrt(len(changes))
        change = "" if label == DEFAULT else f"{changes.mean():+.1f} ± {error:.1f}"
        rows.append([f"`{label}`", *cells, change])
    titles = [f"{SUITES[name].title} (seeds: {n})" for name, n in seeds.items()]
    return scores.markdown(["Variant", *titles, "Change"], rows)


def suite_with_seeds(text):
    name, _, count = text.partition("=")
    if name not in SUITES or not count.isdigit() or int(count) < 1:
        raise argparse.ArgumentTypeError(f"give SUITE=SEEDS with one of {', '.join(SUITES)}")
    return name, int(count)


def main():
    solvers = variants()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--suites", nargs="+", type=suite_with_seeds, default=SEEDS, metavar="SUITE=SEEDS"
    )
    parser.add_argument(
        "--redo", nargs="*", choices=solvers, help="discard these variants' runs first, or all"
    )
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    deadline = time.monotonic() + 60 * arguments.minutes
    seeds = dict(arguments.suites)

    if arguments.redo is not None:
        for name, variant in product(seeds, arguments.redo or solvers):
            ledger(name, variant).clear()
    for name, variant in product(seeds, solvers):
        problems = SUITES[name].load()
        if not ledger(name, variant).fill(solvers[variant], problems, seeds[name], deadline):
            raise SystemExit("Paused. Run the command again, without --redo, to carry on.")
    pages.show_table("ablation", table(solvers, seeds), arguments.publish)


if __name__ == "__main__":
    main()
