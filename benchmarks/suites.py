"""The suites: which problems, which targets, and how many seeds each solver gets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from benchmarks import problems

FINE = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
COARSE = (3e-1, 1e-1, 3e-2, 1e-2, 3e-3, 1e-3)  # training runs do not repeat to more digits
COCO_INSTANCE = 2


@dataclass(frozen=True)
class Suite:
    title: str
    load: Callable[[], Sequence[problems.Problem]]
    seeds: dict[str, int]
    tolerances: Sequence[float] = FINE


def _sized(load, fewest, most):
    return lambda: [problem for problem in load() if fewest <= problem.dimension <= most]


def _third(name):
    return lambda: SUITES[name].load()[::3]


def _bbob(dimension, **seeds):
    load = partial(problems.bbob, dimension, COCO_INSTANCE)
    return Suite(f"COCO, {dimension} variables", load, seeds | {"random": 5})


# RBFOpt and GPSampler take hours on the larger problems, so by default they run on the smaller.
SUITES = {
    "tuning": Suite(
        "Neural-network tuning",
        problems.tuning,
        {"rbfsearch": 10, "RBFOpt": 3, "GPSampler": 1, "TPE": 5, "random": 5},
        COARSE,
    ),
    "bbob-2": _bbob(2, rbfsearch=3, RBFOpt=1, TPE=3),
    "bbob-5": _bbob(5, rbfsearch=3, RBFOpt=1, GPSampler=1, TPE=3),
    "bbob-10": _bbob(10, rbfsearch=1, TPE=1),
    "bbob-20": _bbob(20, rbfsearch=1, TPE=1),
    "paper-small": Suite(
        "The paper's instances, 1 to 5 variables",
        _sized(problems.paper, 1, 5),
        {"rbfsearch": 3, "RBFOpt": 1, "TPE": 1, "random": 5},
    ),
    "paper-large": Suite(
        "The paper's instances, 6 to 15 variables",
        _sized(problems.paper, 6, 15),
        {"rbfsearch": 1, "TPE": 1, "random": 5},
    ),
    "enlarged-small": Suite(
        "Enlarged instances, 2 to 10 variables",
        _sized(problems.enlarged, 2, 10),
        {"rbfsearch": 1, "TPE": 1, "random": 5},
    ),
    "enlarged-large": Suite(
        "Enlarged instances, 12 to 30 variables", _sized(problems.enlarged, 12, 30), {}
    ),
    "sparse": Suite(
        "100 variables, of which 5 matter",
        problems.sparse,
        {"rbfsearch": 2, "TPE": 1, "random": 5},
    ),
}

_ONE_SEED = {"rbfsearch": 1, "RBFOpt": 1, "TPE": 1, "random": 1}
QUICK = {
    "quick-tuning": Suite("Neural-network tuning, a sample", _third("tuning"), _ONE_SEED, COARSE),
    "quick-bbob": Suite("COCO, 5 variables, a sample", _third("bbob-5"), _ONE_SEED),
}
