"""The factors of `benchmarks.factorial`: each mechanism without it, each number at another value.

The library has no switches. An alternative replaces names under `rbfsearch.strategy` for one run.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rbfsearch.space.hypercube import maximin_design
from rbfsearch.strategy.auto import constants

MIXED = ("tuning", "paper", "enlarged")
SERIOUS = 0.08  # the chance of an alternative that is known to be far worse


@dataclass(frozen=True)
class Factor:
    description: str
    alternative: dict
    only: tuple[str, ...] = ()
    never: tuple[str, ...] = ()
    chance: float = 0.3

    def acts_on(self, suite):
        return suite not in self.never and (suite in self.only or not self.only)


def without(description, target, value, **options):
    return Factor(description, {f"auto.{target}": value}, **options)


def number(name, value, description="", **options):
    return {name: without(description or str(value), f"constants.{name}", value, **options)}


def no_center(space, count, rng, center):
    return maximin_design(space, count, rng, center=False)


local = partial(number, never=("fronts",))
exact = partial(number, never=("fronts", "noise"))
FACTORS = {
    "Local step": without(
        "none",
        "strategy.local_step",
        lambda m, d, r, metric: (m.history.points[:0], metric),
        chance=SERIOUS,
        never=("fronts",),
    ),
    "Global warps": without("none", "global_model.warped", lambda gaps, warp: gaps, chance=SERIOUS),
    "Learned hyperparameters": without(
        "the prior's",
        "global_model.fit_hyperparameters",
        lambda s, p, start, *_: start,
        chance=SERIOUS,
    ),
    "Start at the center": Factor("a plain design", {"design.maximin_design": no_center}),
    "Learned metric": without(
        "global lengths", "constants.MAX_CURVED_VARIABLES", 0, never=("fronts",), chance=0.15
    ),
    "Constrained step": without(
        "none",
        "trust_region.TrustRegion.constrained_step",
        lambda self, *_: self.center[None],
        only=("constraints",),
    ),
    "Replicate step": without(
        "none",
        "strategy.replicate_step",
        lambda model, *_: model.history.points[:0],
        only=("noise",),
    ),
    "Restarts": without("none", "constants.RESTART_SHARE", 0, never=("fronts", "noise")),
    "Outlier test": without("none", "constants.OUTLIER_RATIO", np.inf, never=("fronts",)),
    **number("DESIGN_PER_VARIABLE", 0.9),
    **number("WEIGHTS", constants.WEIGHTS | {"regional": 0.0}, "no regional step"),
    **exact("SHARE_FLOOR", 0.2),
    **exact("FORGETTING", 0.12),
    **exact("PATIENCE", 1.2),
    **exact("LARGE_GAIN", 3e-2),
    **number("LENGTH_SCALE", 0.68),
    **number("CHOICE_STRETCH", 2.5, only=MIXED),
    **number("TREND_PRIOR", (-2.0, 1.4)),
    **number("RIDGE_PRIOR", (-4.5, 4.0), never=("noise",)),
    **number("NOISY_RIDGE_PRIOR", (-1.5, 2.5), only=("noise",)),
    **number("SQUARE_TERM", 3.0),
    **number("BOWL_TERM", 0.0),
    **number("NODE_SPACING", 0.04, never=("noise",)),
    **local("GLOBAL_WARPS", constants.GLOBAL_WARPS[:4], "the first four"),
    **local("LOCAL_WARPS", ((1, 1),), "none"),
    **local("NEIGHBORS_PER_VARIABLE", 6),
    **local("INSIDE_SHARE", 0.0),
    **local("INSIDE_PER_VARIABLE", 0.6),
    **local("LINEAR_TERM", 3.0),
    **local("REMAINDER_TERM", 0.08),
    **local("REMAINDER_FLOOR", 1.0),
    **local("LEARNING_RATE", 0.35),
    **number("NOISY_RIDGES", (0.0,), "none", only=("noise",)),
    **number("REGION_RADII", (0.06, 0.3)),
    **local("EXPLORATION", 1.0),
    **number("OCTAVES", 3.0),
    **number("FINAL_SHRINKAGE", 0.08),
    **number("REFERENCE_BEYOND", 0.0, only=("fronts",)),
    **number("REFERENCE_TO_WORST", 0.2, only=("fronts",)),
    **number("PENDING_SPACING", 0.0, only=("parallel",)),
    **number("FIT_STEPS", 4),
    **number("FRONT_WARP", (0.0, 1.0), only=("fronts",)),
    **number("POPULATION", 100),
}
