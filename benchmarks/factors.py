"""The factors of `benchmarks.factorial`: each mechanism without it, each number at another value.

The library has no switches. An alternative replaces names under `rbfsearch.strategy` for one run.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rbfsearch.space.hypercube import maximin_design

MIXED = ("tuning", "learners", "reactions", "paper", "enlarged")
SERIOUS = 0.08  # the chance of an alternative that is known to be far worse


@dataclass(frozen=True)
class Factor:
    description: str
    alternative: dict
    only: tuple[str, ...] = ()
    never: tuple[str, ...] = ()
    chance: float = 0.3
    weights: dict = field(default_factory=dict)  # entries of `constants.WEIGHTS` to replace

    def acts_on(self, suite):
        return suite not in self.never and (suite in self.only or not self.only)


def without(description, target, value, **options):
    return Factor(description, {f"auto.{target}": value}, **options)


def number(name, value, description="", **options):
    return {name: without(description or str(value), f"constants.{name}", value, **options)}


def no_center(space, count, rng, center):
    return maximin_design(space, count, rng, center=False)


def no_step(step, **options):
    return Factor("none", {}, weights={step: 1e-9}, **options)


def no_outliers(model):
    return np.zeros(len(model.values), dtype=bool)


def one_kernel(model, name):
    return [(np.arange(model.outputs.data[name][1].shape[1]), model.surrogate(name))]


def plain_rounding(moves, steps, axes, curvatures):
    jitter = moves.rng.uniform(-0.5, 0.5, (len(steps), len(moves.spacings))) * moves.spacings
    return moves.points(steps + np.pad(jitter, ((0, 0), (0, len(moves) - len(moves.spacings)))))


DISCRETE = (*MIXED, "integers")
local = partial(number, never=("fronts",))
exact = partial(number, never=("fronts", "noise"))
coarse = partial(number, only=("noise",))
FACTORS = {
    "Local step": no_step("local", chance=SERIOUS, never=("fronts", "noise")),
    "Branch step": no_step("branch", only=("learners",)),
    "Coarse step": no_step("coarse", only=("noise",)),
    "Restarts": no_step("restart", never=("fronts", "noise")),
    "Balanced choices": Factor(
        "a plain design", {"design._balanced": lambda domain, point, rng: point}, only=MIXED
    ),
    "Extreme step": no_step("extreme", only=("fronts",)),
    "Global warps": without("none", "global_model.warped", lambda gaps, warp: gaps, chance=SERIOUS),
    "Learned hyperparameters": without(
        "the prior's",
        "global_model.fit_hyperparameters",
        lambda s, p, start, *_: start,
        chance=SERIOUS,
    ),
    "Short-range kernel": without("none", "constants.SHORT_RANGE_PRIOR", (-17.0, 0.1)),
    "Start at the center": Factor(
        "a plain design",
        {"design.maximin_design": no_center},
        never=("tuning", "learners", "reactions", "integers"),
    ),
    "Learned metric": without("none", "constants.LEARNING_RATE", 0, never=("fronts",), chance=0.15),
    "Rounding along the valley": without(
        "plain", "moves.Moves.rounded", plain_rounding, only=DISCRETE
    ),
    "Linear and separable kernels": without(
        "none", "local_model.LocalModel.structured", one_kernel, only=("constraints",)
    ),
    "Screening for outliers": without(
        "none", "global_model.find_outliers", no_outliers, never=("fronts",)
    ),
    **number("DESIGN_PER_VARIABLE", 0.9),
    **exact("LOCAL_WARMUP", 1.0),
    **exact("PATIENCE", 5.2),
    **number("LENGTH_SCALE", 0.68),
    **number("CHOICE_STRETCH", 1.2, only=MIXED),
    **number("TREND_SIZES", (0.003,) * 3, "no trend"),
    **number("RIDGE_PRIOR", (-6.0, 3.0), never=("noise",)),
    **local("LOCAL_WARPS", ((1, 1),), "none"),
    **exact("NEIGHBORS_PER_VARIABLE", 4),
    **local("LINEAR_TERM", 10.0),
    **local("REMAINDER_TERM", 0.02),
    **exact("FIRST_RADIUS", 0.2),
    **exact("SHRINKAGE", 0.5),
    **exact("GROWTH", 1.4),
    **exact("GEOMETRY_LENGTH", 0.6),
    **coarse("COARSE_RISE", 0.5),
    **coarse("COARSE_RIDGES", (0.003,)),
    **number("GENERATIONS", 8),
    **exact("LARGE_MODEL_NODES", 1000),
    **local("EXPLORATION", 1.0),
    **number("BRANCH_EXPLORATION", 1.0, only=("learners",)),
    **number("FRONT_RESOLUTION", 0.0, only=("fronts",)),
    **number("PENDING_SPACING", 0.0, only=("parallel",)),
}
