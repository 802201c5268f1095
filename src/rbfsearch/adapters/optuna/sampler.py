"""Optuna's sampler interface."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from rbfsearch.adapters.optuna import storage
from rbfsearch.adapters.optuna.mirror import Mirror
from rbfsearch.adapters.optuna.outcomes import Outcomes
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Real

if TYPE_CHECKING:
    from rbfsearch.strategy import Settings

# A sampler shared by more studies than this rebuilds the least recently used from its storage.
_MOST_STUDIES = 8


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
        Trials already in the study count towards it.
    noisy : bool, default False
        Whether the same parameters can give different values. The model then smooths, and
        parameters may be suggested again.
    constraints_func : callable, optional
        Takes a complete or pruned trial and returns a sequence of numbers. The trial is feasible
        if all are at most 0. On Optuna 5, ``trial.set_constraint`` works without it.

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
    ) -> None:
        if n_startup_trials is not None and not (
            isinstance(n_startup_trials, Integral) and n_startup_trials >= 0
        ):
            raise ValueError(
                f"n_startup_trials is {n_startup_trials!r}; give an integer of at least 0, or None"
            )
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(
                f"constraints_func is {constraints_func!r}; give a function from a trial to a "
                "sequence of numbers"
            )
        self._options: dict[str, Any] = {
            "strategy": strategy,
            "n_initial": n_startup_trials,
            "noisy": noisy,
        }
        # Refuse bad options now, and not in the first trial.
        probe = RBFOptimizer({"x": Real(0, 1)}, seed=seed, **self._options)
        probe.tell({"x": 0.0}, 0.0, constraints=None if constraints_func is None else [0.0])
        self._seed = seed
        self._constraints_func = constraints_func
        self._mirrors: dict[str, Mirror] = {}
        # The names in each running trial's relative search space, as it left this sampler.
        self._offered: dict[tuple[str, int], set[str]] = {}
        self._lock = threading.Lock()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return every parameter seen so far, but for those whose range depends on another."""
        with self._lock:
            search_space = self._mirror(study).space.steady
            self._offered[study.study_name, trial.number] = set(search_space)
        return search_space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Plan the whole trial, and return the parameters that it is expected to ask for."""
        if not search_space:
            return {}
        with self._lock:
            # A wrapper such as PartialFixedSampler removes the parameters that it will set.
            offered = self._offered.pop((study.study_name, trial.number), set())
            plan = self._mirror(study).plan(study, trial.number, offered - search_space.keys())
        return {
            name: distribution.to_external_repr(plan[name])
            for name, distribution in search_space.items()
            if name in plan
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
            value = self._mirror(study).value(study, trial.number, param_name, param_distribution)
        return param_distribution.to_external_repr(value)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store the result of ``constraints_func`` with the trial."""
        with self._lock:
            self._offered.pop((study.study_name, trial.number), None)
        if self._constraints_func is None or state == TrialState.FAIL:
            return
        constraints = self._constraints_func(trial)
        try:
            numbers = [float(constraint) for constraint in constraints]
        except (TypeError, ValueError):
            raise TypeError(
                f"constraints_func returned {constraints!r} for trial {trial.number}; return a "
                "sequence of numbers, such as [0.3]"
            ) from None
        storage.write_constraints(study, trial, numbers)

    def _mirror(self, study: Study) -> Mirror:
        """Return the study's mirror, up to date with its storage."""
        trials = storage.read_trials(study)
        mirror = self._mirrors.pop(study.study_name, None)
        if mirror is None or not mirror.reflects(trials):
            mirror = self._new_mirror(study)
        mirror.read(trials)
        self._mirrors[study.study_name] = mirror
        if len(self._mirrors) > _MOST_STUDIES:
            del self._mirrors[next(iter(self._mirrors))]
        return mirror

    def _new_mirror(self, study: Study) -> Mirror:
        n_objectives = len(study.directions)
        direction = "minimize" if n_objectives == 1 else ["minimize"] * n_objectives
        return Mirror(
            self._options | {"direction": direction},
            Outcomes(study.directions, constraints_required=self._constraints_func is not None),
            entropy=int(np.random.default_rng(self._seed).integers(2**63)),
        )

    def __repr__(self) -> str:
        options = self._options
        return (
            f"{type(self).__name__}(seed={self._seed!r}, strategy={options['strategy']!r}, "
            f"n_startup_trials={options['n_initial']!r}, noisy={options['noisy']!r}, "
            f"constraints_func={self._constraints_func!r})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
