"""Tell noise from the fine structure of a function."""

from __future__ import annotations

from copy import copy

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.surrogate.kernels import TINY
from rbfsearch.surrogate.model import Model

RIDGES = (1e-3, 1e-2, 1e-1, 1.0, 10.0)


def replicate_groups(points: Floats) -> Indices:
    """Number the different points, and return each row's number."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(point.tobytes(), len(numbers)) for point in points])


def ripple_share(points: Floats, values: Floats, scatter: float) -> float:
    """Return the share of the variance around a smooth model that replicates show is not noise.

    A model takes ripples finer than its nodes for noise, and would discount a value that is low
    for a good reason. Without replicates, all of `scatter` counts as noise.
    """
    groups = replicate_groups(points)
    means = np.bincount(groups, values) / np.bincount(groups)
    noise = (np.square(values - means[groups]).sum() + scatter) / (len(groups) - len(means) + 1)
    return max(1 - float(noise / (scatter + TINY)), 0.0) if len(means) < len(groups) else 0.0


def smoothed(model: Model, points: Floats) -> Model:
    """Return the model of the same values at the same `points` with the likeliest ridge."""
    models = [model]
    for ridge in RIDGES:
        covariance = copy(model.covariance)
        covariance.ridge = ridge
        models.append(Model(covariance, points, model.values))
    return min(
        models,
        key=lambda m: (
            m.system.freedom * np.log(m.variances + TINY).mean() + m.system.log_determinant
        ),
    )
