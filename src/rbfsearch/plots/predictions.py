"""Plots of what the surrogate has learned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from rbfsearch.common.arrays import Floats
from rbfsearch.inspection import RunView
from rbfsearch.plots.style import BEST, MARKERS, VariableScale, axes_or_new, value_scale

SLICE_RESOLUTION = 80
CONTOUR_RESOLUTION = 50
CONTOUR_LEVELS = 13
SLICES_PER_ROW = 4
# Without a list of variables, only this many are drawn: those that matter most.
MAX_SLICES = 12
MAX_BARS = 30


def plot_slices(
    run: Any,
    variables: Sequence[str] | None = None,
    *,
    objective: int = 0,
    axes: Sequence[Axes] | NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Plot the surrogate along each variable through the best result, with all the results.

    A conditional variable is cut through the best result in which it is active. Under linear limits
    the other variables give way, as little as they can.

    Parameters
    ----------
    run : RBFOptimizer, result of minimize, or fitted RBFSearchCV
    variables : list of str, optional
        By default all that are not fixed, or the 12 most important if there are more.
    objective : int, default 0
        Which objective, if there are several.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each variable; by default those of a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each variable.
    """
    view = RunView(run, objective)
    names = [variables] if isinstance(variables, str) else variables or view.varying
    if not variables and len(names) > MAX_SLICES:
        names = list(view.importances())[:MAX_SLICES]
    if not names:
        raise ValueError("every variable is fixed, so there is no slice; use plot_convergence")
    anchors = [view.best_with([name]) for name in names]
    panels = _new_panels(len(names)) if axes is None else np.ravel(np.array(axes, dtype=object))
    if len(panels) != len(names):
        raise ValueError(f"got {len(panels)} axes; give one for each of {list(names)}")

    for ax, name, anchor in zip(panels, names, anchors, strict=True):
        scale = VariableScale(view.space, name, SLICE_RESOLUTION)
        scale.apply(ax, "x")
        ax.set_yscale(value_scale(view.values))
        if anchor is None:
            ax.text(0.5, 0.5, "no result yet", ha="center", transform=ax.transAxes)
        else:
            _draw_slice(ax, view, name, scale, anchor)
    for ax in panels[::SLICES_PER_ROW]:
        ax.set_ylabel(view.label)
    if anchors[0] is not None:
        panels[0].legend(fontsize="small", markerscale=0.8)
    return panels


def _new_panels(count: int) -> NDArray[Any]:
    rows, columns = math.ceil(count / SLICES_PER_ROW), min(count, SLICES_PER_ROW)
    size = (3.0 * columns + 0.6, 3.0 * rows)
    _, grid = plt.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    panels: NDArray[Any] = grid.ravel()
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]


def _draw_slice(ax: Axes, view: RunView, name: str, scale: VariableScale, anchor: int) -> None:
    estimates = view.predict_grid(anchor, {name: scale.values})
    style = "D" if scale.is_unordered else "-"
    ax.plot(scale.grid, estimates, style, color="C0", linewidth=2, label="surrogate")
    for state in ("complete", "infeasible"):
        if rows := view.rows_with(state, [name]):
            positions = scale.positions(view.params[row][name] for row in rows)
            ax.scatter(positions, view.values[rows], **MARKERS[state])
    ax.scatter(scale.positions([view.params[anchor][name]]), view.values[anchor], zorder=3, **BEST)


def plot_contour(
    run: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    objective: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the surrogate over two variables through the best result, with the evaluated points.

    Brighter is better, in either direction.

    Parameters
    ----------
    run : RBFOptimizer, result of minimize, or fitted RBFSearchCV
    x, y : str, optional
        The variables; by default the most important ones.
    objective : int, default 0
        Which objective, if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    view = RunView(run, objective)
    x, y = _choose_pair(view, x, y)
    anchor = view.best_with([x, y])
    if anchor is None:
        raise ValueError(f"no result has both {x!r} and {y!r} active; choose another pair")
    across, up = (VariableScale(view.space, name, CONTOUR_RESOLUTION) for name in (x, y))
    surface = view.predict_grid(anchor, {y: up.values, x: across.values})
    if np.isfinite(surface).sum() <= max(surface.shape):
        raise ValueError(f"the linear limits tie {x!r} and {y!r} together; use plot_slices")

    ax = axes_or_new(ax, height=4.8)
    across.apply(ax, "x")
    up.apply(ax, "y")
    _draw_surface(ax, view, across, up, surface)

    def scatter(rows: list[int], style: dict[str, Any]) -> None:
        us, vs = ([view.params[row][name] for row in rows] for name in (x, y))
        ax.scatter(across.positions(us), up.positions(vs), clip_on=False, zorder=3, **style)

    # Gray would vanish against the color map.
    light = {"color": "white", "edgecolors": "black", "linewidths": 0.6, "alpha": 1}
    for state, style in MARKERS.items():
        if rows := view.rows_with(state, [x, y]):
            scatter(rows, style | light if state == "complete" else style)
    scatter([anchor], BEST)
    compact = {"fontsize": "small", "handletextpad": 0, "columnspacing": 0.4, "borderpad": 0}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, **compact)
    return ax


def _choose_pair(view: RunView, x: str | None, y: str | None) -> tuple[str, str]:
    """Fill in the most important variables that some result has active with the given ones."""
    names = [name for name in (x, y) if name is not None]
    view.space.check_names(dict.fromkeys(names))
    for name in view.importances() if len(names) < 2 else ():
        if len(names) < 2 and name not in names and view.best_with([*names, name]) is not None:
            names.append(name)
    if len(set(names) & set(view.varying)) < 2:
        raise ValueError(
            f"a contour needs two different variables that are not fixed, but has {names}; "
            "use plot_slices for one"
        )
    return (names[1], names[0]) if x is None and y is not None else (names[0], names[1])


def _draw_surface(
    ax: Axes, view: RunView, across: VariableScale, up: VariableScale, surface: Floats
) -> None:
    colors = "viridis_r" if view.sign > 0 else "viridis"
    figure: Any = ax.figure
    # Levels at quantiles keep detail near the optimum, however large the values are elsewhere.
    levels = np.unique(np.nanquantile(surface, np.linspace(0, 1, CONTOUR_LEVELS), method="nearest"))
    norm = BoundaryNorm(levels, 256) if len(levels) > 2 else None
    shading: Any
    if across.is_choice or up.is_choice or norm is None:
        shading = ax.pcolormesh(across.grid, up.grid, surface, cmap=colors, norm=norm)
    else:
        shading = ax.contourf(across.grid, up.grid, surface, levels, cmap=colors, norm=norm)
    # Enough digits to tell the levels apart, even on top of a large offset.
    digits = next(
        (n for n in range(3, 17) if len({f"{v:.{n}g}" for v in levels}) == len(levels)), 17
    )
    figure.colorbar(shading, ax=ax, label=f"predicted {view.label}", format=f"%.{digits}g")


def plot_importance(run: Any, *, objective: int = 0, ax: Axes | None = None) -> Axes:
    """Plot how much each variable moves the surrogate, over the whole space.

    A variable's importance is the mean absolute change of the prediction when it alone is
    drawn again at random, as a share of the sum over all variables. At most 30 are shown.

    Parameters
    ----------
    run : RBFOptimizer, result of minimize, or fitted RBFSearchCV
    objective : int, default 0
        Which objective, if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    shown = dict(list(RunView(run, objective).importances().items())[:MAX_BARS])
    ax = axes_or_new(ax, height=1.0 + 0.32 * len(shown))
    bars = ax.barh(range(len(shown)), list(shown.values()), color="C0")
    ax.bar_label(bars, fmt="{:.0%}", padding=3)
    ax.set_yticks(range(len(shown)), list(shown), parse_math=False)
    ax.yaxis.set_inverted(True)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.margins(x=0.12)
    ax.set_xlabel("importance")
    return ax
