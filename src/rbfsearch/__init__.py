"""Optimize expensive black-box functions with radial-basis-function surrogates.

Everything is built on `RBFOptimizer`, in ``optimizer``. Its `tell` adds a result to the
``history``. Its `ask` has a ``strategy`` fit a ``surrogate`` to that history, and ``search`` for a
good point in the ``domain``, which is the part of the ``space`` that is still allowed. ``storage``
saves runs, ``frames`` reads and writes tables, and ``inspection`` computes what ``plots`` draws.

`minimize`, in ``driver``, runs that loop for a function. ``adapters`` connect it to Optuna and to
scikit-learn, whose search is carried out by ``tuning``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbfsearch.driver import minimize
from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.space import Categorical, Distribution, Fidelity, Integer, Linear, Real
from rbfsearch.storage.compat import old_names
from rbfsearch.strategy import MSRSM, Gutmann

if TYPE_CHECKING:
    from rbfsearch.adapters.optuna import RBFPruner, RBFSampler
    from rbfsearch.adapters.sklearn import RBFSearchCV, default_space

__version__ = "0.3.0"

old_names.install()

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

# Imported on first use, because Optuna and scikit-learn take a second or more to load.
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
