"""The Optuna sampler.

``sampler`` answers Optuna's hooks. ``mirror`` keeps an optimizer in step with a study, whose
trials ``space`` turns into points and ``outcomes`` into results. ``ranges`` and ``conditions``
work out a parameter's bounds and when it is used. ``storage`` holds all use of private API.
"""

from rbfsearch.adapters.optuna.sampler import RBFSampler

__all__ = ["RBFSampler"]
