"""The base class of a strategy's settings, and the settings of the default strategy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The frozen parameters of a strategy."""


@dataclass(frozen=True)
class Auto(Settings):
    """The settings of the default strategy, which has no parameters."""
