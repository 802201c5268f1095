"""Optuna's sampler interface."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import private_api
from rbfsearch.adapters.optuna.study_optimizer import StudyOptimizer
from rbfsearch.common.validation import read_count, read_function
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.related import snapshots
from rbfsearch.space import Real
from rbfsearch.storage.compat.old_pickles import upgrade_sampler
from rbfsearch.strategy import Settings

# A sampler shared by more studies than this rebuilds the least recently used from its storage.
_MAX_STUDIES = 8
# The version of `StudyOptimizer.dump`. A study pickled in another is rebuilt from its storage.
_VERSION = 1


class RBFSampler(BaseSampler):
    """An Optuna sampler that chooses trials with a radial-basis-function surrogate.

    It models every distribution, conditional and changing search spaces, constraints and several
    objectives. It keeps away from running trials, whichever thread or process they belong to,
    and learns from failed and pruned ones.

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
        Makes a serial study repeatable. Parallel workers may share one seed.
    strategy : {"auto", "msrsm", "gutmann"}, MSRSM or Gutmann, default "auto"
        The default, or one of the paper's methods.
    n_startup_trials : int, optional
        The size of the initial design, which by default follows the number of parameters.
        Trials already in the study count toward it.
    noisy : bool, default False
        Whether the same parameters can give different values. The model then smooths, and
        parameters may be suggested again.
    constraints_func : callable, optional
        Takes a complete or pruned trial and returns a sequence of numbers. The trial is feasible
        if all are at most 0. On Optuna 5, ``trial.set_constraint`` works without it.
    related : list, optional
        Earlier studies on similar problems, by any sampler, or other runs as for `RBFOptimizer`.
        They are read at once. They guide the search, and never become trials.

    Examples
    --------
    >>> import optuna
    >>> from rbfsearch import RBFSampler
    >>> study = optuna.create_study(sampler=RBFSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -2, 2) - 1) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 1)
    1.0
    """

    def __init__(
        self,
        *,
        seed: int | np.random.Generator | None = None,
        strategy: str | Settings = "auto",
        n_startup_trials: int | None = None,
        noisy: bool = False,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        related: Sequence[Any] = (),
    ) -> None:
        remedy = "a function from a trial to a sequence of numbers"
        self._arguments: dict[str, Any] = {
            "seed": seed,
            "strategy": strategy,
            "n_startup_trials": read_count("n_startup_trials", n_startup_trials, 0, optional=True),
            "noisy": noisy,
            "constraints_func": read_function("constraints_func", constraints_func, remedy),
        }
        if sources := snapshots(related):
            one_result = [{"params": [{"x": 0.0}], "losses": [[0.0]], "feasible": [True]}]
            RBFOptimizer({"x": Real(0, 1)}, strategy=strategy, related=one_result)
            self._arguments["related"] = sources
        # Refuse bad options now, and not in the first trial.
        probe = RBFOptimizer({"x": Real(0, 1)}, seed=seed, strategy=strategy, noisy=noisy)
        probe.tell({"x": 0.0}, 0.0, constraints=None if constraints_func is None else [0.0])
        self._studies: dict[tuple[str, ...], StudyOptimizer] = {}  # least recently used first
        self._lock = threading.Lock()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return every parameter seen so far, except those whose range depends on another."""
        with self._lock:
            return self._optimizer_of(study).begin_trial(study, trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Propose a whole point, and return the parameters that it is expected to ask for."""
        if not search_space:
            return {}
        with self._lock:
            # A wrapper such as PartialFixedSampler removes the parameters that it will set.
            proposal = self._optimizer_of(study).propose(study, trial, search_space)
        return {
            name: distribution.to_external_repr(proposal[name])
            for name, distribution in search_space.items()
            if name in proposal
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Model a parameter that is new, unexpected or in a new range, given the others."""
        with self._lock:
            value = self._optimizer_of(study).value(study, trial, param_name, param_distribution)
        return param_distribution.to_external_repr(value)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store the result of ``constraints_func`` with the trial."""
        if self._arguments["constraints_func"] is None or state == TrialState.FAIL:
            return
        # Optuna may take a trial for feasible if its constraints are missing or NaN.
        numbers = [math.inf]
        try:
            numbers = _read_constraints(self._arguments["constraints_func"](trial), trial)
        finally:
            private_api.write_constraints(study, trial, numbers)

    def _optimizer_of(self, study: Study) -> StudyOptimizer:
        directions = [direction.name.lower() for direction in study.directions]
        key = (study.study_name, *directions)
        known = self._studies.pop(key, None)
        self._studies[key] = known or StudyOptimizer(self._arguments, directions)
        if len(self._studies) > _MAX_STUDIES:
            del self._studies[next(iter(self._studies))]
        return self._studies[key]

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self._arguments.items()}
        if "related" in shown:
            shown["related"] = f"<list of {len(self._arguments['related'])}>"
        arguments = ", ".join(f"{name}={text}" for name, text in shown.items())
        return f"{type(self).__name__}({arguments})"

    def __getstate__(self) -> dict[str, Any]:
        own = ("_arguments", "_studies", "_lock")
        with self._lock:
            studies = copy.deepcopy({key: each.dump() for key, each in self._studies.items()})
        saved = {"version": _VERSION, "arguments": self._arguments, "studies": studies}
        return {k: v for k, v in vars(self).items() if k not in own} | {"rbfsearch-sampler": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # It includes any attributes of a subclass.
        saved = vars(self).pop("rbfsearch-sampler", None) or upgrade_sampler(vars(self))
        RBFSampler.__init__(self, **saved["arguments"])
        for key, data in saved["studies"].items() if saved["version"] == _VERSION else ():
            self._studies[key] = StudyOptimizer(self._arguments, list(key[1:]))
            self._studies[key].restore(data)


def _read_constraints(returned: Any, trial: FrozenTrial) -> list[float]:
    try:
        return [math.inf if math.isnan(number) else number for number in map(float, returned)]
    except (TypeError, ValueError):
        raise TypeError(
            f"constraints_func returned {returned!r} for trial {trial.number}; return a "
            "sequence of numbers, such as [0.3]"
        ) from None
