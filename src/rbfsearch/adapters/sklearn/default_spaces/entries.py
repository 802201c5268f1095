"""What a recipe returns, and the entries that several recipes share.

A recipe maps the scales of the data and the estimator's parameters to a space. A condition may
name any parameter of the estimator, tuned or not: `building.py` settles those that are not.
Ranges run from where a model clearly overfits to where it clearly underfits.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rbfsearch.adapters.sklearn.default_spaces.scales import Scales
from rbfsearch.space import Integer, Params, Real, Variable


class Aliased(NamedTuple):
    """A numeric variable whose default may be a name, with the number each name stands for."""

    variable: Variable
    aliases: Mapping[Any, float]


Entries = dict[str, Variable | Aliased]
Recipe = Callable[[Scales, Params], Entries]


def log_range(low: float, high: float, when: dict[str, list[Any]] | None = None) -> Real:
    """A log-scaled range, with bounds rounded to be read and edited."""
    return Real(float(f"{low:.2g}"), float(f"{high:.2g}"), log=True, when=when)


def leaf_rows(data: Scales, *, at_least: int = 2) -> Integer:
    """The range of the fewest rows in a leaf."""
    return Integer(1, max(at_least, min(data.rows // 10, 200)), log=True)
