"""The estimators inside pipelines and meta-estimators, and the fit parameters that reach them."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.base import clone
from sklearn.model_selection._search import BaseSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing

from rbfsearch.space import Params

# The parameters that hold a meta-estimator's one inner estimator, or a stack's final one.
_WRAPPED = ("estimator", "base_estimator", "regressor", "final_estimator")


class Inner(NamedTuple):
    """An estimator directly inside another, its name there, and what its `fit` is passed."""

    name: str
    estimator: Any
    fit_params: Params


def configured(estimator: Any, params: Params) -> Any:
    """Return an unfitted candidate. Parameters are cloned too, since they may be estimators."""
    return clone(estimator).set_params(**clone(params, safe=False))


def lineage(estimator: Any) -> list[str]:
    """Name an object's class and its bases, as in "xgboost.XGBModel", without importing them."""
    return [f"{cls.__module__.split('.')[0]}.{cls.__name__}" for cls in type(estimator).__mro__]


def is_plain_pipeline(estimator: Any) -> bool:
    """Whether an estimator does no more than run its steps, which a subclass might."""
    is_known = lineage(estimator)[0] in ("sklearn.Pipeline", "imblearn.Pipeline")
    return is_known and bool(estimator.steps) and not getattr(estimator, "transform_input", None)


def with_steps(pipeline: Pipeline, steps: list[tuple[str, Any]]) -> Pipeline:
    """Return a pipeline of the same class and settings with other steps, which are not copied."""
    other = copy(pipeline)
    other.steps = steps
    return other


def is_sampler(step: Any) -> bool:
    """Whether a pipeline's step changes the rows of the training data, and not its columns."""
    return hasattr(step, "fit_resample")


def earlier_steps(pipeline: Pipeline, fit_params: Params) -> list[Inner]:
    """Return the transformers and samplers before a pipeline's last step."""
    steps = [(name, step) for name, step in pipeline.steps[:-1] if hasattr(step, "get_params")]
    return [Inner(name, step, _passed_on(pipeline, name, fit_params)) for name, step in steps]


def inner_predictors(estimator: Any, fit_params: Params) -> Iterator[Inner]:
    """Yield a pipeline's last step, or the estimators that a meta-estimator fits."""
    if isinstance(estimator, BaseSearchCV) or not hasattr(estimator, "get_params"):
        return
    if isinstance(estimator, Pipeline):
        members = estimator.steps[-1:]
    else:
        own = estimator.get_params(deep=False)
        listed = own.get("estimators")
        members = list(filter(_is_named, listed)) if isinstance(listed, list | tuple) else []
        members += [(name, own.get(name)) for name in _WRAPPED]
    # A FrozenEstimator has no nested parameters and is never fitted again, so it is left out.
    settable = {name.split("__")[0] for name in estimator.get_params() if "__" in name}
    for name, member in members:
        if name in settable:
            yield Inner(name, member, _passed_on(estimator, name, fit_params))


def _is_named(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2


def _passed_on(outer: Any, name: str, fit_params: Params) -> Params:
    if fit_params and get_config()["enable_metadata_routing"]:
        # A meta-estimator that does not route is taken to pass everything on.
        with suppress(AttributeError, KeyError, NotImplementedError, TypeError, ValueError):
            by_method = process_routing(outer, "fit", **fit_params)[name]
            return {key: value for routed in by_method.values() for key, value in routed.items()}
    if isinstance(outer, Pipeline):
        own = [key for key in fit_params if key.startswith(f"{name}__")]
        return {key.removeprefix(f"{name}__"): fit_params[key] for key in own}
    return fit_params
