"""The nearest point to y at which B z = b and lower ≤ z ≤ upper, for many y at once.

It is z(λ) = clip(y - B'λ) at the multipliers λ for which B z(λ) = b. Those maximize a concave and
piecewise quadratic dual, here by Newton's method with an exact line search (Hager and Zhang 2016).
"""

from __future__ import annotations

import numpy as np

from rbfsearch.common.arrays import Floats

# B z = b is solved to this error. All these numbers assume that B has entries of order 1.
RESIDUAL = 1e-13
# The Hessian's diagonal is raised by the share `RIDGE`, in case rows of B are dependent, and by
# `LEAST_RIDGE`, in case all the variables of a row are at their bounds.
RIDGE, LEAST_RIDGE = 1e-8, 1e-20
# The line search ignores a variable that moves more slowly than this.
NEGLIGIBLE_SPEED = 1e-12
NEWTON_STEPS = 40
# The most entries of a temporary array.
MAX_ENTRIES = 2**21


def project(
    points: Floats, lower: Floats, upper: Floats, matrix: Floats, targets: Floats
) -> Floats:
    """Return the projections of rows, each within its own bounds.

    Where the bounds leave no solution, the result is merely within them.
    """
    shifted, size = points.copy(), max(MAX_ENTRIES // matrix.size, 1)
    for start in range(0, len(points), size):
        rows = np.arange(start, min(start + size, len(points)))
        for _ in range(NEWTON_STEPS):
            residuals = shifted[rows].clip(lower[rows], upper[rows]) @ matrix.T - targets
            unsolved = np.abs(residuals).max(axis=1) > RESIDUAL
            if not len(rows := rows[unsolved]):
                break
            y, low, high, residuals = shifted[rows], lower[rows], upper[rows], residuals[unsolved]
            free = (y > low) & (y < high)
            hessians = (matrix * free[:, None]) @ matrix.T
            hessians += (RIDGE * hessians + LEAST_RIDGE) * np.eye(len(matrix))
            residuals[np.abs(residuals) < RESIDUAL / 100] = 0
            steps = np.linalg.solve(hessians, residuals[..., None])[..., 0]
            steps /= np.abs(steps).max(axis=1, keepdims=True)
            speeds = steps @ matrix
            lengths, is_solvable = _line_search(y, low, high, speeds, (steps * residuals).sum(1))
            shifted[rows] = y - lengths[:, None] * speeds
            rows = rows[is_solvable]
    return np.asarray(shifted.clip(lower, upper))


def _line_search(
    y: Floats, low: Floats, high: Floats, speeds: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Return the t at which the dual's slope along y − t v falls to 0, and whether it does.

    Here v is `speeds`. The slope starts at `slopes`, and each variable lowers it by v² per unit of
    t for as long as that variable is between its bounds.
    """
    moving = (np.abs(speeds) > NEGLIGIBLE_SPEED) & (low < high)
    moving &= np.where(speeds > 0, y > low, y < high)
    # Variables that do not move are left out, since their rounding errors would hide slow ones.
    squares = moving * speeds**2
    inverse = moving / np.where(moving, speeds, 1)
    crossings = ((y - low) * inverse).clip(0), ((y - high) * inverse).clip(0)
    times = np.hstack([np.minimum(*crossings), np.maximum(*crossings)])
    rows, order = np.arange(len(y)), np.argsort(times, axis=1, kind="stable")
    times = times[rows[:, None], order]
    rates = np.hstack([squares, -squares])[rows[:, None], order].cumsum(axis=1)[:, :-1]
    used = (rates * np.diff(times)).cumsum(axis=1)
    piece = np.minimum((used < slopes[:, None]).sum(axis=1), used.shape[1] - 1)
    surplus, rate = used[rows, piece] - slopes, np.maximum(rates[rows, piece], NEGLIGIBLE_SPEED**2)
    return times[rows, piece + 1] - surplus.clip(0) / rate, surplus > -RESIDUAL
