"""Strategies: arrangements of the surrogate, the searches and refinement into a cycle."""

from rbfsearch.strategy.auto import Auto
from rbfsearch.strategy.base import Plan, Settings, Strategy

PRESETS: dict[str, type[Settings]] = {"auto": Auto}

__all__ = ["PRESETS", "Auto", "Plan", "Settings", "Strategy"]
