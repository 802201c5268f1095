"""Measure a mechanism on the kind of problem that it was made for, with it and without.

One that serves a rare case is lost in the wide suites of `benchmarks.factorial`.
"""

import argparse
import re
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.stats import sem

from benchmarks import pages, problems, scores
from benchmarks.factorial import PAGE, SUITES, Contest, as_tasks, effect_cell, play
from benchmarks.runs import FIRST_SEED, RESULTS, append_lines, read_lines

LEDGER = RESULTS / "niches.jsonl"
# Apart from the factorial's seeds, on which these cases were chosen.
SEEDS_FROM = 30 * FIRST_SEED


@dataclass(frozen=True)
class Niche:
    description: str
    contest: Contest
    names: str  # a pattern
    seeds: int

    def tasks(self):
        return [pair for pair in self.contest.load() if re.search(self.names, pair[0].name)]


PIECES = Niche("Fronts in several pieces: ZDT3 and DTLZ7", SUITES["fronts"], "ZDT3|DTLZ7", 30)
NICHES = {
    "Extreme step": PIECES,
    "Short-range kernel": PIECES,
    "LOCAL_WARPS": Niche("COCO's sharp ridge and different powers", SUITES["COCO"], "f1[34]", 40),
    "Rounding along the valley": Niche(
        "Narrow rotated valleys of integers", Contest(as_tasks(problems.integer_valleys)), "", 15
    ),
    "Restarts": Niche("Shekel's and Schoen's wells", SUITES["paper"], r"shekel|schoen.*\d$", 10),
    "Screening for outliers": Niche("COCO with outliers", SUITES["outliers"], "", 3),
}


def fill(factor):
    """Add the missing runs of one factor."""
    niche, own = NICHES[factor], [run for run in read_lines(LEDGER) if run["factor"] == factor]
    done = {(run["problem"], run["seed"], *run["changed"]) for run in own}
    seeds = range(SEEDS_FROM, SEEDS_FROM + niche.seeds)
    for seed, (task, typical), changed in product(seeds, niche.tasks(), ([], [factor])):
        if (task.name, seed, *changed) not in done:
            run = play(niche.contest, task, typical, seed, changed)
            append_lines(LEDGER, [{"factor": factor} | run])


def gains(runs):
    """For each problem and seed, what keeping the factor adds at each share of the budget."""
    kept = {(run["problem"], run["seed"]): run["scores"] for run in runs if not run["changed"]}
    dropped = [run for run in runs if run["changed"]]
    return np.array([np.subtract(kept[r["problem"], r["seed"]], r["scores"]) for r in dropped])


def table(runs):
    rows = []
    for factor, niche in NICHES.items():
        if len(pairs := gains([run for run in runs if run["factor"] == factor])) > 1:
            cells = [effect_cell(g.mean(), sem(g)) for g in (pairs.mean(axis=1), pairs[:, -1])]
            rows.append([factor, niche.description, len(pairs), *cells])
    return scores.markdown(["Factor", "Problems", "Pairs of runs", "Gain", "At the end"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--factors", nargs="*", choices=NICHES, default=list(NICHES))
    parser.add_argument("--redo", action="store_true", help="discard the finished runs first")
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    if arguments.redo:
        LEDGER.unlink(missing_ok=True)
    for factor in arguments.factors:
        fill(factor)
    pages.show_table("niches", table(read_lines(LEDGER)), arguments.publish, PAGE)


if __name__ == "__main__":
    main()
