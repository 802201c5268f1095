"""The options of a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """What the user said about the run."""

    budget: int | None = None
    n_initial: int | None = None
    noisy: bool = False
    cost_budget: float | None = None
