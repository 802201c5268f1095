"""A model of how long a candidate's fit takes, learned from the fits so far.

    seconds = exp(level) × cost × rows ** exponent

`cost` is the family's guess from the parameters, such as the rounds times the size of a tree. The
exponent is shared, and is measured when one candidate is fitted to two numbers of rows. A candidate
that has been timed has a level of its own. The level of another is predicted from those of the
timed ones, by a Gaussian process with a linear and a local part.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from rbfsearch.common.arrays import Floats
from rbfsearch.space import Params
from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.evaluation.jobs import Job, Outcome

# The exponent before it is measured, and its bounds afterward. A measured exponent below the lower
# bound comes from fixed costs, and would not hold for more rows.
_FIRST_EXPONENT, _EXPONENT_BOUNDS = 1.15, (0.9, 2.2)
# Fits whose numbers of rows differ by less than this factor say nothing of the exponent.
SIMILAR_ROWS = 1.5
# The weight of the earlier timings when a candidate is timed again.
_OLD_WEIGHT = 1 / 3
# Prior variances of the level: of its constant, of each slope, of the local part and of the noise.
_CONSTANT, _SLOPE, _LOCAL, _NOISE = 100.0, 1.0, 0.1, 0.02
# The Gaussian process learns from this many of the latest candidates.
_MOST_CANDIDATES = 60


@dataclass(frozen=True)
class _Timing:
    """One candidate's time. `logs` has log(seconds / cost) of the fit, and of the whole job."""

    features: Floats
    rows: int
    cost: float
    logs: Floats


class RuntimeModel:
    """Predicts the seconds of fits.

    Parameters
    ----------
    features : callable
        From a candidate to its coordinates, in [0, 1].
    cost : callable
        From parameters to a guess at their time, up to a factor.

    Attributes
    ----------
    exponent : float
        The power of the training rows that a fit's time grows as.
    """

    def __init__(
        self, features: Callable[[Candidate], Floats], cost: Callable[[Params], float]
    ) -> None:
        self._features, self._cost = features, cost
        self._timings: dict[str, _Timing] = {}
        self._posterior: tuple[Floats, Floats, Floats] | None = None
        self.exponent = _FIRST_EXPONENT

    @property
    def most_rows(self) -> int:
        """The most training rows that a candidate was last timed on; 0 before any fit."""
        return max((timing.rows for timing in self._timings.values()), default=0)

    def observe(self, job: Job, outcome: Outcome) -> None:
        """Learn from a fit that did not fail."""
        key, rows, cost = _key(job.candidate), job.fold.n_train, self._cost(job.candidate.params)
        logs = np.log(np.maximum([outcome.largest.fit_seconds, outcome.seconds], 1e-6) / cost)
        if old := self._timings.pop(key, None):
            growth = math.log(rows / old.rows)
            if rows > SIMILAR_ROWS * old.rows:
                self.exponent = float(np.clip((logs[0] - old.logs[0]) / growth, *_EXPONENT_BOUNDS))
            else:
                logs += _OLD_WEIGHT * (old.logs + self.exponent * growth - logs)
        features = old.features if old else self._features(job.candidate) - 0.5
        self._timings[key], self._posterior = _Timing(features, rows, cost, logs), None

    def predict(self, candidate: Candidate, rows: int) -> tuple[float, float]:
        """Return the seconds of the fit alone, and of the whole job. Both are 0 before any fit."""
        if not self._timings:
            return 0.0, 0.0
        cost = self._cost(candidate.params)
        if timing := self._timings.get(_key(candidate)):
            fit, job = np.exp(self._levels(timing))
            # Much of the time of scoring does not depend on the model's size, so that time is
            # taken to grow only as the square root of the cost.
            job = fit + (job - fit) * min(timing.cost / cost, 1) ** 0.5
        else:
            fit, job = np.exp(self._predicted_levels(candidate))
        scale = rows**self.exponent * cost
        return float(scale * fit), float(scale * job)

    def _levels(self, timing: _Timing) -> Floats:
        return timing.logs - self.exponent * math.log(timing.rows)

    def _predicted_levels(self, candidate: Candidate) -> Floats:
        if self._posterior is None:
            timings = list(self._timings.values())[-_MOST_CANDIDATES:]
            nodes = np.array([each.features for each in timings])
            matrix = _kernel(nodes, nodes) + _NOISE * np.eye(len(nodes))
            levels = np.array([self._levels(each) for each in timings])
            mean = levels.mean(axis=0)
            self._posterior = nodes, np.linalg.solve(matrix, levels - mean), mean
        nodes, weights, mean = self._posterior
        return np.asarray(mean + _kernel(self._features(candidate)[None] - 0.5, nodes)[0] @ weights)


def _key(candidate: Candidate) -> str:
    return repr(candidate.params if candidate.point is None else candidate.point)


def _kernel(left: Floats, right: Floats) -> Floats:
    local = np.exp(-4 * cdist(left, right, "sqeuclidean"))
    return np.asarray(_CONSTANT + _SLOPE * left @ right.T + _LOCAL * local)
