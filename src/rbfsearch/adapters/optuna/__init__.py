"""The Optuna sampler.

``sampler`` answers Optuna's hooks. ``mirror`` keeps an optimizer in step with a study, whose
trials ``inference`` turns into points and ``trial_results`` into results. ``parameters`` and
``conditions`` work out a parameter's range and when it is used.
"""

from rbfsearch.adapters.optuna.sampler import RBFSampler

__all__ = ["RBFSampler"]
