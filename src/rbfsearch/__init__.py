"""Optimize expensive black-box functions with radial-basis-function surrogates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbfsearch import legacy
from rbfsearch.driver import minimize
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Categorical, Distribution, Fidelity, Integer, Linear, Real
from rbfsearch.strategy import MSRSM, Gutmann

if TYPE_CHECKING:
    from rbfsearch.adapters.optuna import RBFPruner, RBFSampler
    from rbfsearch.adapters.sklearn import RBFSearchCV, default_space

__version__ = "0.3.0"

legacy.install()

__all__ = [
    "MSRSM",
    "Categorical",
    "Distribution",
    "Fidelity",
    "Gutmann",
    "Integer",
    "Linear",
    "RBFOptimizer",
    "RBFPruner",
    "RBFSampler",
    "RBFSearchCV",
    "Real",
    "SpaceExhausted",
    "default_space",
    "minimize",
]

# Imported on first use, because their hosts take a second or more to load.
_ADAPTERS = {
    "RBFPruner": "optuna",
    "RBFSampler": "optuna",
    "RBFSearchCV": "sklearn",
    "default_space": "sklearn",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name not in _ADAPTERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.adapters.{_ADAPTERS[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
