"""The look that the plots share, and how a variable is laid along an axis of a figure."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rbfsearch.common.arrays import Floats
from rbfsearch.space import Categorical, Distribution, Integer, Space
from rbfsearch.space.variables import ordinary

# Keyword arguments of `Axes.scatter`, by the state of a result.
MARKERS: dict[str, dict[str, Any]] = {
    "complete": {"label": "evaluated", "s": 16, "color": "0.45", "alpha": 0.7, "linewidths": 0},
    "partial": {"label": "at a lower level", "s": 10, "color": "C9", "alpha": 0.5, "linewidths": 0},
    "infeasible": {"label": "infeasible", "s": 18, "facecolors": "none", "edgecolors": "C1"},
    "incomplete": {"label": "incomplete", "s": 18, "facecolors": "none", "edgecolors": "C7"},
    "failed": {"label": "failed", "s": 22, "color": "C3", "marker": "x", "linewidths": 1},
}
BEST: dict[str, Any] = {"label": "best", "s": 150, "marker": "*", "fc": "gold", "ec": "black"}
# Positive values whose largest is this many times their smallest get a log scale.
LOG_SPAN = 1e3
# An ordered variable needs only a few named ticks, since its other choices lie between them.
MAX_ORDERED_TICKS = 7
MAX_UNORDERED_TICKS = 25
# A longer name of a choice is abridged.
MAX_LABEL = 24
# Labels with more characters than this in all would collide, and so are slanted.
MAX_HORIZONTAL_TEXT = 24
# The quantiles between which a distribution is drawn, since it may have no bounds.
QUANTILE_RANGE = (0.005, 0.995)


def axes_or_new(ax: Axes | None, height: float = 4.0) -> Axes:
    """Return the given axes, or those of a new figure."""
    return ax or plt.subplots(figsize=(6.0, height), layout="constrained")[1]


def value_scale(values: Floats) -> Literal["log", "linear"]:
    """Choose the scale for values of an objective, ignoring NaN."""
    low, high = np.nanmin(values), np.nanmax(values)
    return "log" if 0 < low < high / LOG_SPAN else "linear"


class VariableScale:
    """Places the values of one variable: a number at itself, and a choice at its index.

    Attributes
    ----------
    values : list
        Values spread over the variable's range, in the order of `grid`.
    grid : ndarray
        Their positions, which increase.
    """

    def __init__(self, space: Space, name: str, resolution: int) -> None:
        self._name = name
        self._variable = variable = ordinary(space.variables[name])
        self._axis = axis = space.axes[space.columns[name]]
        self.is_choice = isinstance(variable, Categorical)
        self.is_unordered = isinstance(variable, Categorical) and not variable.ordered
        if isinstance(variable, Categorical) and self.is_unordered:
            coordinates = [axis.encode(choice) for choice in variable.choices]
        else:
            first, last = QUANTILE_RANGE if isinstance(variable, Distribution) else (0, 1)
            last -= 1e-9 * getattr(variable, "periodic", False)  # 1 would wrap around to 0.
            coordinates = np.linspace(first, last, resolution).tolist()
        distinct = {axis.encode(value): value for value in map(axis.decode, coordinates)}
        self.values = list(distinct.values())
        # The axis sorts unordered choices; a picture keeps the user's order.
        self._places = {coordinate: place for place, coordinate in enumerate(distinct)}
        self.grid = self.positions(self.values)

    def positions(self, values: Iterable[Any]) -> Floats:
        """Return where values of the variable are drawn."""
        axis = self._axis
        if self.is_unordered:
            values = [self._places[axis.encode(value)] for value in values]
        elif self.is_choice:
            values = [round(axis.encode(value) * axis.intervals) for value in values]
        return np.fromiter(values, dtype=float)

    def apply(self, ax: Axes, side: Literal["x", "y"]) -> None:
        """Give one side of the axes this variable's scale, ticks and name."""
        line = ax.xaxis if side == "x" else ax.yaxis
        line.set_label_text(self._name, parse_math=False)
        if self.is_choice:
            most = MAX_UNORDERED_TICKS if self.is_unordered else MAX_ORDERED_TICKS
            named = np.unique(np.linspace(0, len(self.values) - 1, most).round().astype(int))
            labels = [_describe(self.values[index]) for index in named]
            slanted = side == "x" and sum(map(len, labels)) > MAX_HORIZONTAL_TEXT
            tilt: dict[str, Any] = {"rotation": 35, "ha": "right"} if slanted else {}
            line.set_ticks(self.grid[named], labels, parse_math=False, **tilt)
            ax.set(**{f"{side}lim": (self.grid[0] - 0.5, self.grid[-1] + 0.5)})
        elif getattr(self._variable, "log", False):
            ax.set(**{f"{side}scale": "log"})
        elif isinstance(self._variable, Integer):
            line.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _describe(choice: Any) -> str:
    text = f"{choice:.6g}" if isinstance(choice, float) else getattr(choice, "__name__", choice)
    text = " ".join(str(text).split())
    # Long choices, such as times and estimators, tend to differ at their ends.
    half = MAX_LABEL // 2
    return text if len(text) <= MAX_LABEL else f"{text[: half - 1]}…{text[-half:]}"
