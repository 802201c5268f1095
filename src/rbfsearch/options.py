"""Check the arguments of `RBFOptimizer`."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.search.domain import Rule
from rbfsearch.strategy import PRESETS, Settings

SIGNS = {"minimize": 1.0, "maximize": -1.0}


def read_signs(direction: Any) -> Floats:
    """Return 1 for each objective to minimise and -1 for each to maximise."""
    directions = direction if isinstance(direction, list | tuple) else [direction]
    if not directions or not all(isinstance(item, str) and item in SIGNS for item in directions):
        raise ValueError(
            f"direction is {direction!r}; give 'minimize', 'maximize' or a list of them"
        )
    return np.array([SIGNS[item] for item in directions])


def read_count(name: str, value: Any, *, least: int, most: int | None = None) -> int | None:
    """Return an optional whole number."""
    if value is None:
        return None
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} is {value!r}; give an integer, or None")
    count = int(value)
    if count < least:
        raise ValueError(f"{name} is {value!r}; give at least {least}")
    if most is not None and count > most:
        raise ValueError(f"{name} is {value!r}; give at most {most:,}")
    return count


def read_flag(name: str, value: Any) -> bool:
    """Return a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {value!r}; give True or False")
    return bool(value)


def read_rule(feasible: Any) -> Rule | None:
    """Return the known rule."""
    if feasible is not None and not callable(feasible):
        raise TypeError(f"feasible is {feasible!r}; give a function from params to True or False")
    rule: Rule | None = feasible
    return rule


def read_settings(strategy: Any) -> Settings:
    """Return the settings that a name or a settings object stands for."""
    if isinstance(strategy, Settings):
        return strategy
    if not isinstance(strategy, str) or strategy not in PRESETS:
        raise ValueError(
            f"strategy is {strategy!r}; give one of {list(PRESETS)}, MSRSM(...) or Gutmann(...)"
        )
    return PRESETS[strategy]()


def read_seed(seed: Any) -> np.random.Generator:
    """Return a generator of our own, so that nobody else's draws can disturb a saved run."""
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(2**63, size=4))
    if seed is not None and not isinstance(seed, Integral):
        raise TypeError(f"seed is {seed!r}; give an integer, a numpy.random.Generator or None")
    return np.random.default_rng(read_count("seed", seed, least=0))
