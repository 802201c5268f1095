"""What a trust-region search remembers: its center, radius and metric, and its steps under way."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.history import History
from rbfsearch.space import Space
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.local_kernel import Metric
from rbfsearch.surrogate.kernels import TINY

# Limits on the ratios between curvatures in one update, and between the metric's axes.
FLATTEST_CURVATURE = 0.01
NARROWEST_AXIS = 1e-4
# A region is never narrower than floats can model, nor wider than the box.
MIN_RADIUS, MAX_RADIUS = 1e-11, 0.5
# After a successful step, the radius is at most this many times its length.
MAX_SLACK = 50.0


@dataclass(frozen=True)
class Trial:
    """A step that was proposed, and what the model said of it. A geometry step promises nothing."""

    point: Annotated[Floats, "point"]
    origin: Annotated[int, "result that it starts from"]
    length: Annotated[float, "length"]
    promise: Annotated[float, "predicted gain"] = 0.0
    confidence: Annotated[float, "that gain in standard deviations"] = 0.0


@dataclass
class TrustRegion:
    """The ellipsoid |(x - x*) M| ≤ radius √n, in n ordered variables, around the row `center`."""

    radius: Annotated[float, "radius"] = field(default_factory=lambda: const.FIRST_RADIUS)
    center: Annotated[int | None, "result at the center"] = None
    incumbent: Annotated[int | None, "best result last seen"] = None
    matrix: Annotated[Floats | None, "metric"] = None
    penalties: Annotated[Floats | None, "loss per violation"] = None
    trials: Annotated[list[Trial], "steps under way"] = field(default_factory=list)

    def metric(self, space: Space, log_lengths: Floats) -> Metric:
        """Return the metric in which the region is the unit ball.

        The global length scales say how far away another choice is.
        """
        ordered, logs = space.features.ordered, log_lengths[space.features.owners]
        matrix = np.eye(len(ordered)) if self.matrix is None else self.matrix
        stretches = np.exp(logs[ordered].sum() / len(ordered) - logs)
        stretches[ordered] = np.sqrt((matrix * matrix).sum(axis=1))
        metric = Metric(ordered, matrix, stretches, space.features.circles)
        return metric.in_units_of(self.radius * len(ordered) ** 0.5)

    def merit(self, history: History, row: int) -> float:
        """Return a row's loss plus the penalties on its violations, or NaN if it failed.

        Judged by this exact penalty function, a search may cross the constraints that it follows.
        """
        loss = float(history.losses[row, 0])
        if self.penalties is None or history.is_astray(row):
            return loss if history.complete[row] else np.nan
        return loss + float(self.penalties @ np.maximum(history.constraints[row], 0))

    def follow(self, history: History, incumbent: int) -> None:
        """Move to an incumbent that another step has found, and widen if it is far away."""
        if incumbent == self.incumbent:
            return
        self.incumbent = incumbent
        if self.center is not None:
            crossed = not history.complete[self.center]
            if crossed and self.merit(history, self.center) < self.merit(history, incumbent):
                return
            old, new = history.space.embed(history.points[[self.center, incumbent]])
            distance = float(np.sqrt(np.mean((new - old) ** 2)))
            self.radius = max(self.radius, min(distance / 2, const.FIRST_RADIUS))
        self.center = incumbent

    def observe(self, history: History, row: int) -> None:
        """Move and resize the region by the result at a row, if that is one of its steps."""
        key = history.asked_key(row)
        trial = next((trial for trial in self.trials if trial.point.tobytes() == key), None)
        if trial is None or self.center is None:
            return
        merit = self.merit(history, row)
        gain = self.merit(history, trial.origin) - merit
        factor = self._resizing(trial, gain, len(history.space.features.ordered))
        if factor < 1 and trial.confidence:
            factor **= len(self.trials) ** -0.5  # Steps under way together fail together.
        self.radius = min(self.radius * factor, MAX_RADIUS)
        self.trials = [other for other in self.trials if other is not trial]
        if merit < self.merit(history, self.center):
            self.center = row

    def _resizing(self, trial: Trial, gain: float, n: int) -> float:
        """Return the factor on the radius after a step. The gain is NaN if it failed."""
        length = trial.length / self.radius
        if not trial.confidence:  # A whole set of geometry steps without a gain halves it.
            return 1.0 if gain > 0 else float(0.5 ** (1 / n))
        if np.isnan(gain):
            return const.SHRINKAGE * min(length, 1)
        if gain <= 0:  # The less sure the model was, the less its region is to blame.
            return float(const.SHRINKAGE ** min(trial.confidence / const.SURE, 1))
        growth = const.GROWTH if gain > trial.promise / 2 else 1
        return max(growth * length, min(const.RETENTION, MAX_SLACK * length))

    def learn(self, hessian: Floats) -> None:
        """Replace M by M |H|^(α / 2), symmetric and of unit determinant; H is the Hessian by z.

        α is `LEARNING_RATE`; at 1, the quadratic would be round in the new metric. As in a
        quasi-Newton method, curvature is thus remembered after its nodes have left the model.
        """
        matrix = np.eye(len(hessian)) if self.matrix is None else self.matrix
        inverse = np.linalg.inv(matrix)
        curvatures, axes = np.linalg.eigh(inverse @ hessian @ inverse)
        ratios = np.abs(curvatures) / (np.abs(curvatures).max() + TINY)
        stretched = matrix @ (axes * ratios.clip(FLATTEST_CURVATURE) ** (const.LEARNING_RATE / 2))
        squares, axes = np.linalg.eigh(stretched @ stretched.T)
        logs = np.log(np.maximum(squares / squares[-1], NARROWEST_AXIS**2)) / 2
        # The symmetric form is unique, so round-off cannot turn the axes between equal lengths.
        self.matrix = axes * np.exp(logs - logs.sum() / len(logs)) @ axes.T
