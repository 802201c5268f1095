"""The Optuna sampler and pruner.

Optuna calls the hooks in ``sampler``, which passes them to the study's ``study_optimizer``. That
reads the trials that have changed, through ``private_api``. It has ``inference`` turn them into a
space and points, with the help of ``parameters`` and ``conditional_parameters``, and has
``trial_results`` tell their results. Then it asks an `RBFOptimizer` for a *proposal*: a value for
every parameter that the new trial is expected to use.

The ``pruner`` is independent of the sampler. Both read a trial's reports as one of the ``curves``.
"""

from rbfsearch.adapters.optuna.pruner import RBFPruner
from rbfsearch.adapters.optuna.sampler import RBFSampler

__all__ = ["RBFPruner", "RBFSampler"]
