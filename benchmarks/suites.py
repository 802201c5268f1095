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


def _third(name):
    return lambda: SUITES[name].load()[::3]


def _bbob(dimension, **seeds):
    load = partial(problems.bbob, dimension, COCO_INSTANCE)
    return Suite(f"COCO, {dimension} variables", load, seeds)


# RBFOpt and GPSampler take hours on the larger problems, so they have fewer seeds there, or none.
SUITES = {
    "cec": Suite(
        "CEC 2022, 10 variables",
        problems.cec,
        {"rbfsearch": 10, "COBYQA": 10, "RBFOpt": 3, "GPSampler": 2, "TPE": 3, "random": 10},
    ),
    "tuning": Suite(
        "Neural-network tuning",
        problems.tuning,
        {"rbfsearch": 20, "RBFOpt": 5, "GPSampler": 5, "TPE": 10, "random": 10},
        COARSE,
    ),
    "bbob-2": _bbob(2, rbfsearch=5, COBYQA=5, RBFOpt=3),
    "bbob-5": _bbob(5, rbfsearch=10, COBYQA=10, RBFOpt=3, GPSampler=2, TPE=3, random=10),
    "bbob-10": _bbob(10, rbfsearch=3, COBYQA=3),
    "bbob-20": _bbob(20, rbfsearch=2, COBYQA=2),
    "paper": Suite(
        "The paper's instances",
        problems.paper,
        {"rbfsearch": 5, "COBYQA": 3, "RBFOpt": 2, "TPE": 2, "random": 10},
    ),
    "enlarged": Suite(
        "Their enlarged twins", problems.enlarged, {"rbfsearch": 3, "COBYQA": 2, "RBFOpt": 2}
    ),
    "sparse": Suite(
        "100 variables, of which 5 matter", problems.sparse, {"rbfsearch": 5, "TPE": 2}
    ),
}

_TWO_SEEDS = dict.fromkeys(["rbfsearch", "RBFOpt", "TPE", "random"], 2)
QUICK = {
    "quick-tuning": Suite("Neural-network tuning, a sample", _third("tuning"), _TWO_SEEDS, COARSE),
    "quick-bbob": Suite("COCO, 5 variables, a sample", _third("bbob-5"), _TWO_SEEDS),
}
