"""Draw scores, profiles and timings, with each solver in one color throughout."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks import scores

# Okabe and Ito's palette, which readers with color blindness can tell apart.
COLORS = {
    "rbfsearch": "#0072B2",
    "RBFOpt": "#D55E00",
    "GPSampler": "#009E73",
    "TPE": "#E69F00",
    "COBYQA": "#CC79A7",
    "RBFSampler": "#56B4E9",
    "random": "#999999",
}


def _style(solver):
    width = 2.6 if solver == "rbfsearch" else 1.5
    return {"label": solver, "color": COLORS.get(solver), "linewidth": width}


def _panels(rows, columns, width=3.6):
    figure = Figure(figsize=(width * columns, 3.3 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    return figure, grid


def _legend(figure):
    """One legend under all the panels."""
    lines = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 6), frameon=False
    )


def progress(results):
    """Targets reached against the budget spent, with a panel for each (suite, runs by solver)."""
    figure, (row,) = _panels(1, len(results), width=3.0)
    shares = np.linspace(0.02, 1, 50)
    for ax, (suite, solvers) in zip(row, results, strict=True):
        for solver, runs in solvers.items():
            curve = scores.reached(suite.load(), runs, suite.tolerances, shares).mean(axis=0)
            ax.plot(100 * shares, curve, **_style(solver))
        ax.set_title(suite.title, fontsize="medium")
        ax.set(xlabel="Budget spent (%)", xlim=(0, 100), ylim=(0, None))
    row[0].set_ylabel("Targets reached (%)")
    _legend(figure)
    return figure


def profiles(problems, solvers, tolerances=(1e-2, 1e-4)):
    """Moré and Wild's performance and data profiles of runs by solver, a row for each tolerance."""
    figure, grid = _panels(len(tolerances), 2, width=4.6)
    longest = max(problem.budget / (problem.dimension + 1) for problem in problems)
    for (left, right), tolerance in zip(grid, tolerances, strict=True):
        needed = {
            solver: scores.evaluations_to_solve(problems, runs, tolerance)
            for solver, runs in solvers.items()
        }
        left.set_xscale("log", base=2)
        left.xaxis.set_major_formatter("{x:g}")
        _distributions(left, scores.performance_ratios(needed), 1, 32)
        left.set(title=f"Performance profile, τ = {tolerance:g}", ylabel="Problems solved (%)")
        left.set_xlabel("Evaluations, relative to the best solver")
        _distributions(right, scores.data_costs(problems, needed), 0, longest)
        right.set(title=f"Data profile, τ = {tolerance:g}", xlabel="Evaluations / (n + 1)")
    _legend(figure)
    return figure


def _distributions(ax, costs, low, high):
    for solver, values in costs.items():
        edges = np.unique([low, *values[values <= high], high])
        solved = 100 * (values <= edges[:, None]).mean(axis=1)
        ax.step(edges, solved, where="post", **_style(solver))
    ax.set(xlim=(low, high), ylim=(0, 101))


def suggestion_times(told, milliseconds):
    """The time of a suggestion against the number of points told, for each solver."""
    figure, ((ax,),) = _panels(1, 1, width=5.5)
    for solver, times in milliseconds.items():
        ax.loglog(told, times, marker="o", **_style(solver))
    ax.set(xlabel="Points told", ylabel="Time per suggestion (ms)", ylim=(1, None))
    ax.set_xticks(told, map(str, told))
    ax.yaxis.set_major_formatter("{x:g}")
    _legend(figure)
    return figure
