"""What the sampler reads from and writes to a study's storage.

Optuna offers samplers no public way to do these things. This module follows the built-in
samplers, and is the only one that touches private attributes or system attributes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

_PROPOSAL = "rbfsearch:plan"  # Stored studies have this key, so it cannot change.
_CONSTRAINTS = "constraints"
_ENQUEUED = "fixed_params"


def read_trials(study: Study, asking: FrozenTrial) -> list[FrozenTrial]:
    """Return every trial, uncopied. Under Hyperband, ``get_trials`` shows only one bracket."""
    trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
    if any(trial.number == asking.number for trial in reversed(trials)):
        return trials
    # Optuna 4.5's cache of a database can skip trials that another process began.
    return [*trials, study._storage.get_trial(asking._trial_id)]


def write_proposal(study: Study, trial: FrozenTrial, proposal: Mapping[str, float]) -> None:
    """Show other workers a whole proposal, before its parameters arrive one at a time."""
    study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, dict(proposal))


def read_proposal(trial: FrozenTrial) -> dict[str, float]:
    """Return the proposal made for a trial, which is empty if there was none."""
    return dict(trial.system_attrs.get(_PROPOSAL, {}))


def fetch_proposal(study: Study, trial: FrozenTrial) -> dict[str, float]:
    """Return the proposal that is in the storage now, which a trial's own copy may lack."""
    return dict(study._storage.get_trial_system_attrs(trial._trial_id).get(_PROPOSAL, {}))


def read_enqueued(trial: FrozenTrial) -> Mapping[str, Any]:
    """Return the values given to ``enqueue_trial``."""
    return dict(trial.system_attrs.get(_ENQUEUED, {}))


def write_constraints(study: Study, trial: FrozenTrial, values: Sequence[float]) -> None:
    """Store the result of ``constraints_func`` where ``study.best_trial`` looks for it."""
    study._storage.set_trial_system_attr(trial._trial_id, _CONSTRAINTS, list(values))


def read_constraints(trial: FrozenTrial) -> Mapping[str, float]:
    """Return a trial's constraint values by name, on Optuna 4 as on Optuna 5."""
    if hasattr(trial, "constraints"):
        return trial.constraints
    values = trial.system_attrs.get(_CONSTRAINTS) or ()
    return {str(index): value for index, value in enumerate(values)}
