"""Repeat the paper's comparisons on our implementation of its methods. Finished runs are reused."""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks import pages, problems, scores
from benchmarks.runs import FIRST_SEED, Entry, Ledger, add_run_options, run_missing
from benchmarks.solvers import ours
from benchmarks.suites import FINE
from rbfsearch import MSRSM, Categorical, Gutmann, RBFOptimizer
from rbfsearch.space import Space
from rbfsearch.space.hypercube import maximin_design
from rbfsearch.strategy.paper.cycles import design_size
from rbfsearch.surrogate.kernels import RADIAL, RadialKernel
from rbfsearch.surrogate.model import Surrogate

PAGE = pages.ROOT / "docs" / "benchmarks" / "paper.md"
SEEDS = 5
# The sampling and gradient solvers are slow, so they are compared on the small instances.
SUITES = {
    "all": problems.paper,
    "small": lambda: [problem for problem in problems.paper() if problem.dimension <= 5],
    "categorical": lambda: [p for p in (*problems.paper(), *problems.paper(2)) if "C" in p.kinds],
}
KERNELS = ("thin_plate_spline", "cubic", "multiquadric", "linear")
RANKED_POINTS = 2000
SAMPLE_FACTORS = (1, 5, 10, 50)
# Lets the Gaussian, which is singular to working precision on most samples, be factorized.
RIDGE = 1e-10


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
    **{kernel: ours(strategy=MSRSM(kernel=kernel)) for kernel in KERNELS},
    "extended": from_extended_design(lambda problem: problem.space),
    "original": from_extended_design(original_space),
}
# For each table, its suite and its rows. The first row is the baseline.
EXPERIMENTS = {
    "methods": ("all", {"msrsm": "MSRSM", "gutmann": "Gutmann"}),
    "solvers": (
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
    "kernels": ("all", {"msrsm": "Selected", **{kernel: f"`{kernel}`" for kernel in KERNELS}}),
    "spaces": ("categorical", {"extended": "Extended", "original": "Original"}),
}


def ledger(solver):
    return Ledger("findings", solver)


def comparison(suite, labels):
    """Each variant's scores, and its overall score less that of the first."""
    chosen, rows, baseline = SUITES[suite](), [], None
    for solver, label in labels.items():
        if not (runs := ledger(solver).of(chosen)):
            continue
        overall = scores.overall(chosen, runs, FINE)
        change, baseline = scores.lead(overall, baseline) if baseline else "", baseline or overall
        score = " / ".join(f"{x:.0f}" for x in scores.reached(chosen, runs, FINE).mean(axis=0))
        solved = [f"{scores.reached(chosen, runs, [t], [1.0]).mean():.0f}" for t in (1e-2, 1e-4)]
        rows.append([label, score, change, *solved])
    return scores.markdown(["Variant", "Score", "Change", "τ = 1e-2", "τ = 1e-4"], rows)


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
    chosen = [problem for problem in problems.paper() if "C" in problem.kinds]
    errors = np.mean([rank_errors(problem, rng) for problem in chosen], axis=0)
    rows = [
        [f"`{name}`", *(f"{original:.1f} / {extended:.1f}" for original, extended in row)]
        for name, row in zip(RADIAL, errors, strict=True)
    ]
    return scores.markdown(["Kernel", *(f"{n}(n + 1) points" for n in SAMPLE_FACTORS)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, SOLVERS)
    pages.add_publish_option(parser)
    arguments = parser.parse_args()
    entries = [
        Entry(ledger(solver), SOLVERS[solver], SUITES[suite], SEEDS)
        for suite, labels in EXPERIMENTS.values()
        for solver in labels
    ]
    run_missing(entries, arguments)
    for name, (suite, labels) in EXPERIMENTS.items():
        pages.show_table(name, comparison(suite, labels), arguments.publish, PAGE)
    pages.show_table("ranks", rank_table(), arguments.publish, PAGE)


if __name__ == "__main__":
    main()
