"""What users write to describe a search space.

These are plain declarations. They are checked when a space is built from them, because only
then is there a name to put in the error.
"""

from __future__ import annotations

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from itertools import chain, islice
from numbers import Integral
from typing import Any

import numpy as np

from rbfsearch.space.choices import python_values
from rbfsearch.space.descriptors import read_rows

Conditions = Mapping[str, Any]

MAX_UNORDERED_CHOICES = 10_000
MAX_ORDERED_CHOICES = 1_000_000


def most_choices(ordered: bool) -> int:
    """Return how many choices a variable may list."""
    return MAX_ORDERED_CHOICES if ordered else MAX_UNORDERED_CHOICES


def short_repr(variable: Any) -> str:
    """Show a variable as a user would write it, without the arguments left at their defaults."""
    arguments = [
        repr(value) if each.default is MISSING else f"{each.name}={_show(each.name, value)}"
        for each in fields(variable)
        if (value := getattr(variable, each.name)) is not each.default
    ]
    return f"{type(variable).__name__}({', '.join(arguments)})"


def _show(name: str, value: Any) -> str:
    return reprlib.repr(value) if name == "descriptors" else repr(value)


@dataclass(frozen=True)
class Real:
    """A real variable.

    Parameters
    ----------
    low, high : float
        Inclusive bounds. Equal bounds fix the variable.
    log : bool, default False
        Search the logarithm of the variable. Needs ``low > 0``.
    step : float, optional
        Allow only ``low``, ``low + step``, ... up to ``high``.
    when : dict, optional
        ``{parent: [values]}``: the variable exists only while each parent has one of its values.
    periodic : bool, default False
        Whether ``low`` and ``high`` are the same place, as for an angle. Asked values lie below
        ``high``, and told ones are moved there by whole periods.

    Examples
    --------
    >>> Real(1e-5, 1.0, log=True)
    Real(1e-05, 1.0, log=True)
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: Conditions | None = None
    periodic: bool = False

    __repr__ = short_repr


@dataclass(frozen=True)
class Integer:
    """An integer variable.

    Parameters
    ----------
    low, high : int
        Inclusive bounds. Equal bounds fix the variable.
    log : bool, default False
        Search the logarithm of the variable. Needs ``low > 0``.
    step : int, default 1
        Allow only ``low``, ``low + step``, ... up to ``high``.
    when : dict, optional
        ``{parent: [values]}``: the variable exists only while each parent has one of its values.

    Examples
    --------
    >>> Integer(10, 1000, step=10)
    Integer(10, 1000, step=10)
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: Conditions | None = None

    __repr__ = short_repr


@dataclass(frozen=True)
class Categorical:
    """A choice among objects, which come back as they were given.

    Parameters
    ----------
    choices : sequence
        Any objects. ``True`` and ``1`` are different choices; a repeated choice counts once.
    ordered : bool, default False
        Whether neighbors in `choices` behave alike. Otherwise their order has no effect.
    when : dict, optional
        ``{parent: [values]}``: the variable exists only while each parent has one of its values.
    descriptors : DataFrame or dict, optional
        Numbers that describe each of some unordered choices: a frame indexed by choice, or a dict
        from each choice to a sequence. Choices with like numbers are expected to behave alike, as
        far as the results bear that out. They are kept as a row for each choice.

    Examples
    --------
    >>> Categorical([4, 8, None], ordered=True, when={"booster": ["tree"]})
    Categorical((4, 8, None), ordered=True, when={'booster': ['tree']})
    """

    choices: Sequence[Any]
    _: KW_ONLY
    ordered: bool = False
    when: Conditions | None = None
    descriptors: Any = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        # A copy, so that later edits of the caller's list do not change the space. Choices that
        # are too many, and perhaps endless, are left unread for the space to refuse.
        choices: Any = self.choices
        limit = most_choices(self.ordered)
        if isinstance(choices, Iterator):
            head = tuple(islice(choices, limit + 1))
            choices = head if len(head) <= limit else chain(head, choices)
        elif isinstance(choices, list) and len(choices) <= limit:
            choices = tuple(choices)
        elif isinstance(choices, np.ndarray) and choices.ndim and len(choices) <= limit:
            choices = tuple(python_values(choices) if choices.ndim == 1 else choices)
        object.__setattr__(self, "choices", choices)
        if self.descriptors is not None:
            with suppress(TypeError, ValueError):  # The space refuses them, by the variable's name.
                object.__setattr__(self, "descriptors", read_rows(choices, self.descriptors))


@dataclass(frozen=True)
class Distribution:
    """A variable searched through the quantiles of a ``scipy.stats`` distribution.

    Parameters
    ----------
    frozen : object
        A distribution with ``cdf``, and ``ppf`` or ``icdf``.
    when : dict, optional
        ``{parent: [values]}``: the variable exists only while each parent has one of its values.
    """

    frozen: Any
    _: KW_ONLY
    when: Conditions | None = None

    __repr__ = short_repr


@dataclass(frozen=True)
class Fidelity:
    """How much effort an evaluation gets, such as its epochs or the size of its mesh.

    The optimizer chooses the level too. `high` is the true objective, and only results there can be
    the best; lower levels are cheaper guides to it. A space has at most one.

    Parameters
    ----------
    low, high : int or float
        Inclusive and positive bounds. Levels are whole numbers if both are integers.
    resumable : bool, default False
        Whether the same settings at a higher level pay only for the difference.

    Examples
    --------
    >>> Fidelity(1, 50, resumable=True)
    Fidelity(1, 50, resumable=True)
    """

    low: float
    high: float
    _: KW_ONLY
    resumable: bool = False
    # It has no conditions. The field is there for code that handles any variable.
    when: Conditions | None = field(default=None, init=False, compare=False)

    __repr__ = short_repr


Variable = Real | Integer | Categorical | Distribution | Fidelity


def ordinary(variable: Variable) -> Real | Integer | Categorical | Distribution:
    """Return a `Fidelity` as the range of its levels, and any other variable as it is."""
    if not isinstance(variable, Fidelity):
        return variable
    low, high = variable.low, variable.high
    if isinstance(low, Integral) and isinstance(high, Integral):
        return Integer(int(low), int(high), log=True)
    return Real(low, high, log=True)
