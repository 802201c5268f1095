"""Check, before a search, that a booster which stops early has sound data to stop on."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sklearn import get_config
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline

from rbfsearch.space import Params
from rbfsearch.tuning.data import count_rows
from rbfsearch.tuning.estimators.families import family_of
from rbfsearch.tuning.estimators.nesting import (
    configured,
    earlier_steps,
    inner_predictors,
    is_sampler,
    lineage,
)
from rbfsearch.tuning.notices import warn

# The fit parameters that hold validation data: XGBoost's, LightGBM's and scikit-learn's.
_VALIDATION_DATA = ("eval_set", "eval_X", "X_val")


@dataclass(frozen=True)
class _Learner:
    """An innermost estimator, with what it is passed.

    Attributes
    ----------
    estimator : estimator object
    fit_params : dict
    prefix : str
        What goes before the name of a fit parameter for the pipelines around it to pass it on.
    bypassed : dict
        By fit parameter, the steps that transform the training data on the way to this estimator
        and that leave that parameter untransformed.
    """

    estimator: Any
    fit_params: Params
    prefix: str
    bypassed: dict[str, str]

    @property
    def validation_data(self) -> list[str]:
        """The names of the fit parameters that hold validation data."""
        return [name for name in _VALIDATION_DATA if count_rows(self.fit_params.get(name))]

    @property
    def switches(self) -> tuple[str, ...]:
        """The options that turn on early stopping on validation data that the user must pass."""
        family = family_of(self.estimator)
        return family.stopping_options if family else ()

    @property
    def stopper(self) -> str | None:
        """The setting that makes a booster stop early, if it has one."""
        if not self.switches:
            return None
        settings = self.estimator.get_params(deep=False) | self.fit_params
        for name in self.switches:
            if settings.get(name):
                return f"{name}={settings[name]!r}"
        kinds = {kind for callback in settings.get("callbacks") or [] for kind in lineage(callback)}
        return "an early stopping callback" if kinds.intersection(self.switches) else None


def check_early_stopping(
    estimator: Any,
    fit_params: Params,
    candidates: Iterable[Params],
    fit_error: Callable[[Params], Exception | None],
) -> None:
    """Raise if every candidate lacks validation data, and warn if any gets it untransformed.

    Parameters
    ----------
    estimator : estimator object
    fit_params : dict
    candidates : iterable of dict
        A sample of the space, which may itself choose the booster or turn early stopping on.
    fit_error : callable
        Fits a candidate to one fold, and returns the exception that it raised, if any.
    """
    # Under routing, validation data may go by any name.
    may_be_passed = any(
        name.endswith(_VALIDATION_DATA) or get_config()["enable_metadata_routing"]
        for name in fit_params
    )
    unprovided: list[tuple[Params, _Learner]] = []
    all_unprovided = True
    for params in candidates:
        learners = []
        with suppress(AttributeError, TypeError, ValueError):  # the search itself reports these
            learners = list(_learners(configured(estimator, params), fit_params, "", {}))
        if message := next(filter(None, map(_untransformed, learners)), None):
            warn(message)
            return
        lacking = [each for each in learners if each.stopper and not each.validation_data]
        unprovided += [(params, learner) for learner in lacking]
        all_unprovided &= bool(lacking)
        if not all_unprovided and not may_be_passed:
            return
    if all_unprovided and unprovided:
        params, learner = unprovided[0]
        # Only a fit can tell, since a subclass or a wrapper may set rows aside by itself.
        if error := fit_error(params):
            raise ValueError(_unprovided(learner, error)) from error


def _learners(
    estimator: Any, fit_params: Params, prefix: str, bypassed: dict[str, str]
) -> Iterator[_Learner]:
    inside = list(inner_predictors(estimator, fit_params))
    if not inside:
        yield _Learner(estimator, fit_params, prefix, bypassed)
    for name, inner, passed in inside:
        # Routing may rename a parameter on its way, so it is recognized by its value.
        here = {
            key: bypassed[outer]
            for key, value in passed.items()
            for outer in bypassed
            if fit_params[outer] is value
        }
        if change := _change(estimator, fit_params):
            # A pipeline can transform inputs, but not the pairs of inputs and targets in eval_set.
            transformed = set(getattr(estimator, "transform_input", None) or ()) - {"eval_set"}
            here |= dict.fromkeys(passed.keys() - transformed, change)
        step = f"{name}__" if isinstance(estimator, Pipeline) else ""
        yield from _learners(inner, passed, prefix + step, here)


def _change(outer: Any, fit_params: Params) -> str | None:
    """Name what changes the features or the target before they reach the estimator inside."""
    if isinstance(outer, Pipeline):
        steps = earlier_steps(outer, fit_params)
        names = [step.name for step in steps if not is_sampler(step.estimator)]
        return f"the pipeline's steps {names}" if names else None
    if isinstance(outer, TransformedTargetRegressor) and (outer.transformer or outer.func):
        return "the transformation of the target"
    return None


def _untransformed(learner: _Learner) -> str | None:
    names = [name for name in learner.validation_data if name in learner.bypassed]
    if not names or (learner.switches and not learner.stopper):  # The data is only monitored.
        return None
    return (
        f"{names[0]} reaches {type(learner.estimator).__name__} without passing through "
        f"{learner.bypassed[names[0]]}, so early stopping is judged on data unlike the training "
        "data, unless you have transformed it. Transform all the data before the search, or "
        "enable metadata routing and list X_val or eval_X in the pipeline's transform_input."
    )


def _unprovided(learner: _Learner, error: Exception) -> str:
    routed = get_config()["enable_metadata_routing"]
    name = "eval_set" if routed else f"{learner.prefix}eval_set"
    request = ", after set_fit_request(eval_set=True)" if routed else ""
    return (
        f"{type(learner.estimator).__name__} has {learner.stopper}, but no eval_set reaches it. "
        f"Call fit(X, y, {name}=[(X_val, y_val)]) with rows that are not in X{request}; or turn "
        f"early stopping off, and let the search choose n_estimators. A fit raised {error!r}"
    )
