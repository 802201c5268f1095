"""Variables, and the unit cube in which the search sees them."""

from rbfsearch.space.axes import OutsideSpace
from rbfsearch.space.conversion import as_variable
from rbfsearch.space.space import Params, Space
from rbfsearch.space.variables import Categorical, Distribution, Integer, Real, Variable

__all__ = [
    "Categorical",
    "Distribution",
    "Integer",
    "OutsideSpace",
    "Params",
    "Real",
    "Space",
    "Variable",
    "as_variable",
]
