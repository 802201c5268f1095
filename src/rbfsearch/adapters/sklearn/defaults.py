"""Default spaces: find the estimators inside an estimator, and fit the catalogue to them."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection._search import BaseSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.validation import _num_samples

from rbfsearch.adapters.sklearn.catalogue import RECIPES, Aliased, Entries, Recipe
from rbfsearch.adapters.sklearn.scales import Scales
from rbfsearch.space import Categorical, Integer, Real, Variable

# Enough to measure a scale, and few enough to fit a pipeline's transformers to at no real cost.
_SAMPLE_ROWS = 2000
# Where meta-estimators keep the one estimator they wrap.
_WRAPPED = ("estimator", "base_estimator", "regressor")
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
        Training target.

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
    estimator: Any, X: Any, y: Any, smallest_fold: int | None = None
) -> DefaultSpace:
    """Size the spaces of all known estimators within `estimator` and join them."""
    X, y = indexable(X, y)
    # Any k-fold split trains on half the rows or more, so most searches get the same space.
    rows = _num_samples(X) // 2
    if smallest_fold is not None:
        rows = min(rows, smallest_fold)
    parts = list(_known_parts(estimator, "", *_sample(X, y), rows))
    if not parts:
        raise ValueError(_no_default_message(estimator))

    space = DefaultSpace({}, {})
    for prefix, part, entries in parts:
        for name, variable, untuned in _tunable(part, entries):
            when = {prefix + parent: values for parent, values in (variable.when or {}).items()}
            space.variables[prefix + name] = replace(variable, when=when or None)
            space.untuned[prefix + name] = untuned
    return space


def _sample(X: Any, y: Any) -> tuple[Any, Any]:
    size = _num_samples(X)
    if size <= _SAMPLE_ROWS:
        return X, y
    rows = np.sort(np.random.default_rng(0).choice(size, _SAMPLE_ROWS, replace=False))
    return _safe_indexing(X, rows), None if y is None else _safe_indexing(y, rows)


def _known_parts(
    estimator: Any, prefix: str, X: Any, y: Any, rows: int
) -> Iterator[tuple[str, Any, Entries]]:
    """Yield each known estimator within this one, after its prefix and before its entries."""
    if not hasattr(estimator, "get_params") or isinstance(estimator, BaseSearchCV):
        return
    if recipe := _recipe(estimator):
        entries = recipe(Scales.measure(X, y, rows), estimator.get_params(deep=False))
        yield prefix, estimator, entries
    nested = {name.split("__")[0] for name in estimator.get_params() if "__" in name}
    for name, inner, *data in _inner_estimators(estimator, X, y, rows):
        if name in nested:
            yield from _known_parts(inner, f"{prefix}{name}__", *data)


def _recipe(estimator: Any) -> Recipe | None:
    names = (f"{cls.__module__.split('.')[0]}.{cls.__name__}" for cls in type(estimator).__mro__)
    return next((RECIPES[name] for name in names if name in RECIPES), None)


def _inner_estimators(
    estimator: Any, X: Any, y: Any, rows: int
) -> Iterator[tuple[str, Any, Any, Any, int]]:
    """Yield the name of each predictor directly inside, itself, and the data it will see."""
    if isinstance(estimator, Pipeline):
        name, final = estimator.steps[-1]
        if len(estimator) > 1:
            X = _transformed(estimator[:-1], X, y)
        yield name, final, X, y, rows
        return

    params = estimator.get_params(deep=False)
    if isinstance(estimator, TransformedTargetRegressor):
        y = _transformed_target(estimator, y)
    else:
        rows //= 2  # many meta-estimators split or sample the rows again
    wrapped = [(name, params.get(name)) for name in _WRAPPED]
    for name, inner in [*wrapped, *params.get("estimators", [])]:
        yield name, inner, X, y, rows
    yield "final_estimator", params.get("final_estimator"), None, y, rows


def _transformed(transformer: Any, X: Any, y: Any) -> Any:
    """The output of a throwaway fit, or None if it fails, as it may without fit parameters."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return clone(transformer).fit_transform(X, y)
        except Exception:  # noqa: BLE001 (a real fault is raised again by the search)
            return None


def _transformed_target(regressor: TransformedTargetRegressor, y: Any) -> Any:
    transformer = regressor.transformer or FunctionTransformer(regressor.func)
    return _transformed(transformer, np.reshape(y, (*np.shape(y)[:1], -1)), None)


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
