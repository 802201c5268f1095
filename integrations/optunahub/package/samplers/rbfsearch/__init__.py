"""The sampler of the rbfsearch package, as an OptunaHub module."""

from rbfsearch import RBFSampler

__all__ = ["RBFSampler"]
