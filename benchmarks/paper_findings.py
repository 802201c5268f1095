"""Repeat the paper's comparisons on our implementation of its methods. Finished runs are reused."""

import argparse
import math
import time
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks import pages, problems, scores
from benchmarks.runs import FIRST_SEED, Ledger
from benchmarks.solvers import ours
from benchmarks.suites import FINE
from rbfsearch import MSRSM, Categorical, Gutmann, RBFOptimizer
from rbfsearch.space import Space
from rbfsearch.space.hypercube import maximin_design
from rbfsearch.strategy.paper.cycles import design_size
from rbfsearch.surrogate.kernels import RADIAL, RadialKernel
from rbfsearch.surrogate.model import Surrogate

PAGE = pages.ROOT / "docs" / "benchmarks" / "paper.md"
# The paper spends 50(n + 1) evaluations on each of 108 instances, with 20 seeds.
BUDGET_FACTOR = 20
# The sampling and gradient solvers are slow, so they are compared on the small instances.
SUITES = {
    "all": lambda problem: True,
    "small": lambda problem: problem.dimension <= 5,
    "categorical": lambda problem: "C" in problem.kinds,
}
RANKED_POINTS = 2000
SAMPLE_FACTORS = (1, 5, 10, 50)
# Lets the Gaussian, which is singular to working precision on most samples, be factorized.
RIDGE = 1e-10


@cache
def instances(suite):
    chosen = filter(SUITES[suite], problems.paper())
    return [replace(p, budget=BUDGET_FACTOR * (p.dimension + 1)) for p in chosen]


def original_space(problem):
    """The problem's space, with each categorical variable's choices on a line."""
    return {
        name: replace(variable, ordered=True) if isinstance(variable, Categorical) else variable
        for name, variable in problem.space.items()
    }


def with_design(share):
    """MSRSM with a design of `share` times n + 1 points."""

    def solve(problem, seed):
        size = max(round(share * (Space(problem.space).features.count + 1)), 2)
        ours(strategy="msrsm", n_initial=size)(problem, seed)

    return solve


def from_extended_design(space_of):
    """MSRSM in the space that `space_of` gives, from a design drawn in the extended space."""

    def solve(problem, seed):
        extended, rng = Space(problem.space), np.random.default_rng(seed)
        size = design_size(extended.features.count, parallel=False)
        optimizer = RBFOptimizer(
            space_of(problem), strategy="msrsm", budget=problem.budget, n_initial=0, seed=seed
        )
        for params in map(extended.decode, maximin_design(extended, size, rng, center=True)):
            optimizer.tell(params, problem(params))
        while optimizer.n_told < problem.budget and not optimizer.exhausted:
            params = optimizer.ask()
            optimizer.tell(params, problem(params))

    return solve


SOLVERS = {
    "msrsm": ours(strategy=MSRSM()),
    "msrsm-sampling": ours(strategy=MSRSM(search="sampling")),
    "msrsm-gradient": ours(strategy=MSRSM(search="gradient")),
    "gutmann": ours(strategy=Gutmann()),
    "gutmann-sampling": ours(strategy=Gutmann(search="sampling")),
    "gutmann-gradient": ours(strategy=Gutmann(search="gradient")),
    "design-0.25": with_design(0.25),
    "design-2": with_design(2),
    "refinement-off": ours(strategy=MSRSM(refinement_frequency=None)),
    "refinement-1": ours(strategy=MSRSM(refinement_frequency=1)),
    "extended": from_extended_design(lambda problem: problem.space),
    "original": from_extended_design(original_space),
}
# For each table, its suite and its rows. The first row is the baseline.
EXPERIMENTS = {
    "methods": (
        "small",
        {
            "msrsm": "MSRSM, genetic",
            "msrsm-sampling": "MSRSM, sampling",
            "msrsm-gradient": "MSRSM, gradient",
            "gutmann": "Gutmann, genetic",
            "gutmann-sampling": "Gutmann, sampling",
            "gutmann-gradient": "Gutmann, gradient",
        },
    ),
    "design": (
        "all",
        {"msrsm": "0.5(n + 1)", "design-0.25": "0.25(n + 1)", "design-2": "2(n + 1)"},
    ),
    "refinement": (
        "all",
        {"msrsm": "Every 3 cycles", "refinement-1": "Every cycle", "refinement-off": "Never"},
    ),
    "spaces": ("categorical", {"extended": "Extended", "original": "Original"}),
}


def ledger(solver):
    return Ledger("findings", solver)


def comparison(suite, labels):
    """Each variant's scores, and its mean difference from the first, paired by problem."""
    chosen, rows, baseline = instances(suite), [], None
    for solver, label in labels.items():
        runs = [run for run in ledger(solver).read() if run.problem in {p.name for p in chosen}]
        reached = scores.reached(chosen, runs, FINE)
        solved = [scores.reached(chosen, runs, [tau], [1.0]).mean() for tau in (1e-2, 1e-4)]
        change = ""
        if baseline is None:
            baseline = reached
        else:
            changes = (reached - baseline).mean(axis=1)
            change = f"{changes.mean():+.1f} ± {changes.std(ddof=1) / math.sqrt(len(changes)):.1f}"
        score = " / ".join(f"{percent:.0f}" for percent in reached.mean(axis=0))
        cells = [f"{percent:.0f}" for percent in solved]
        rows.append([label, score, change, *cells, f"{scores.milliseconds(runs):.1f}"])
    return scores.markdown(["Variant", "Score", "Change", "τ = 1e-2", "τ = 1e-4", "ms"], rows)


def rank_errors(problem, rng):
    """Mean errors in the rank of unseen points, of shape (kernels, sample sizes, two spaces)."""
    extended, original = Space(problem.space), Space(original_space(problem))

    def evaluate(points):
        params = [extended.decode(point) for point in points]
        lined_up = np.array([original.encode(item) for item in params])
        features = original.embed(lined_up), extended.embed(points)
        return features, np.array([problem(item) for item in params])

    quantiles = rng.random((RANKED_POINTS, problem.dimension))
    unseen, truth = evaluate(extended.snap(extended.spread(quantiles)))
    errors = np.empty((len(RADIAL), len(SAMPLE_FACTORS), 2))
    for column, factor in enumerate(SAMPLE_FACTORS):
        design = maximin_design(extended, factor * (extended.features.count + 1), rng, center=False)
        nodes, values = evaluate(np.unique(design, axis=0))
        ranked = np.sort(values)
        for row, space in np.ndindex(len(RADIAL), 2):
            kernel = RadialKernel(list(RADIAL)[row], ridge=RIDGE)
            estimates = Surrogate(kernel, nodes[space], values[:, None]).mean(unseen[space])[:, 0]
            misses = np.searchsorted(ranked, estimates) - np.searchsorted(ranked, truth)
            errors[row, column, space] = np.abs(misses).mean()
    return errors


def rank_table():
    rng = np.random.default_rng(FIRST_SEED)
    errors = np.mean([rank_errors(problem, rng) for problem in instances("categorical")], axis=0)
    rows = [
        [f"`{name}`", *(f"{original:.1f} / {extended:.1f}" for original, extended in row)]
        for name, row in zip(RADIAL, errors, strict=True)
    ]
    return scores.markdown(["Kernel", *(f"{n}(n + 1) points" for n in SAMPLE_FACTORS)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--redo", nargs="*", choices=SOLVERS, help="discard these solvers' runs first, or all"
    )
    parser.add_argument("--seeds", type=int, default=1, help="runs of each solver on each instance")
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    deadline = time.monotonic() + 60 * arguments.minutes

    if arguments.redo is not None:
        for solver in arguments.redo or SOLVERS:
            ledger(solver).clear()
    for name, (suite, labels) in EXPERIMENTS.items():
        for solver in labels:
            if not ledger(solver).fill(
                SOLVERS[solver], instances(suite), arguments.seeds, deadline
            ):
                raise SystemExit("Paused. Run the command again, without --redo, to carry on.")
        pages.show_table(name, comparison(suite, labels), arguments.publish, PAGE)
    pages.show_table("ranks", rank_table(), arguments.publish, PAGE)


if __name__ == "__main__":
    main()
