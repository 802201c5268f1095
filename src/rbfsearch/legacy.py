"""The names in the pickles of release 0.1.0, which held the optimizer's internal objects.

Where such a module or class no longer exists, unpickling gets an inert stand-in, and only the
attributes are read. So internals may be moved, renamed or deleted without touching this file.
One thing is beyond it: a class that keeps both its module and its name must still accept its old
pickled state. Rename a class that becomes a named tuple, for example.
"""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any

from rbfsearch.storage import document
from rbfsearch.storage.state import encode_tree
from rbfsearch.strategy import PRESETS

# Every internal name that 0.1.0 could pickle, by its module within the package.
OLD_NAMES = {
    "adapters.optuna.conditions": {"Condition", "Interval"},
    "adapters.optuna.mirror": {"Mirror"},
    "adapters.optuna.outcomes": {"Outcomes"},
    "adapters.optuna.ranges": {"Range"},
    "adapters.optuna.space": {"InferredSpace"},
    "history": {"Evaluation", "History", "Proposal", "_Rows"},
    "minimize": {"_Result", "_holds_for_vector", "minimize"},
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
}
# Those that must work after unpickling, and what does their job today.
_SUCCESSORS = {
    "Auto": f"{PRESETS['auto'].__module__}:{PRESETS['auto'].__name__}",
    "OutsideSpace": "builtins:ValueError",
    "_Result": "rbfsearch.driver.result:_Result",
    "_holds_for_vector": "rbfsearch.space.bounds:holds_for_vector",
    "minimize": "rbfsearch.driver:minimize",
}
# Those with slots, which were pickled as a list of their values.
_SLOTS = {
    "Evaluation": ("params", "values", "constraints", "state", "step", "asked"),
    "Proposal": ("params", "point", "step"),
}
_OPTIMIZER_ATTRIBUTES = {
    *("_space", "_history", "_direction", "_plan", "_rule", "_settings", "_strategy", "_rng")
}

_MODULES = {f"rbfsearch.{module}": names for module, names in OLD_NAMES.items()}
_PACKAGES = {module.rpartition(".")[0] for module in _MODULES}


class _StandIn:
    """The attributes of an object whose class is gone."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"{type(self).__name__} no longer exists, except in old pickles")

    def __setstate__(self, state: Any) -> None:
        slots = _SLOTS.get(type(self).__name__)
        vars(self).update(zip(slots, state, strict=True) if slots else state)


def resolve(module: str, name: str) -> Any:
    """Return what takes the place of an old name."""
    if name not in _MODULES.get(module, ()):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if name in _SUCCESSORS:
        return pkgutil.resolve_name(_SUCCESSORS[name])
    return type(name, (_StandIn,), {})


def upgrade_optimizer(old: dict[str, Any]) -> dict[str, Any]:
    """Turn the pickled attributes of an optimizer into today's state, less the working state."""
    history = vars(old["_history"])
    pending = (proposal for replicates in history["_pending"].values() for proposal in replicates)
    direction, rule = old["_direction"], old["_rule"]
    run = {
        "version": 2,
        "space": vars(old["_space"])["variables"],
        "options": vars(old["_plan"])
        | {"direction": direction, "feasible": rule is not None, "strategy": old["_settings"]},
        "constraint_names": encode_tree(history["constraint_names"]),
        "evaluations": [_upgrade_evaluation(told) for told in history["evaluations"]],
        "pending": [{"params": proposal.params, "step": proposal.step} for proposal in pending],
        "generator": document.encode_generator(old["_rng"]),
        "rule": rule,
        "first_forms": {},
    }
    others = {name: value for name, value in old.items() if name not in _OPTIMIZER_ATTRIBUTES}
    return others | {document.FORMAT: run}


def _upgrade_evaluation(told: Any) -> dict[str, Any]:
    entry = {name: getattr(told, name) for name in _SLOTS["Evaluation"]}
    entry |= {"values": list(told.values), "constraints": list(told.constraints)}
    return {name: value for name, value in entry.items() if value is not None}


def install() -> None:
    """Make the old names importable, without importing anything."""
    sys.meta_path.insert(0, _OldModuleFinder())
    # Importing this one would put it in the place of the package's function of the same name.
    sys.modules["rbfsearch.minimize"] = module_from_spec(ModuleSpec("rbfsearch.minimize", None))
    for name in (_MODULES.keys() | _PACKAGES) & sys.modules.keys():
        _add_old_names(sys.modules[name])


def _add_old_names(module: ModuleType) -> None:
    if module.__name__ in _PACKAGES:
        vars(module).setdefault("__path__", [])  # It may have become a plain module.
    if module.__name__ in _MODULES:
        vars(module).setdefault("__getattr__", partial(resolve, module.__name__))


class _OldModuleFinder(MetaPathFinder):
    """Finds each old module: today's one of that name if there is one, or else an empty one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _MODULES and name not in _PACKAGES:
            return None
        others = (f for f in sys.meta_path if type(f).__name__ != type(self).__name__)
        found = (f.find_spec(name, path, target) for f in others if hasattr(f, "find_spec"))
        spec = next(filter(None, found), None) or ModuleSpec(name, None)
        spec.loader = _OldNamesLoader(spec.loader)
        return spec


class _OldNamesLoader(Loader):
    """Runs a module's own loader, if it has one, and then adds the names that are gone."""

    def __init__(self, loader: Loader | None) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        if self._loader is not None:
            self._loader.exec_module(module)
        _add_old_names(module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)  # such as get_source, for tracebacks
