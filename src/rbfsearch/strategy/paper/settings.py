"""The public settings of the paper's two methods."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, fields

from rbfsearch.common.validation import read_count, read_flag, read_real, refusal
from rbfsearch.strategy.settings import Settings
from rbfsearch.surrogate.kernels import RADIAL

SEARCHES = ("genetic", "sampling", "gradient")
WEIGHTINGS = ("unit", "convex")
# The least and greatest value of each whole-number setting, and of each real one.
COUNTS = {
    "global_steps": (1, 1000),
    "refinement_frequency": (0, math.inf),
    "refinement_steps": (1, math.inf),
    "selection_rounds": (1, math.inf),
    "restart_after": (1, math.inf),
    "population": (4, 100_000),
    "generations": (0, 10_000),
    "samples": (1, 100_000),
}
NUMBERS = {
    "shape": (1e-9, 1e9),
    "min_radius": (1e-12, 1),
    "radius_doublings": (0, 40),
    "shrink_ratio": (0, 1),
    "expand_ratio": (0, 1),
    "accept_ratio": (0, 1),
    "min_gradient": (0, 1e9),
}
OPTIONAL = ("shape", "refinement_frequency", "restart_after")


@dataclass(frozen=True, kw_only=True, repr=False)
class PaperSettings(Settings):
    """The parameters that both methods have, which `MSRSM` documents."""

    min_radius: float = 1e-3
    radius_doublings: float = 2.0
    shrink_ratio: float = 0.2
    expand_ratio: float = 0.6
    accept_ratio: float = 0.1
    min_gradient: float = 1e-2
    kernel: str = "auto"
    shape: float | None = None
    search: str = "genetic"
    global_steps: int = 5
    inf_step: bool = False
    refinement_frequency: int | None = 3
    refinement_steps: int = 5
    selection_rounds: int = 50
    restart_after: int | None = 100
    population: int = 100
    generations: int = 8
    samples: int = 1000

    def __post_init__(self) -> None:
        self._check_word("kernel", ("auto", *RADIAL))
        self._check_word("search", SEARCHES)
        # Stored as built-in types, so that they can be saved.
        object.__setattr__(self, "inf_step", read_flag("inf_step", self.inf_step))
        for name, limits in (COUNTS | NUMBERS).items():
            read = read_count if name in COUNTS else read_real
            value = read(name, getattr(self, name), *limits, optional=name in OPTIONAL)
            object.__setattr__(self, name, value)
        if self.shrink_ratio >= self.expand_ratio:
            remedy = f"less than expand_ratio, which is {self.expand_ratio!r}"
            raise refusal("shrink_ratio", self.shrink_ratio, remedy)

    def _check_word(self, name: str, words: Collection[str]) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in words:
            raise refusal(name, value, f"one of {list(words)}")

    def __repr__(self) -> str:
        changed = (
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)
            if getattr(self, field.name) != field.default
        )
        return f"{type(self).__name__}({', '.join(changed)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class MSRSM(PaperSettings):
    """The metric stochastic response surface method, as in Nannicini (2021).

    Each step weighs the surrogate's value against the distance from evaluated points. It takes
    one deterministic objective, without measured constraints. Lengths are shares of a variable's
    range, and the paper's symbols are in brackets.

    Parameters
    ----------
    kernel : str, default "auto"
        "linear", "cubic", "multiquadric", "thin_plate_spline", "gaussian" or "matern". "auto"
        chooses among the first five by leave-one-out rank error.
    shape : float, optional
        The shape of the multiquadric and the Gaussian (γ). By default it is 0.1, or chosen from a
        short list along with the kernel.
    search : {"genetic", "sampling", "gradient"}, default "genetic"
        The solver that optimizes each step's criterion.
    global_steps : int, default 5
        Global steps in a cycle (κ), before its one local step.
    inf_step : bool, default False
        Whether each cycle opens with a step of pure exploration.
    refinement_frequency : int or None, default 3
        Cycles between refinements (T_rf). 0 or None turns refinement off.
    refinement_steps : int, default 5
        The most steps of one refinement (T_rs), except in the last tenth of the budget and just
        before a restart.
    min_radius : float, default 0.001
        Refinement stops below this radius (β_mr).
    radius_doublings : float, default 2
        It starts from at least ``min_radius * 2**radius_doublings`` (β_rm).
    shrink_ratio, expand_ratio, accept_ratio : float, default 0.2, 0.6 and 0.1
        Ratios of actual to expected decrease at which refinement halves its radius (κ_rs),
        doubles it (κ_re), and moves to the new point (κ_rm).
    min_gradient : float, default 0.01
        Refinement stops below this slope (ε_grad), in units of the median value less the best.
    selection_rounds : int, default 50
        After this many choices of kernel (T_mcv), the most frequent one is kept.
    restart_after : int or None, default 100
        Results without improvement before the search starts afresh. None means never.
    population, generations : int, default 100 and 8
        The size of the genetic search.
    samples : int, default 1000
        Points that the sampling search draws for each variable, counting at most 30 variables.
    weighting : {"unit", "convex"}, default "unit"
        With weight α on distance, the value has weight 1, or 1 − α as in Regis and Shoemaker.

    Examples
    --------
    >>> from rbfsearch import MSRSM, RBFOptimizer, Real
    >>> optimizer = RBFOptimizer({"x": Real(0, 1)}, strategy=MSRSM(kernel="cubic"))
    """

    weighting: str = "unit"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_word("weighting", WEIGHTINGS)


@dataclass(frozen=True, kw_only=True, repr=False)
class Gutmann(PaperSettings):
    """Gutmann's RBF method, as in Nannicini (2021).

    Each step sets a target value, and evaluates the point where reaching it would bend the
    surrogate least. It takes one deterministic objective, without measured constraints. Its
    parameters are those of `MSRSM`, except for ``weighting``.

    Examples
    --------
    >>> from rbfsearch import Gutmann
    >>> Gutmann(search="sampling", refinement_frequency=1)
    Gutmann(search='sampling', refinement_frequency=1)
    """
