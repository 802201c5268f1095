"""The paper's two methods: one cycle, with MSRSM's or Gutmann's criterion."""

from rbfsearch.strategy.paper.settings import MSRSM, Gutmann

__all__ = ["MSRSM", "Gutmann"]
