"""What describes a family of estimators, and helpers for writing its default space.

A space's `when` conditions may name any parameter of the estimator, searched or not:
`default_spaces` resolves those on parameters that are not searched. A range should run from where
a model clearly overfits to where it clearly underfits.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rbfsearch.space import Categorical, Integer, Params, Real, Variable
from rbfsearch.tuning.estimators.meta_features import MetaFeatures


class Aliased(NamedTuple):
    """A numeric variable whose default may be a name, with the number each name stands for."""

    variable: Variable
    aliases: Mapping[Any, float]


Entries = dict[str, Variable | Aliased]
SpaceBuilder = Callable[[MetaFeatures, Params], Entries]
# The first candidates to try, as sequences. Each sequence moves further from the untuned estimator
# in one direction, and is continued only while its latest candidate is the best of all.
Portfolio = list[list[Params]]
# Options of an estimator, each with the values that it may have, or with None for any value.
Options = Mapping[str, tuple[Any, ...] | None]


@dataclass(frozen=True)
class Boosting:
    """How to get the models of fewer rounds from one fit of a booster.

    Attributes
    ----------
    rate_name : str
        The name of the learning rate.
    truncate : callable
        ``truncate(model, k)`` returns a model that predicts with the first k rounds, or None if
        the model does not record which trees those rounds made. It may change `model`, provided
        that a later call with any other k is still right.
    required : tuple of str
        Parameters that must be set, since the library would choose them by the number of rounds.
    pinned : dict
        Values that a race over the default space sets in every candidate: for `required`
        parameters, or to make the time of a fit predictable.
    """

    rate_name: str
    truncate: Callable[[Any, int], Any]
    required: tuple[str, ...] = ()
    pinned: Params = field(default_factory=dict)


@dataclass(frozen=True)
class Family:
    """One kind of estimator.

    Attributes
    ----------
    space : callable
        ``space(meta_features, params)`` returns the default space. Programs edit that space, so
        its keys must stay as released.
    portfolio : callable
        ``portfolio(meta_features)`` returns the first candidates. Their values are clipped to the
        space, and names that it lacks are dropped.
    race_choices : callable
        ``race_choices(params)`` returns further variables that only a race searches, each with
        the untuned value as its first choice.
    n_estimators_name : str or None
        The parameter that counts a booster's rounds or a forest's trees.
    default_n_estimators : int
        The count when that parameter is left unset.
    relative_cost : callable
        ``relative_cost(params)`` guesses the time of one round or tree, as a multiple of the
        untuned estimator's. Measured times correct the guess.
    boosting : Boosting or None
        Set for a booster, and None for a forest.
    tested : dict
        By exact class, the options under which the tests compare a race's shortcuts with plain
        fits. Any other class, and any other option that is not at its default, gets plain fits.
    stopping_options : tuple of str
        The parameters, and the classes of callbacks, that turn on early stopping on an
        ``eval_set``.
    hides_defaults : bool
        Whether ``get_params`` returns only the parameters that the user set.
    """

    space: SpaceBuilder
    portfolio: Callable[[MetaFeatures], Portfolio] = lambda data: []
    race_choices: Callable[[Params], dict[str, Categorical]] = lambda params: {}
    n_estimators_name: str | None = None
    default_n_estimators: int = 100
    relative_cost: Callable[[Params], float] = lambda params: 1.0
    boosting: Boosting | None = None
    tested: Mapping[str, Options] = field(default_factory=dict)
    stopping_options: tuple[str, ...] = ()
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


def leaf_rows(data: MetaFeatures, *, at_least: int = 2, share: float = 0.1) -> Integer:
    """The range of the fewest rows in a leaf, up to a share of all."""
    return Integer(1, max(at_least, min(int(share * data.rows), 200)), log=True)
