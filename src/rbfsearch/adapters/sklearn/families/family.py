"""What describes a family of estimators, and the entries that several recipes share.

A recipe maps the scales of the data and the estimator's parameters to a space. A condition may
name any parameter of the estimator, tuned or not: `default_spaces` settles those that are not.
Ranges run from where a model clearly overfits to where it clearly underfits.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rbfsearch.adapters.sklearn.sizing.scales import Scales
from rbfsearch.space import Categorical, Integer, Params, Real, Variable


class Aliased(NamedTuple):
    """A numeric variable whose default may be a name, with the number each name stands for."""

    variable: Variable
    aliases: Mapping[Any, float]


Entries = dict[str, Variable | Aliased]
Recipe = Callable[[Scales, Params], Entries]
# Lines of candidates, each going further from the untuned estimator in one direction. A line is
# followed only while its last candidate is the best of all.
Portfolio = list[list[Params]]
# Options of an estimator, each with the values that it may have, or with None for any value.
Options = Mapping[str, tuple[Any, ...] | None]


@dataclass(frozen=True)
class Boosting:
    """How a booster's fit holds those of fewer rounds.

    Attributes
    ----------
    rate : str
        The parameter that shrinks each round.
    shortened : callable
        From a fitted model and a count, to one that predicts with only that many rounds. It may
        change the given model, but so that a later call with any count is still right. It
        returns None if the model does not tell which trees those rounds made.
    required : tuple of str
        Parameters that must be set, since the library would choose them by the number of rounds.
    pinned : dict
        What a race over the default space sets: those parameters, or what keeps times steady.
    """

    rate: str
    shortened: Callable[[Any, int], Any]
    required: tuple[str, ...] = ()
    pinned: Params = field(default_factory=dict)


@dataclass(frozen=True)
class Family:
    """One kind of estimator.

    Attributes
    ----------
    recipe : callable
        Its default space. Programs edit that, so its keys must stay as released.
    portfolio : callable
        Its first candidates. Values are moved into the space, and other names are left out.
    extras : callable
        From the parameters, to choices that a race searches too, with the untuned one first.
    members : str or None
        For a booster or a forest, the parameter that counts its rounds or trees.
    usual_members : int
        Their number, where that parameter does not tell.
    member_work : callable
        From the parameters, to the time that one member takes, as a share of an untuned one's.
        It is only a first guess, which measured times correct.
    boosting : Boosting or None
        None for a forest, if it has members.
    tested : dict
        By exact class, the options under which the tests compare a race's shortcuts with plain
        fits. Any other class, and any other option that is not at its default, gets plain fits.
    stoppers : tuple of str
        The parameters and the classes of callbacks that make it stop early on an ``eval_set``.
    hides_defaults : bool
        Whether its ``get_params`` returns only what was set.
    """

    recipe: Recipe
    portfolio: Callable[[Scales], Portfolio] = lambda data: []
    extras: Callable[[Params], dict[str, Categorical]] = lambda params: {}
    members: str | None = None
    usual_members: int = 100
    member_work: Callable[[Params], float] = lambda params: 1.0
    boosting: Boosting | None = None
    tested: Mapping[str, Options] = field(default_factory=dict)
    stoppers: tuple[str, ...] = ()
    hides_defaults: bool = False

    def settings(self, estimator: Any) -> Params:
        """Return all of an estimator's own parameters."""
        given: Params = estimator.get_params(deep=False)
        return defaults(estimator) | given if self.hides_defaults else given


def defaults(estimator: Any) -> Params:
    """Return the defaults of a constructor, and of those that it passes keywords on to."""
    inits = (vars(cls).get("__init__") for cls in reversed(type(estimator).__mro__))
    return {
        name: parameter.default
        for init in filter(inspect.isfunction, inits)
        for name, parameter in inspect.signature(init).parameters.items()
        if name != "self" and parameter.kind < parameter.VAR_KEYWORD
    }


def any_value(names: str) -> dict[str, tuple[Any, ...] | None]:
    """Return options, named with spaces between, that may have any value."""
    return dict.fromkeys(names.split())


def is_default(value: Any, default: Any) -> bool:
    """Compare as scikit-learn does when it prints an estimator, since values can be anything."""
    return repr(value) == repr(default)


def log_range(low: float, high: float, when: dict[str, list[Any]] | None = None) -> Real:
    """A log-scaled range, with bounds rounded to be read and edited."""
    return Real(float(f"{low:.2g}"), float(f"{high:.2g}"), log=True, when=when)


def leaf_rows(data: Scales, *, at_least: int = 2, share: float = 0.1) -> Integer:
    """The range of the fewest rows in a leaf, up to a share of all."""
    return Integer(1, max(at_least, min(int(share * data.rows), 200)), log=True)
