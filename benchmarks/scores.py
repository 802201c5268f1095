"""Turn runs into scores and profiles.

The gap of a value is its distance from the optimum, as a share of a random point's. A target is
a problem, a seed and a tolerance; it is reached once the best value's gap is within the tolerance.
"""

import numpy as np

SHARES = (0.2, 0.5, 1.0)


def gaps(problem, runs):
    """The gap after each evaluation in the problem's runs, of shape (seeds, budget)."""
    best = [run.best_so_far(problem.budget) for run in runs if run.problem == problem.name]
    return (np.array(best) - problem.optimum) / (problem.typical - problem.optimum)


def by_seed(problem, runs, tolerances, shares=SHARES):
    """Percent of a problem's targets reached by each share of the budget, shape (seeds, shares)."""
    counts = np.maximum(np.rint(np.multiply(shares, problem.budget)).astype(int), 1)
    return 100 * (gaps(problem, runs)[:, counts - 1, None] <= np.array(tolerances)).mean(axis=2)


def reached(problems, runs, tolerances, shares=SHARES):
    """The mean of `by_seed`, of shape (problems, shares)."""
    return np.array([by_seed(each, runs, tolerances, shares).mean(axis=0) for each in problems])


def overall(problems, runs, tolerances):
    """The mean over problems and shares, and its standard error from the spread among seeds."""
    means = np.array([by_seed(problem, runs, tolerances).mean(axis=1) for problem in problems])
    if means.shape[1] < 2:
        return means.mean(), np.nan
    return means.mean(), np.sqrt(means.var(axis=1, ddof=1).mean() / means.size)


def lead(ours, theirs):
    """The difference between two results of `overall`, as text."""
    return f"{ours[0] - theirs[0]:+.1f} ± {np.hypot(ours[1], theirs[1]):.1f}"


def milliseconds(runs):
    """The solver's mean processor time between two evaluations."""
    return 1000 * sum(run.seconds for run in runs) / sum(run.evaluations - 1 for run in runs)


def evaluations_to_solve(problems, runs, tolerance):
    """For each problem, when the median over seeds comes within the tolerance; inf if never."""
    solved = [np.median(gaps(problem, runs), axis=0) <= tolerance for problem in problems]
    return np.array([flags.argmax() + 1 if flags.any() else np.inf for flags in solved])


def data_costs(problems, evaluations):
    """Each solver's evaluations in units of n + 1, whose distribution is its data profile."""
    sizes = np.array([problem.dimension + 1 for problem in problems])
    return {solver: counts / sizes for solver, counts in evaluations.items()}


def performance_ratios(evaluations):
    """Each solver's evaluations over the fewest, whose distribution is its performance profile."""
    fewest = np.min(list(evaluations.values()), axis=0)
    fewest[np.isinf(fewest)] = 1  # a problem that nobody solves keeps an infinite ratio
    return {solver: counts / fewest for solver, counts in evaluations.items()}


def markdown(header, rows):
    """A table, ready to paste."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)
