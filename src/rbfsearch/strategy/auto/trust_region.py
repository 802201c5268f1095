"""What a trust-region search remembers: its center, radius and metric, and its pending steps."""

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


@dataclass(frozen=True)
class PendingStep:
    """A proposed step, with the reduction that the model predicted for it.

    `z_score` is that reduction in standard deviations. Both are 0 for a geometry step.
    """

    point: Annotated[Floats, "point"]
    origin: Annotated[int, "result that it starts from"]
    length: Annotated[float, "length"]
    predicted_reduction: Annotated[float, "predicted gain"] = 0.0
    z_score: Annotated[float, "that gain in standard deviations"] = 0.0


@dataclass
class TrustRegion:
    """The ellipsoid |(x - x*) M| ≤ radius √n, in n ordered variables, around the row `center`."""

    radius: Annotated[float, "radius"] = field(default_factory=lambda: const.FIRST_RADIUS)
    center: Annotated[int | None, "result at the center"] = None
    incumbent: Annotated[int | None, "best result last seen"] = None
    matrix: Annotated[Floats | None, "metric"] = None
    penalties: Annotated[Floats | None, "loss per violation"] = None
    pending_steps: Annotated[list[PendingStep], "steps under way"] = field(default_factory=list)

    def metric(self, space: Space, log_lengths: Floats) -> Metric:
        """Return the metric in which the region is the unit ball.

        The distance to another choice of an unordered variable comes from the global length scales.
        """
        ordered, logs = space.features.ordered, log_lengths[space.features.owners]
        matrix = np.eye(len(ordered)) if self.matrix is None else self.matrix
        stretches = np.exp(logs[ordered].sum() / len(ordered) - logs)
        stretches[ordered] = np.sqrt((matrix * matrix).sum(axis=1))
        metric = Metric(ordered, matrix, stretches, space.features.circles)
        return metric.in_units_of(self.radius * len(ordered) ** 0.5)

    def merit(self, history: History, row: int) -> float:
        """Return the merit function at a row: the loss plus penalties on the violated constraints.

        With this exact penalty function, a search may pass through infeasible points as it follows
        a constraint. The merit is NaN for a failure, and for an infeasible row that cannot be
        penalized.
        """
        loss = float(history.losses[row, 0])
        if self.penalties is None or history.is_out_of_bounds(row):
            return loss if history.complete[row] else np.nan
        return loss + float(self.penalties @ np.maximum(history.constraints[row], 0))

    def follow(self, history: History, incumbent: int) -> None:
        """Move to an incumbent found by another step, and widen the region if that is far."""
        if incumbent == self.incumbent:
            return
        self.incumbent = incumbent
        if self.center is not None:
            is_infeasible = not history.complete[self.center]
            if is_infeasible and self.merit(history, self.center) < self.merit(history, incumbent):
                return
            old, new = history.space.embed(history.points[[self.center, incumbent]])
            distance = float(np.sqrt(np.mean((new - old) ** 2)))
            self.radius = max(self.radius, min(distance / 2, const.FIRST_RADIUS))
        self.center = incumbent

    def observe(self, history: History, row: int) -> None:
        """Move and resize the region by the result at a row, if that is one of its steps."""
        key = history.asked_key(row)
        step = next((step for step in self.pending_steps if step.point.tobytes() == key), None)
        if step is None or self.center is None:
            return
        merit = self.merit(history, row)
        gain = self.merit(history, step.origin) - merit
        factor = self._resizing(step, gain, len(history.space.features.ordered))
        if factor < 1 and step.z_score:
            # Steps that are pending together tend to fail together, so each counts for less.
            factor **= len(self.pending_steps) ** -0.5
        self.radius = min(self.radius * factor, const.MAX_RADIUS)
        self.pending_steps = [other for other in self.pending_steps if other is not step]
        if merit < self.merit(history, self.center):
            self.center = row

    def _resizing(self, step: PendingStep, gain: float, n: int) -> float:
        """Return the factor on the radius after a step. The gain is NaN if the merit is."""
        length = step.length / self.radius
        # n geometry steps without a gain halve the radius.
        if not step.z_score:
            return 1.0 if gain > 0 else float(0.5 ** (1 / n))
        if np.isnan(gain):
            return const.SHRINKAGE * min(length, 1)
        # A step without a gain shrinks the region less if the model was unsure of a gain.
        if gain <= 0:
            return float(const.SHRINKAGE ** min(step.z_score / const.FULL_SHRINKAGE_Z, 1))
        growth = const.GROWTH if gain > step.predicted_reduction / 2 else 1
        return max(growth * length, min(const.RETENTION, const.MAX_RADIUS_PER_STEP * length))

    def learn(self, hessian: Floats) -> None:
        """Replace M by M |H|^(α / 2), symmetric and of unit determinant; H is the Hessian by z.

        α is `LEARNING_RATE`. With α = 1, the quadratic would be isotropic in the new metric. As in
        a quasi-Newton method, the metric remembers curvature after the nodes that showed it are
        gone.
        """
        matrix = np.eye(len(hessian)) if self.matrix is None else self.matrix
        inverse = np.linalg.inv(matrix)
        curvatures, axes = np.linalg.eigh(inverse @ hessian @ inverse)
        ratios = np.abs(curvatures) / (np.abs(curvatures).max() + TINY)
        factors = ratios.clip(const.MIN_CURVATURE_RATIO) ** (const.LEARNING_RATE / 2)
        stretched = matrix @ (axes * factors)
        squares, axes = np.linalg.eigh(stretched @ stretched.T)
        logs = np.log(np.maximum(squares / squares[-1], const.MIN_AXIS_RATIO**2)) / 2
        # The symmetric root is unique, so rounding errors cannot rotate axes of equal length.
        self.matrix = axes * np.exp(logs - logs.sum() / len(logs)) @ axes.T
