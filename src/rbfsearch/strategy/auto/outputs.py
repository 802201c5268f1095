"""What the surrogates model: warped objectives, constraints, success and cost.

To add an output, follow the way of the cost:

1. Tell it: a keyword of `RBFOptimizer.tell`, and a field of `Report` that `history.reports` checks.
2. Keep it: a field of `Evaluation`, which `Evaluations` must also pack, and an array of `History`.
3. Save it, in `storage.document`, and give it a column in `frames`.
4. Model it: `GlobalModel` fits a surrogate to each entry of `Outputs.data`. Add the entry by a
   method that `GlobalModel` calls, as `add_costs` is. An entry that is made in `Outputs.__init__`
   also reaches the local and the coarse step, which build their own `Outputs`; the coarse step
   samples the sides of a valley only if the objective is the sole entry there.
5. Use it: `ExpectedImprovement`, `GlobalSearch` and those two steps each read only the outputs that
   they know by name. Even an unused output costs a fit, and its length scales affect the spacing of
   the nodes. The local step models the cost by itself, in `local_model`, and not through `Outputs`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import boxcox1p

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.history import EXTERNAL_STEP, History
from rbfsearch.surrogate.kernels import TINY, squared_norms
from rbfsearch.surrogate.system import Factorization
from rbfsearch.surrogate.transforms import (
    LINEAR_CONSTRAINT,
    constraint_sizes,
    relative_gaps,
    scale_constraints,
)

OBJECTIVE, CONSTRAINTS, SUCCESS, COST = "objective 0", "constraints", "success", "cost"
Warp = tuple[float, float]  # The exponent p and the shift c.
# A cost counts as at least this share of the median, since 0 has no logarithm.
LEAST_COST = 1e-3


def objective_name(index: int) -> str:
    """Return the name of an objective among the outputs."""
    return f"objective {index}"


class Outputs:
    """The results at some rows, free of units. Rows marked as `outliers` count as failures.

    Constraints are scaled linearly up to `linear` times their median size.

    Attributes
    ----------
    rows : ndarray of int, shape (k,)
        The rows that succeeded, of which there must be at least one.
    nodes : ndarray
        The features of those rows.
    dead_ends : ndarray
        The features of the rows that failed, and of the proposals that came back incomplete.
    losses : list of ndarray
        For each objective, the told losses at `rows`, and then at the other rows that measured it.
    median_gap : float
        The unit of the first objective's gaps.
    median_cost : float
        The unit of the costs, once `add_costs` has found any.
    objectives : list of str
        The names of the objectives in `data`.
    data : dict
        For each output by name, its features and its values, shape (count, m). `CONSTRAINTS` has
        the constraints that vary, and is absent if none does. `SUCCESS` is 1 or 0, and is absent if
        no row failed.
    """

    def __init__(
        self,
        history: History,
        rows: Indices,
        outliers: Mask | None = None,
        linear: float = LINEAR_CONSTRAINT,
    ) -> None:
        features = history.space.embed(history.points[rows])
        lacks_values = np.isnan(history.losses[rows, 0])
        succeeded = ~lacks_values if outliers is None else ~lacks_values & ~outliers
        self.rows, self.nodes, self.median_cost = rows[succeeded], features[succeeded], 1.0
        self.data: dict[str, tuple[Floats, Floats]] = {}
        self.losses: list[Floats] = []
        medians = []
        for index, losses in enumerate(history.measured_losses(rows).T):
            also_measured = lacks_values & ~np.isnan(losses)
            used = np.append(np.flatnonzero(succeeded), np.flatnonzero(also_measured))
            gaps, median = relative_gaps(losses[used])
            self.data[objective_name(index)] = features[used], gaps[:, None]
            self.losses.append(losses[used])
            medians.append(median)
        self.objectives, self.median_gap = list(self.data), medians[0]
        if history.constraints.size:
            self._told = history.constraints[self.rows]
            scaled = scale_constraints(self._told, linear)
            self._varying = np.ptp(scaled, axis=0) > 0
            if self._varying.any():
                self.data[CONSTRAINTS] = self.nodes, scaled[:, self._varying]
        failed, is_dead_end = ~succeeded, ~succeeded
        # An incomplete result is no failure. But if it was proposed, it must not be proposed again.
        for index in np.flatnonzero(lacks_values & (len(self.objectives) > 1)).tolist():
            if (told := history.modeled[rows[index]]).state == "incomplete":
                failed[index], is_dead_end[index] = False, told.step != EXTERNAL_STEP
        self.dead_ends = features[is_dead_end]
        if failed.any():
            self.data[SUCCESS] = features, 1.0 - failed[:, None]

    def add_costs(self, history: History, rows: Indices) -> None:
        """Add the output `COST`, which is log(cost / median cost), at some rows."""
        rows = rows[~np.isnan(history.full_costs[rows])]
        if (costs := history.full_costs[rows]).any():
            self.median_cost = float(np.median(costs[costs > 0]))
            # Rounding keeps the last digits independent of the user's unit of cost.
            logs = np.log(np.maximum(costs / self.median_cost, LEAST_COST)).round(6)
            self.data[COST] = history.space.embed(history.points[rows]), logs[:, None]

    def per_told_constraint(self, penalties: Floats) -> Floats:
        """Convert penalties per unit of each column of `CONSTRAINTS` to the user's constraints."""
        told = np.zeros(len(self._varying))
        told[self._varying] = penalties
        return told / constraint_sizes(self._told)


def warped(gaps: Floats, warp: Warp) -> Floats:
    """Return ((1 + g / c)^p - 1) / p for gaps g, or log(1 + g / c) if p is 0, divided by w(1).

    This is the transform of Box and Cox (1964).
    """
    exponent, shift = warp
    return np.asarray(boxcox1p(gaps / shift, exponent) / boxcox1p(1 / shift, exponent))


def likeliest_warp(
    warps: Sequence[Warp], system: Factorization, gaps: Floats, *, from_first: bool = False
) -> Warp:
    """Return the warp w that minimizes j log |W w(g)| - Σ log w'(g), over the j positive gaps g.

    That expression is minus the log likelihood of the gaps at a system's nodes, shape (k,). Its
    Jacobian term makes different warps comparable. For a kernel without a tail, set `from_first` to
    measure the values from the first node's value.
    """
    exponents, shifts = np.array(warps, dtype=float).T[:, :, None]
    log_slopes = (exponents - 1) * np.log1p(gaps[gaps > 0] / shifts) - np.log(shifts)
    values = boxcox1p(gaps / shifts, exponents)
    values -= from_first * values[:, :1]
    quadratic_forms = squared_norms(values @ system.whitener.T) + TINY
    scores = log_slopes.shape[1] * np.log(quadratic_forms) / 2 - log_slopes.sum(axis=1)
    best = int(np.fmin(scores, np.inf).argmin())  # NaN counts as infinite.
    return float(warps[best][0]), float(warps[best][1])
