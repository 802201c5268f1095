"""Strategies: the schedules that decide which step proposes the next point."""

from rbfsearch.history import History
from rbfsearch.strategy.auto.strategy import AutoStrategy
from rbfsearch.strategy.base import Auto, Settings, Strategy
from rbfsearch.strategy.options import Options
from rbfsearch.strategy.paper.cycles import PaperStrategy
from rbfsearch.strategy.paper.settings import MSRSM, Gutmann, PaperSettings

PRESETS: dict[str, type[Settings]] = {"auto": Auto, "msrsm": MSRSM, "gutmann": Gutmann}

__all__ = ["MSRSM", "PRESETS", "Gutmann", "Options", "Settings", "Strategy", "start_strategy"]


def start_strategy(settings: Settings, history: History, options: Options) -> Strategy:
    """Return a strategy with a fresh state, or raise an error if it cannot serve this run."""
    if isinstance(settings, PaperSettings):
        return PaperStrategy(history, options, settings)
    return AutoStrategy(history, options)
