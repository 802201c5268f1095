"""Find the known estimators inside an estimator, size their default spaces and join them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from sklearn.utils import indexable

from rbfsearch.space import Categorical, Integer, Params, Real, Variable
from rbfsearch.tuning.data import count_rows
from rbfsearch.tuning.estimators.families import family_of
from rbfsearch.tuning.estimators.families.family import (
    Aliased,
    Entries,
    Family,
    Portfolio,
    defaults,
    is_default,
)
from rbfsearch.tuning.estimators.inputs import EstimatorInput, inner_inputs
from rbfsearch.tuning.estimators.meta_features import MetaFeatures
from rbfsearch.tuning.notices import warn

# Parameters for which 1 is a count and 1.0 a fraction.
_COUNT_OR_FRACTION = ("max_features", "max_samples")


@dataclass
class DefaultSpace:
    """A default space, with the candidates that a search over it starts from.

    Attributes
    ----------
    variables : dict
    untuned : dict
        For each variable, the value that is nearest the untuned estimator's.
    portfolio : Portfolio
    """

    variables: dict[str, Variable] = field(default_factory=dict)
    untuned: Params = field(default_factory=dict)
    portfolio: Portfolio = field(default_factory=list)


def build_default_space(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    fit_params: Params | None = None,
    smallest_fold: int | None = None,
    for_race: bool = False,
) -> DefaultSpace:
    """Size the spaces of all known estimators within `estimator`."""
    X, y = indexable(X, y)
    size = count_rows(X)
    if size is None:
        raise TypeError(f"X is {X!r}; give the training data, as an array, a frame or a list")
    # Any k-fold split trains on half the rows or more, so most searches get the same space.
    rows = size // 2
    if smallest_fold is not None:
        rows = min(rows, smallest_fold)
    parts = list(
        _known_parts(estimator, "", EstimatorInput(X, y, fit_params or {}, rows, rows_given=rows))
    )
    if not parts:
        raise ValueError(_no_default_message(estimator))

    space = DefaultSpace()
    for prefix, part, family, data in parts:
        params = family.settings(part)
        scales = MetaFeatures.measure(data, params)
        entries = family.space(scales, params)
        if data.why_unknown:
            _warn_of_guesses(
                part, entries, family.space(scales.with_other_guesses(data), params), data
            )
        tunable = list(_tunable(part, params, entries))
        if for_race:
            unset = {
                name: v
                for name, v in family.race_choices(params).items()
                if params.get(name) is None
            }
            tunable += [(name, variable, variable.choices[0]) for name, variable in unset.items()]
        for name, variable, untuned in tunable:
            when = {prefix + parent: values for parent, values in (variable.when or {}).items()}
            space.variables[prefix + name] = replace(variable, when=when or None)
            space.untuned[prefix + name] = untuned
        space.portfolio = _joined(space, prefix, family.portfolio(scales))
    return space


def _known_parts(
    estimator: Any, prefix: str, data: EstimatorInput
) -> Iterator[tuple[str, Any, Family, EstimatorInput]]:
    """Yield the parameter prefix, estimator, family and input of each known estimator inside."""
    if family := family_of(estimator):
        yield prefix, estimator, family, data
    for name, inner, inner_input in inner_inputs(estimator, data):
        yield from _known_parts(inner, f"{prefix}{name}__", inner_input)


def _warn_of_guesses(
    estimator: Any, entries: Entries, others: Entries, data: EstimatorInput
) -> None:
    """Warn if ranges differ between two guesses at what could not be measured."""
    tunable = _tunable(estimator, estimator.get_params(deep=False), entries)
    if guessed := [name for name, _, _ in tunable if entries[name] != others[name]]:
        warn(
            f"The ranges of {guessed} assume that {type(estimator).__name__} gets standardized "
            f"data. What it gets could not be measured, since {data.why_unknown} in a trial fit. "
            "Check them, or pass your own param_distributions."
        )


def _joined(space: DefaultSpace, prefix: str, portfolio: Portfolio) -> Portfolio:
    """Merge one part's portfolio into the space's, position by position, clipped to the ranges."""

    def inside(params: Params) -> Params:
        named = {prefix + name: value for name, value in params.items()}
        return {n: _nearest(v, named[n], {}) for n, v in space.variables.items() if n in named}

    return [
        [old | inside(new) for old, new in zip_longest(*sequences, fillvalue=Params())]
        for sequences in zip_longest(space.portfolio, portfolio, fillvalue=list[Params]())
    ]


def _tunable(
    estimator: Any, params: Params, entries: Entries
) -> Iterator[tuple[str, Variable, Any]]:
    """Yield the name, variable and untuned value of each entry that the user left at its default.

    A condition on a parameter that is not searched is resolved here: the entry is dropped if the
    estimator's value fails it. Entries list parents before their children. A parent that this
    version of the estimator lacks rules nothing out.
    """
    unset = defaults(estimator)
    tuned: dict[str, Variable] = {}
    for name, entry in entries.items():
        variable, aliases = entry if isinstance(entry, Aliased) else (entry, {})
        if name not in params or not _is_default(name, params[name], unset.get(name)):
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


def _is_default(name: str, value: Any, default: Any) -> bool:
    if isinstance(value, int | float | np.number) and name not in _COUNT_OR_FRACTION:
        return bool(value == default)
    return is_default(value, default)


def _nearest(variable: Variable, value: Any, aliases: Mapping[Any, float]) -> Any:
    """Clip a default to its range, beyond whose ends the model hardly changes."""
    if not isinstance(variable, Real | Integer):
        return value
    value = aliases.get(value, value)
    if not isinstance(value, int | float):
        return value
    clipped = min(max(value, variable.low), variable.high)
    return float(clipped) if isinstance(variable, Real) else clipped


def _no_default_message(estimator: Any) -> str:
    return (
        f"There is no default search space for {estimator!r}. Pass one as param_distributions:\n"
        "    from rbfsearch import Integer, Real\n"
        "    RBFSearchCV(estimator, {'rate': Real(1e-4, 1, log=True), 'size': Integer(1, 20)})\n"
        f"with names out of {sorted(getattr(estimator, 'get_params', dict)())}."
    )
