"""Matplotlib views of a run. They need the ``plot`` extra.

Each function takes an `RBFOptimizer`, a result of `minimize` or a fitted `RBFSearchCV`, leaves
it unchanged, and returns the axes that it drew on. What they draw is computed by `inspection`.

told_results   Convergence and the Pareto front.
predictions    Slices, contours and importances of the surrogate.
style          Markers, and how a variable's values are placed along an axis.
"""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ModuleNotFoundError(
        "rbfsearch.plots needs matplotlib; install the plot extra: pip install 'rbfsearch[plot]'",
        name="matplotlib",
    )

from rbfsearch.plots.predictions import plot_contour, plot_importance, plot_slices
from rbfsearch.plots.told_results import plot_convergence, plot_pareto_front

__all__ = [
    "plot_contour",
    "plot_convergence",
    "plot_importance",
    "plot_pareto_front",
    "plot_slices",
]
