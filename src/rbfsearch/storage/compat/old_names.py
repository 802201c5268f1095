"""The internal names in the pickles of earlier releases.

`pickle` imports each class and function by its module and its name. So that it still can, `install`
gives each old module a module-level ``__getattr__``, and puts a stub in `sys.modules` for each one
that is gone. An old class without a successor gets a placeholder, which only holds the attributes.

So these modules and classes may be moved, renamed or deleted, with two restrictions:

- A class that keeps both its module and its name must still accept its old pickled state. Rename a
  class that becomes a named tuple, for example.
- A module of today's that has an old name must be loaded by ``import rbfsearch``, or else the stub
  would hide it. A test checks this.
"""

from __future__ import annotations

import pkgutil
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# The names that a release could pickle and that may be gone, by their module within the package.
OLD_NAMES: dict[str, set[str]] = {
    # Release 0.1.0 pickled the internal objects of an optimizer and of a sampler.
    "adapters.optuna.conditions": {"Condition", "Interval"},
    "adapters.optuna.mirror": {"Mirror"},
    "adapters.optuna.outcomes": {"Outcomes"},
    "adapters.optuna.ranges": {"Range"},
    "adapters.optuna.space": {"InferredSpace"},
    "adapters.sklearn.defaults": {"default_space"},
    "history": {"Evaluation", "History", "Proposal", "_Rows"},
    "minimize": {"_Result", "_holds_for_vector", "minimize"},
    "plots.progress": {"plot_convergence", "plot_pareto_front"},
    "plots.surrogate": {"plot_contour", "plot_importance", "plot_slices"},
    "refinement": set(),
    "refinement.linear": {"LinearRefinement", "Trial"},
    "space.axes": {"ContinuousAxis", "GridAxis", "OutsideSpace", "QuantileAxis"},
    "space.choices": {"ChoiceAxis", "RangeAxis"},
    "space.space": {"Space"},
    "strategy.auto.cycle": {"CycleState"},
    "strategy.auto.progress": {"Progress"},
    "strategy.auto.restarts": {"AutoState", "AutoStrategy"},
    "strategy.auto.settings": {"Auto"},
    "strategy.auto.survey": {"SurveyState"},
    "strategy.base": {"Plan"},
    "strategy.design": {"Design"},
    "strategy.paper.cycle": {"PaperState", "PaperStrategy"},
    "strategy.paper.iteration": {"GutmannIteration", "MSRSMIteration"},
    "strategy.paper.run": {"Run"},
    "surrogate.kernels": {
        *("Cubic", "Gaussian", "Linear", "Matern", "Multiquadric", "ThinPlateSpline")
    },
    "surrogate.selection": {"Selection"},
    # Release 0.2.0 pickled an internal name only in an exception, or for `RBFSearchCV.score`.
    "adapters.sklearn.ensembling.predicting": {"PredictsByEnsemble"},
    "validation": {"InvalidArgument"},
}
# The old names that must work after unpickling, and what does their job today.
_SUCCESSORS = {
    "Auto": "rbfsearch.strategy.settings:Auto",
    "InvalidArgument": "rbfsearch.common.validation:InvalidArgument",
    "OutsideSpace": "builtins:ValueError",
    "PredictsByEnsemble": "rbfsearch:RBFSearchCV",
    "_Result": "rbfsearch.driver.result:_Result",
    "_holds_for_vector": "rbfsearch.space.bounds:holds_for_vector",
    "default_space": "rbfsearch:default_space",
    "minimize": "rbfsearch:minimize",
} | {
    name: f"rbfsearch.plots:{name}"
    for name in OLD_NAMES["plots.progress"] | OLD_NAMES["plots.surrogate"]
}
# The old classes with slots, whose instances were pickled as a list of these attributes.
SLOTS = {
    "Evaluation": ("params", "values", "constraints", "state", "step", "asked"),
    "Proposal": ("params", "point", "step"),
}


class _Placeholder:
    """The attributes of an object whose class is gone."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"{type(self).__name__} no longer exists, except in old pickles")

    def __setstate__(self, state: Any) -> None:
        slots = SLOTS.get(type(self).__name__)
        vars(self).update(zip(slots, state, strict=True) if slots else state)


def resolve(module: str, name: str) -> Any:
    """Return what takes the place of an old name."""
    if name not in OLD_NAMES.get(module.removeprefix("rbfsearch."), ()):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if name in _SUCCESSORS:
        return pkgutil.resolve_name(_SUCCESSORS[name])
    return type(name, (_Placeholder,), {})


def install() -> None:
    """Make the old names importable. It is called once the package has loaded its modules.

    The stubs are not files, because importing a file ``rbfsearch/minimize.py`` would put that
    module in the place of the function `rbfsearch.minimize`.
    """
    for name in (f"rbfsearch.{module}" for module in OLD_NAMES):
        module = sys.modules.setdefault(name, module_from_spec(ModuleSpec(name, None)))
        vars(module).setdefault("__getattr__", partial(resolve, name))
