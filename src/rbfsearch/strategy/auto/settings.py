"""The ingredients of the default strategy."""

from __future__ import annotations

from dataclasses import dataclass

from rbfsearch.history import History
from rbfsearch.strategy.auto.restarts import AutoStrategy
from rbfsearch.strategy.base import Plan, Settings, Strategy


@dataclass(frozen=True)
class Auto(Settings):
    """The default strategy. Its flags serve only to measure what each ingredient is worth."""

    learned_scales: bool = True
    trend: bool = True
    warping: bool = True
    centre_start: bool = True
    regional_step: bool = True
    local_step: bool = True
    learned_curvature: bool = True
    adaptive_shares: bool = True
    restarts: bool = True

    def start(self, history: History, plan: Plan) -> Strategy:
        return AutoStrategy(history, plan, self)
