"""Variables, and the unit cube in which the search sees them.

A `Space` converts the user's description to variables, checks them, and builds an `Axis` for each,
which maps the variable's values to coordinates in [0, 1]. `Space.accept` turns told params into a
point, `decode` turns a point into params, and `embed` gives the features that models work with.

variables, conversion, bounds   What users declare: ours, other libraries', and SciPy's bounds.
factory                         Checks a variable, and picks the class of its axis.
axes                            The base classes, and the axis of a plain real variable.
grids, choices, quantiles,      The other axes: with steps, categorical, of a distribution,
periodic, narrow                periodic, and narrowed by linear limits.
space, features                 The whole space with its conditions, and the features of points.
descriptors                     Numbers that describe choices.
linear, polytope                Linear limits: in the user's units, and in coordinates.
programs, projection, sampling  The polytope's linear programs, projections and random points.
hypercube, neighbors, outside   Initial designs, a k-d tree, and results outside the space.
"""

from rbfsearch.space.axes import Axis, OutsideSpace
from rbfsearch.space.conversion import as_variable
from rbfsearch.space.factory import build_axis
from rbfsearch.space.linear import Linear
from rbfsearch.space.space import Params, Space
from rbfsearch.space.variables import Categorical, Distribution, Fidelity, Integer, Real, Variable

__all__ = [
    "Axis",
    "Categorical",
    "Distribution",
    "Fidelity",
    "Integer",
    "Linear",
    "OutsideSpace",
    "Params",
    "Real",
    "Space",
    "Variable",
    "as_variable",
    "build_axis",
]
