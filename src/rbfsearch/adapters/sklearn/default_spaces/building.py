"""Find the known estimators inside an estimator, size their recipes and join them."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import indexable

from rbfsearch.adapters.sklearn.default_spaces.entries import Aliased, Entries, Recipe
from rbfsearch.adapters.sklearn.default_spaces.feeds import Feed, inner_feeds
from rbfsearch.adapters.sklearn.default_spaces.recipes import RECIPES
from rbfsearch.adapters.sklearn.default_spaces.scales import Scales
from rbfsearch.adapters.sklearn.nesting import lineage
from rbfsearch.adapters.sklearn.notices import warn
from rbfsearch.adapters.sklearn.rows import count_rows
from rbfsearch.space import Categorical, Integer, Params, Real, Variable

# Parameters for which 1 is a count and 1.0 a fraction.
_COUNT_OR_FRACTION = ("max_features", "max_samples")


class DefaultSpace(NamedTuple):
    """A default space, and the value of each variable that is nearest the untuned estimator."""

    variables: dict[str, Variable]
    untuned: dict[str, Any]


def default_space(estimator: Any, X: Any, y: Any = None) -> dict[str, Variable]:
    """Return the space that `RBFSearchCV` searches when it is given none.

    Parameters
    ----------
    estimator : estimator object
        A known estimator, a subclass of one, or a pipeline or meta-estimator around them.
        Parameters that it sets to other than their defaults are left out of the space.
    X : array-like or sparse matrix
        Training data, by whose size and scale the ranges are set.
    y : array-like, optional
        Training target. Rows are taken to weigh what the estimator's ``class_weight`` says, so
        sample weights for a search over this space should average 1.

    Returns
    -------
    dict
        Parameter names, as `set_params` takes them, to variables. It is yours to edit.

    Raises
    ------
    ValueError
        If no default space is known for the estimator.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> sorted(default_space(SVC(), *load_iris(return_X_y=True)))
    ['C', 'gamma']
    """
    return build_default_space(estimator, X, y).variables


def build_default_space(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    fit_params: Params | None = None,
    smallest_fold: int | None = None,
) -> DefaultSpace:
    """Size the spaces of all known estimators within `estimator` and join them."""
    X, y = indexable(X, y)
    size = count_rows(X)
    if size is None:
        raise TypeError(f"X is {X!r}; give the training data, as an array, a frame or a list")
    # Any k-fold split trains on half the rows or more, so most searches get the same space.
    rows = size // 2
    if smallest_fold is not None:
        rows = min(rows, smallest_fold)
    parts = list(_known_parts(estimator, "", Feed(X, y, fit_params or {}, rows, rows_given=rows)))
    if not parts:
        raise ValueError(_no_default_message(estimator))

    space = DefaultSpace({}, {})
    for prefix, part, entries in parts:
        for name, variable, untuned in _tunable(part, entries):
            when = {prefix + parent: values for parent, values in (variable.when or {}).items()}
            space.variables[prefix + name] = replace(variable, when=when or None)
            space.untuned[prefix + name] = untuned
    return space


def _known_parts(estimator: Any, prefix: str, feed: Feed) -> Iterator[tuple[str, Any, Entries]]:
    """Yield each known estimator within this one, after its prefix and before its entries."""
    if recipe := next((RECIPES[name] for name in lineage(estimator) if name in RECIPES), None):
        yield prefix, estimator, _sized(recipe, estimator, feed)
    for name, inner, inner_feed in inner_feeds(estimator, feed):
        yield from _known_parts(inner, f"{prefix}{name}__", inner_feed)


def _sized(recipe: Recipe, estimator: Any, feed: Feed) -> Entries:
    """Apply a recipe, with a warning if its ranges rest on what could not be measured."""
    params = estimator.get_params(deep=False)
    scales = Scales.measure(feed, params)
    entries = recipe(scales, params)
    if feed.obstacle:
        others = recipe(scales.with_other_guesses(feed), params)
        if guessed := [n for n, _, _ in _tunable(estimator, entries) if entries[n] != others[n]]:
            warn(
                f"The ranges of {guessed} assume that {type(estimator).__name__} gets standardized "
                f"data. What it gets could not be measured, since {feed.obstacle} in a trial fit. "
                "Check them, or pass your own param_distributions."
            )
    return entries


def _tunable(estimator: Any, entries: Entries) -> Iterator[tuple[str, Variable, Any]]:
    """Yield the entries that the user left open, with conditions on the others settled.

    Recipes list parents before their children. A parent that this version of the estimator
    lacks rules nothing out.
    """
    params = estimator.get_params(deep=False)
    tuned: dict[str, Variable] = {}
    for name, entry in entries.items():
        variable, aliases = entry if isinstance(entry, Aliased) else (entry, {})
        if name not in params or not _is_default(estimator, name, params[name]):
            continue
        when = {}
        for parent, values in (variable.when or {}).items():
            if isinstance(choice := tuned.get(parent), Categorical):
                if any(value not in values for value in choice.choices):
                    when[parent] = [value for value in choice.choices if value in values]
            elif getattr(estimator, parent, values[0]) not in values:
                break
        else:
            tuned[name] = replace(variable, when=when)
            yield name, tuned[name], _nearest(variable, params[name], aliases)


def _is_default(estimator: Any, name: str, value: Any) -> bool:
    # XGBoost's subclasses pass most parameters on to a base class as keywords.
    inits = (vars(cls).get("__init__") for cls in type(estimator).__mro__)
    signatures = (inspect.signature(init).parameters for init in inits if init)
    default = next((found[name].default for found in signatures if name in found), None)
    if isinstance(value, int | float | np.number) and name not in _COUNT_OR_FRACTION:
        return bool(value == default)
    return repr(value) == repr(default)  # as scikit-learn decides, since values can be anything


def _nearest(variable: Variable, value: Any, aliases: Mapping[Any, float]) -> Any:
    """Clip a default to its range, beyond whose ends the model hardly changes."""
    if not isinstance(variable, Real | Integer):
        return value
    value = aliases.get(value, value)
    return min(max(value, variable.low), variable.high) if isinstance(value, int | float) else value


def _no_default_message(estimator: Any) -> str:
    return (
        f"There is no default search space for {estimator!r}. Pass one as param_distributions:\n"
        "    from rbfsearch import Integer, Real\n"
        "    RBFSearchCV(estimator, {'rate': Real(1e-4, 1, log=True), 'size': Integer(1, 20)})\n"
        f"with names out of {sorted(getattr(estimator, 'get_params', dict)())}."
    )
