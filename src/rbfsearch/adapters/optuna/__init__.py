"""The Optuna sampler and pruner.

``sampler`` answers Optuna's hooks. ``mirror`` keeps an optimizer in step with a study, whose
trials ``inference`` turns into points and ``trial_results`` into results. ``parameters`` and
``conditions`` work out a parameter's range and when it is used. ``pruner`` stands alone, and
shares ``curves`` with ``trial_results``.
"""

from rbfsearch.adapters.optuna.pruner import RBFPruner
from rbfsearch.adapters.optuna.sampler import RBFSampler

__all__ = ["RBFPruner", "RBFSampler"]
