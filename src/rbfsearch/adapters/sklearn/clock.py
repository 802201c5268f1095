"""Foresee how long fits will take, so that a search ends on time.

Times are compared per unit of a candidate's guessed work, and after scaling by a power of the
training rows. A candidate that was timed is expected to take as long again. For another, the
logarithm is the posterior mean of a Gaussian process on the others, with a linear and a local part.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from rbfsearch.adapters.sklearn.branches import Candidate
from rbfsearch.adapters.sklearn.evaluation import Fit, Job
from rbfsearch.arrays import Floats
from rbfsearch.space import Params

# Covers the usual spread of repeated timings.
_SAFETY = 1.08
# Time grows as this power of the rows until it is measured, and is then kept within the bounds.
# Smaller powers come from fixed costs, and do not go on.
_EXPONENT, _EXPONENTS = 1.15, (0.9, 2.2)
# Fits whose rows differ by less than this factor say nothing of that power. Beyond it, the power
# is taken this much higher for a refit, which cannot be cut short.
_SAME_SIZE, _EXPONENT_ERROR = 1.5, 0.12
# Variances of the logarithm: of the constant, each slope, the local part and the noise.
_CONSTANT, _SLOPE, _LOCAL, _NOISE = 100.0, 1.0, 0.1, 0.02
_MOST_CANDIDATES = 60


@dataclass(frozen=True)
class _Timing:
    """Log seconds per unit of work, of the fit and of the whole job."""

    features: Floats
    rows: int
    work: float
    logs: Floats


class Clock:
    """The time that is left, and what jobs would take of it. Without a limit, nothing is foreseen.

    Parameters
    ----------
    timeout : float
        Infinite for no limit.
    start : float
        By `time.monotonic`.
    workers : int
    refit_rows : int
        0 if nothing is refitted.
    features : callable
        From a candidate to its coordinates, in [0, 1].
    work : callable
        From parameters to a guess at their time, up to a factor.

    Attributes
    ----------
    exponent : float
        The power of the training rows that a fit's time grows as.
    """

    def __init__(
        self,
        timeout: float,
        start: float,
        workers: int,
        refit_rows: int,
        features: Callable[[Candidate], Floats],
        work: Callable[[Params], float],
    ) -> None:
        self.timeout, self.workers, self.limited = timeout, workers, timeout < math.inf
        self._deadline, self._refit_rows = start + timeout, refit_rows
        self._features, self._work = features, work
        self._timings: dict[str, _Timing] = {}
        self._posterior: tuple[Floats, Floats, Floats] | None = None
        self.exponent = _EXPONENT
        self._overheads: list[float] = []

    @property
    def left(self) -> float:
        """The seconds until the limit."""
        return self._deadline - time.monotonic()

    @property
    def knows_costs(self) -> bool:
        """Whether any fit has been timed."""
        return bool(self._timings)

    def observe(self, job: Job, fit: Fit) -> None:
        """Learn from a fit."""
        if not self.limited or fit.error:
            return
        key, rows = _key(job.candidate), job.rows.n_train
        logs = np.log(np.maximum([fit.fit_seconds, fit.seconds], 1e-6))
        logs -= math.log(work := self._work(job.candidate.params))
        if old := self._timings.pop(key, None):
            if rows > _SAME_SIZE * old.rows:
                slope = (logs[0] - old.logs[0]) / math.log(rows / old.rows)
                self.exponent = float(np.clip(slope, *_EXPONENTS))
            else:
                logs += (old.logs + self.exponent * math.log(rows / old.rows) - logs) / 3
        features = old.features if old else self._features(job.candidate) - 0.5
        self._timings[key], self._posterior = _Timing(features, rows, work, logs), None

    def observe_wave(self, seconds: float, fits: Sequence[Fit]) -> None:
        """Learn what sending out jobs together costs, beyond their own time."""
        overhead = max(seconds - self._makespan(fit.seconds for fit in fits), 0.0) / len(fits)
        self._overheads = [*self._overheads[-4:], overhead]

    def seconds(self, jobs: Sequence[Job]) -> float:
        """Return how long the workers will take for some jobs."""
        if not self._timings:
            return 0.0
        # The first wave also starts the workers, so the lower median is the steadier.
        overhead = sorted([0.0, *self._overheads])[len(self._overheads) // 2]
        each = (self._expected(job.candidate, job.rows.n_train)[1] for job in jobs)
        return _SAFETY * self._makespan(each) + overhead * len(jobs)

    def refit_seconds(self, candidates: Iterable[Candidate]) -> float:
        """Return how long the refit will take at most, if one of some candidates is the best."""
        if not self._timings or not self._refit_rows:
            return 0.0
        each = (self._expected(candidate, self._refit_rows)[0] for candidate in candidates)
        timed = max(timing.rows for timing in self._timings.values())
        doubt = max(self._refit_rows / (_SAME_SIZE * timed), 1) ** _EXPONENT_ERROR
        return float(_SAFETY * doubt * max(each, default=0.0))

    def allows(self, jobs: Sequence[Job], winners: Iterable[Candidate]) -> bool:
        """Whether there is time for some jobs, and then to refit any of some candidates."""
        return self.seconds(jobs) + self.refit_seconds(winners) < self.left

    def _makespan(self, durations: Iterable[float]) -> float:
        ends = [0.0] * self.workers
        for duration in durations:
            heapq.heapreplace(ends, ends[0] + duration)
        return max(ends)

    def _expected(self, candidate: Candidate, rows: int) -> list[float]:
        work = self._work(candidate.params)
        if timing := self._timings.get(_key(candidate)):
            logs = self._per_row(timing)
            # Much of scoring takes the same time however large the model.
            logs[1] = logs[0] + math.log1p(
                math.expm1(logs[1] - logs[0]) * min(timing.work / work, 1) ** 0.5
            )
        else:
            if self._posterior is None:
                timings = list(self._timings.values())[-_MOST_CANDIDATES:]
                nodes = np.array([each.features for each in timings])
                matrix = _kernel(nodes, nodes) + _NOISE * np.eye(len(nodes))
                values = np.array([self._per_row(each) for each in timings])
                level = values.mean(axis=0)
                self._posterior = nodes, np.linalg.solve(matrix, values - level), level
            nodes, weights, level = self._posterior
            features = self._features(candidate)[None] - 0.5
            logs = level + _kernel(features, nodes)[0] @ weights
        scale = rows**self.exponent * work
        return [scale * math.exp(log) for log in logs]

    def _per_row(self, timing: _Timing) -> Floats:
        return timing.logs - self.exponent * math.log(timing.rows)


def _key(candidate: Candidate) -> str:
    return repr(candidate.params if candidate.point is None else candidate.point)


def _kernel(left: Floats, right: Floats) -> Floats:
    local = np.exp(-4 * cdist(left, right, "sqeuclidean"))
    return np.asarray(_CONSTANT + _SLOPE * left @ right.T + _LOCAL * local)
