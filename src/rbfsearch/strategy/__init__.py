"""Strategies, which decide what point to propose next.

base       What the optimizer asks of a strategy.
auto       The default strategy.
paper      MSRSM and Gutmann's method.
starts     The user's first guesses, which all strategies ask first.
design     The initial design, which all strategies share.
incumbent  The best point so far, which all strategies share.
options    The options of a run, which the optimizer checks and the strategies read.
settings   The base class of the objects that the option ``strategy`` takes.

The optimizer calls `start_strategy` once, and then `Strategy.next_point` for each asked point.
"""

from rbfsearch.history import History
from rbfsearch.strategy.auto.strategy import AutoStrategy
from rbfsearch.strategy.base import Strategy
from rbfsearch.strategy.options import PRESETS, Options
from rbfsearch.strategy.paper.cycles import PaperStrategy
from rbfsearch.strategy.paper.settings import MSRSM, Gutmann, PaperSettings
from rbfsearch.strategy.settings import Settings

__all__ = ["MSRSM", "PRESETS", "Gutmann", "Options", "Settings", "Strategy", "start_strategy"]


def start_strategy(history: History, options: Options) -> Strategy:
    """Return a strategy with a fresh state, or raise an error if it cannot serve this run."""
    if isinstance(options.strategy, PaperSettings):
        return PaperStrategy(history, options, options.strategy)
    return AutoStrategy(history, options)
