"""Expected improvement, of one objective or of the hypervolume, and the chance of feasibility.

Everything is a logarithm, because far from the best point the quantities underflow while their
order still guides a search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from rbfsearch.arrays import Floats
from rbfsearch.search.criteria import Criterion
from rbfsearch.surrogate.kernels import TINY
from rbfsearch.surrogate.model import Model

ROOT_TAU = float(np.sqrt(2 * np.pi))
# Standard scores beyond which the closed form loses its digits, and an asymptote takes over.
FAR_BELOW = -1e3
FAR_ABOVE = 20.0
# Where evaluations succeed less than this share as often as overall, no promise is worth a try.
HOPELESS_SHARE = 0.5
HOPELESS_PENALTY = 1e12


def log_improvement(target: float, mean: Floats, spread: Floats) -> Floats:
    """Return log E[max(target - Y, 0)] for normal Y."""
    z = (target - mean) / spread
    near = np.clip(z, FAR_BELOW, FAR_ABOVE)
    # Dividing by the density first, through erfcx, avoids the cancellation in pdf + z * cdf.
    ratio = 1 / ROOT_TAU + near / 2 * erfcx(-near / np.sqrt(2))
    beyond = (
        np.log(np.maximum(z / FAR_ABOVE, 1)) - (np.minimum(z, FAR_BELOW) ** 2 - FAR_BELOW**2) / 2
    )
    return np.asarray(np.log(spread * ratio) - near * near / 2 + beyond)


def improvement(model: Model, target: float, daring: float = 1.0) -> Criterion:
    """Return minus the log expected improvement on `target`, with the spread times `daring`."""

    def score(points: Floats) -> Floats:
        mean, spread = model.forecast(points)
        return -log_improvement(target, mean[:, 0], daring * spread[:, 0])

    return score


def open_boxes(front: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Split what no point of `front` dominates, below `reference`, into disjoint boxes.

    Returns their lower and upper corners, each of shape (count, n_objectives).
    """
    lower, upper = np.full((1, len(reference)), -np.inf), reference[None].copy()
    for point in front[np.argsort(front[:, 0])]:
        touched = (upper > point).all(axis=1)
        pieces = [(lower[~touched], upper[~touched])]
        low, high = lower[touched], upper[touched]
        for axis, level in enumerate(point):
            below = low[:, axis] < level
            pieces.append((low[below], high[below]))
            pieces[-1][1][:, axis] = level
            low[below, axis] = level
        lower, upper = (np.concatenate(corners) for corners in zip(*pieces, strict=True))
    return lower, upper


def hypervolume_improvement(models: list[Model], front: Floats, reference: Floats) -> Criterion:
    """Return minus the log expected gain in hypervolume, for independent objectives."""
    corners = np.stack(open_boxes(front, reference))
    # The boxes share few levels, so the costly functions are evaluated only at those.
    grids = [np.unique(corners[..., axis], return_inverse=True) for axis in range(len(models))]

    def score(points: Floats) -> Floats:
        volumes = np.ones((corners.shape[1], len(points)))
        for model, (levels, positions) in zip(models, grids, strict=True):
            mean, spread = (column[:, 0] for column in model.forecast(points))
            z = np.maximum((levels[:, None] - mean) / spread, FAR_BELOW)
            reach = spread * (z * ndtr(z) + np.exp(-z * z / 2) / ROOT_TAU)
            low, high = positions.reshape(2, -1)
            volumes *= reach[high] - reach[low]
        return np.asarray(-np.log(np.maximum(volumes.sum(axis=0), TINY)))

    return score


@dataclass(frozen=True)
class Prospect:
    """A criterion: the expected gain, times the chances of feasibility and of success.

    Attributes
    ----------
    gain : callable or None
        Minus its logarithm; None while no point is feasible, when being feasible is the gain.
    constraints : Model or None
    success : Model or None
        Of 1 where an evaluation succeeded and 0 where it failed.
    """

    gain: Criterion | None
    constraints: Model | None
    success: Model | None

    def __call__(self, points: Floats) -> Floats:
        scores = np.zeros(len(points)) if self.gain is None else self.gain(points)
        if self.constraints is not None:
            mean, spread = self.constraints.forecast(points)
            scores -= log_ndtr(-mean / spread).sum(axis=1)
        if self.success is not None:
            chance = self.success.mean(points)[:, 0]
            hopeless = HOPELESS_SHARE * self.success.values.mean()
            scores -= np.log(np.clip(chance, hopeless, 1))
            scores += HOPELESS_PENALTY * np.maximum(hopeless - chance, 0)
        return scores
