"""Plots of the told results alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rbfsearch.inspection import RunView
from rbfsearch.plots.style import MARKERS, axes_or_new, value_scale


def plot_convergence(
    run: Any, *, objective: int = 0, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot each result, and the best feasible value told so far.

    They are drawn against the total cost if costs were told or there is a `Fidelity`.

    Parameters
    ----------
    run : RBFOptimizer, result of minimize, or fitted RBFSearchCV
    objective : int, default 0
        Which objective, if there are several.
    label : str, optional
        Draw only the line, under this name, so that several runs can share the axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = RunView(run, objective)
    ax = axes_or_new(ax)
    counts = np.arange(1, len(view.values) + 1) if view.spent is None else view.spent
    ax.step(counts, view.best_so_far, where="post", linewidth=2, label=label or "best so far")
    if label is None:
        for state in ("complete", "partial", "infeasible", "incomplete"):
            if (rows := view.having(state)).any():
                ax.scatter(counts[rows], view.values[rows], **MARKERS[state])
        if (failed := counts[view.having("failed")]).size:
            top_edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.scatter(failed, np.ones(failed.size), **top_edge, **MARKERS["failed"])

    drawn = [view.values, *(np.asarray(line.get_ydata(), float) for line in ax.lines)]
    across = "evaluations" if view.spent is None else "total cost"
    ax.set(xlabel=across, ylabel=view.label, yscale=value_scale(np.concatenate(drawn)))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=view.spent is None, steps=[1, 2, 5, 10]))
    for text in ax.legend().get_texts():
        text.set_parse_math(False)
    return ax


def plot_pareto_front(
    run: Any, *, objectives: tuple[int, int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """Plot two objectives against each other, with the Pareto front picked out.

    Parameters
    ----------
    run : RBFOptimizer or result of minimize
        A run with several objectives.
    objectives : pair of int, default (0, 1)
        Those to show. The front is that of all the objectives, seen along the others.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if np.shape(objectives) != (2,):
        raise ValueError(f"objectives is {objectives!r}; give two indices, such as (0, 1)")
    across = RunView(run, objectives[0])
    directions = across.optimizer.direction
    if isinstance(directions, str):
        raise ValueError("this run has one objective, and so no front; use plot_convergence")
    up = RunView(run, objectives[1])
    ax = axes_or_new(ax)
    for state in ("complete", "infeasible"):
        if (rows := across.having(state)).any():
            ax.scatter(across.values[rows], up.values[rows], **MARKERS[state])
    front = across.optimizer.pareto_front()
    ax.scatter(front[across.column], front[up.column], s=36, color="C0", label="Pareto front")
    ax.set_xlabel(f"{across.label} ({directions[objectives[0]]})")
    ax.set_ylabel(f"{up.label} ({directions[objectives[1]]})")
    ax.legend()
    return ax
