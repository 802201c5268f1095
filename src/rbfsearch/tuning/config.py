"""The options of a model search."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfsearch.space import Params, Variable
from rbfsearch.strategy import Settings


def read_clock() -> float:
    """Return the seconds since some fixed moment."""
    return time.perf_counter()


@dataclass(frozen=True, kw_only=True)
class Config:
    """What to search, how to judge it, and with what means. The values are already checked.

    Attributes
    ----------
    estimator : estimator object
    branches : list of dict, or None
        Alternative spaces that share the search. None is the estimator's default space.
    initial_params : list of dict
        The candidates to evaluate first. An empty dict is the estimator as given.
    related : list
        Earlier runs, as `RBFOptimizer` takes them, with the estimator's parameters as variables.
    n_iter : int or None
        The most candidates, if there is a limit.
    timeout : float
        The most seconds, with the refit. It is infinite if there is no limit.
    scoring : str, callable, list, dict or None
        As scikit-learn takes it.
    target : str or None
        The metric to maximize, if `scoring` gives several.
    best_by_target : bool
        Whether the best candidate is the one with the highest target. If not, the caller chooses
        by a rule of its own, so any candidate may be refitted and none can be dropped early.
    refit, race, ensemble, scores_train, raises : bool
        Whether to refit the best candidate, to race, to keep models for an ensemble, to score
        the training rows too, and to let an error of a fit or of the scorer end the search.
    strategy, seed
        As for `RBFOptimizer`.
    batch_size : int or None
        The candidates that are evaluated together. None is the fewest that occupy all workers.
    n_jobs, pre_dispatch
        As for joblib.
    clock : callable
        Returns the time in seconds. Nothing in this package reads any other clock.
    spare_bytes : int
        The memory that may be kept beside the fit under way.
    """

    estimator: Any
    branches: list[dict[str, Variable]] | None
    initial_params: list[Params]
    related: list[Any]
    n_iter: int | None
    timeout: float
    scoring: Any
    target: str | None
    best_by_target: bool
    refit: bool
    race: bool
    ensemble: bool
    scores_train: bool
    raises: bool
    strategy: str | Settings
    seed: int | np.random.RandomState | None
    batch_size: int | None
    n_jobs: int | None
    pre_dispatch: int | str
    clock: Callable[[], float]
    spare_bytes: int
