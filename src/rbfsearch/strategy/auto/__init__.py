"""The default strategy: expected improvement on a global and a local model."""

from rbfsearch.strategy.auto.settings import Auto

__all__ = ["Auto"]
