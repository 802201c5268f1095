"""Strategies: arrangements of the surrogate, the searches and refinement into a cycle."""

from rbfsearch.strategy.auto import Auto
from rbfsearch.strategy.base import Plan, Settings, Strategy
from rbfsearch.strategy.paper import MSRSM, Gutmann

PRESETS: dict[str, type[Settings]] = {"auto": Auto, "msrsm": MSRSM, "gutmann": Gutmann}

__all__ = ["MSRSM", "PRESETS", "Auto", "Gutmann", "Plan", "Settings", "Strategy"]
