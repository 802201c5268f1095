"""Variables, and the unit cube in which the search sees them."""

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
