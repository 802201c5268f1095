"""The acquisition function of the global and coarse steps: expected improvement.

It is computed in logarithms. Far from the best point the improvement itself underflows to 0, while
its logarithm still guides a search (Ament et al. 2023).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import erfcx, log_ndtr

from rbfsearch.common.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import nondominated
from rbfsearch.search.population import Breeding, evolve
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.gp import is_large_model
from rbfsearch.strategy.auto.hypervolume import Curve, LogGain, log_hypervolume_improvement
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, SUCCESS, Outputs
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import Kernel, distances, squared_distances
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.nodes import evenly_spaced
from rbfsearch.surrogate.transforms import piecewise_linear

ROOT_2PI = float(np.sqrt(2 * np.pi))
# Beyond these values of z the closed form loses its digits, and an asymptote is used.
MIN_Z = -1e3
MAX_Z = 20.0
# The penalty on points that are likely to fail, which outweighs any expected improvement.
FAILURE_PENALTY = 1e12


def log_improvement(target: float, mean: Floats, std: Floats) -> Floats:
    """Return log E[max(target - Y, 0)] = log(std (φ(z) + z Φ(z))), z = (target - mean) / std."""
    z = (target - mean) / std
    near = np.clip(z, MIN_Z, MAX_Z)
    # Dividing by the density first, through erfcx, avoids the cancellation in the sum.
    ratio = 1 / ROOT_2PI + near / 2 * erfcx(-near / np.sqrt(2))
    above, below = np.maximum(z / MAX_Z, 1), np.minimum(z, MIN_Z)
    return np.asarray(np.log(std * ratio * above) - (near**2 + (below**2 - MIN_Z**2)) / 2)


def least_spacing(pending: Floats, dimension: int) -> float:
    """Return the least distance between a new point and the features of the pending points.

    A few pending points may lie close together, to refine the best result. Once `MAX_BUNCHED` of
    them do, the rest of the batch keeps further apart.
    """
    if len(pending) < const.MAX_BUNCHED:
        return const.MIN_PENDING_SPACING
    reach = const.BUNCH_RADIUS * dimension**0.5
    has_neighbor = (squared_distances(pending, pending) < reach**2).sum(axis=1) > 1
    return float(reach) if has_neighbor.sum() >= const.MAX_BUNCHED else const.MIN_PENDING_SPACING


class ExpectedImprovement:
    """-log(EI(x) P(feasible) P(success)), after Jones et al. (1998) and Gardner et al. (2014).

    Pending and failed points are fantasy points. Until a result is feasible, EI is left out.

    Parameters
    ----------
    domain : Domain
    outputs : Outputs
    models : dict
        The surrogates by the names in ``outputs.data``. Only those of the objectives, the
        constraints and success are used here; the caller divides by the cost.
    ranked : ndarray of int
        The rows of `outputs` to improve on, best first.
    exploration : float
        A factor on the standard deviation of the objectives.
    extremes : bool
        Whether the ends of a front count far more than its middle.
    target : float, optional
        The warped value to improve on, if not that of the best row.
    per_cost : callable, optional
        Maps log gains and their points to the log gains per cost.
    """

    def __init__(
        self,
        domain: Domain,
        outputs: Outputs,
        models: Mapping[str, Surrogate[Kernel]],
        ranked: Indices,
        exploration: float = 1.0,
        *,
        extremes: bool = False,
        target: float | None = None,
        per_cost: Callable[[Floats, Floats], Floats] | None = None,
    ) -> None:
        self.domain, self._nodes, history = domain, outputs.nodes, domain.history
        pending, self._per_cost = history.latest_pending(MAX_FANTASIES, repeated=True), per_cost
        # Pending points are moved to the top level, so that settings under way at any level are not
        # proposed again.
        if domain.space.fidelity is not None:
            pending[:, domain.space.fidelity] = 1
        self.pending = domain.space.embed(pending)
        self._least_spacing = least_spacing(self.pending, domain.space.dimension)
        self.objectives = [models[name] for name in outputs.objectives]
        self.constraints, self.success = models.get(CONSTRAINTS), models.get(SUCCESS)
        self.log_gain: LogGain | None = None
        # Under noise: the incumbent's features, and how far it is estimated to be ahead.
        self._lead: tuple[Floats, float] | None = None
        if self.constraints:
            self.constraints = self.constraints.with_fantasies(self.pending)
        feasible = ranked[history.complete[ranked]]
        # With a given target, a result at any level counts as feasible if its constraints hold.
        if target is not None:
            feasible = ranked[(history.constraints[ranked] <= 0).all(axis=1)]
        # EI is left out if all losses are equal, or if no result is feasible yet.
        if not any(model.values.any() for model in self.objectives) or (
            self.constraints and not len(feasible)
        ):
            return
        # Under noise, the model's means at the nodes replace the told values. Only a noisy run
        # has a domain that allows repeats.
        k = len(outputs.rows)
        values = np.hstack(
            [m.mean(outputs.nodes) if domain.repeats else m.values[:k] for m in self.objectives]
        )
        fantasies = np.vstack([self.pending, outputs.dead_ends])
        if len(self.objectives) == 1:
            (told,) = values[outputs.rows == ranked[0], 0]
            if domain.repeats:
                incumbent = outputs.nodes[outputs.rows == ranked[0]]
                is_rival = np.isin(outputs.rows, ranked) & (outputs.nodes != incumbent).any(axis=1)
                if is_rival.any():
                    self._lead = incumbent, max(float(values[is_rival].min() - told), 0)
            self._set_up_one_objective(told if target is None else target, fantasies, exploration)
        else:
            eligible = np.isin(outputs.rows, feasible if len(feasible) else ranked)
            self._set_up_front(values[eligible], outputs, fantasies, exploration, extremes=extremes)

    def _set_up_one_objective(self, target: float, fantasies: Floats, exploration: float) -> None:
        """Add the fantasy points to the model, and set `log_gain` to the log EI on a target."""
        (model,), floor = self.objectives, -np.inf
        # Fantasy values are kept from falling below the target, except under constraints, where
        # infeasible points often lie below it.
        if not self.constraints:
            # Pending points are assumed to achieve their predicted values.
            if len(self.pending):
                target = min(target, float(model.mean(self.pending).min()))
            floor = target
        self.objectives = [model.with_fantasies(fantasies, floor)]
        self.log_gain = lambda mean, std: log_improvement(target, mean, exploration * std)[:, 0]

    def _set_up_front(
        self,
        values: Floats,
        outputs: Outputs,
        fantasies: Floats,
        exploration: float,
        *,
        extremes: bool,
    ) -> None:
        """Add the fantasy points, and set `log_gain` to the log expected gain in hypervolume."""
        gaps = [outputs.data[name][1][:, 0] for name in outputs.objectives]
        pairs = [(model.values[:, 0], g) for model, g in zip(self.objectives, gaps, strict=True)]
        unwarps = [piecewise_linear(warped, told) for warped, told in pairs]
        front = _map_columns(unwarps, values[nondominated(values)])
        nadir, extent = front.max(axis=0), np.maximum(np.ptp(front, axis=0), 1e-3)
        worst = np.maximum(np.minimum([g.max() for g in gaps], const.WORST_GAP), nadir)
        # Only points that dominate the reference point add volume, so the reference point is put
        # well beyond the front's worst values (its nadir).
        reference = (
            (nadir + worst) / 2 + extent / 10 + extremes * const.EXTREME_REFERENCE_SHIFT * worst
        )
        # The front is shifted to be slightly better, since smaller gains are only model error.
        corners = np.vstack([front - const.FRONT_RESOLUTION * extent, reference])
        corners = _map_columns([piecewise_linear(told, warped) for warped, told in pairs], corners)
        limit = const.MAX_FRONT[: len(nadir) - 1][-1]
        fantasy_means = np.hstack([model.mean(fantasies[:limit]) for model in self.objectives])
        front = np.vstack([corners[evenly_spaced(len(front), limit)], fantasy_means])
        self.objectives = [model.with_fantasies(fantasies) for model in self.objectives]
        log_gain = log_hypervolume_improvement(front, corners[-1], unwarps)
        self.log_gain = lambda means, stds: log_gain(means, exploration * stds)

    def __call__(self, points: Floats) -> Floats:
        features, scores = self.domain.space.embed(points), np.zeros(len(points))
        if self.log_gain:
            means, stds = zip(*(m.posterior(features) for m in self.objectives), strict=True)
            mean, std = np.hstack(means), np.hstack(stds)
            if self.domain.repeats:
                mean, std = self._under_noise(features, mean, std)
            scores -= self.log_gain(mean, std)
            if self._per_cost:
                scores = -self._per_cost(-scores, points)
        if self.constraints:
            mean, std = self.constraints.posterior(features)
            scores -= log_ndtr(-mean / std).sum(axis=1)
        if self.success:
            # Points whose chance of success is less than half of the overall rate are penalized.
            chance, threshold = self.success.mean(features)[:, 0], self.success.values.mean() / 2
            scores -= np.log(np.clip(chance, threshold, 1))
            scores += FAILURE_PENALTY * np.maximum(threshold - chance, 0)
        if len(self.pending):
            # A point much nearer to a pending point than to any result would be wasted.
            spacing = const.PENDING_SPACING * distances(features, self._nodes)
            spacing = np.maximum(spacing, self._least_spacing)
            if self.domain.repeats:  # Under noise, such a point is only worth less.
                near = squared_distances(features, self.pending) < spacing[:, None] ** 2
                scores += const.PENDING_PENALTY * near.sum(axis=1)
            else:
                scores[distances(features, self.pending) < spacing] = np.inf
        return scores

    def _under_noise(self, features: Floats, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """Return the mean and deviation that value a point by what one more result can change.

        With noise of variance v, a result moves the posterior mean by a normal amount of deviation
        σ² / √(σ² + v), which is small at a point that is well known. A replicate of the incumbent
        matters only if it overturns the incumbent's lead, so it counts as that far behind. Both
        follow the knowledge gradient (Frazier et al. 2008).
        """
        noise = np.array([m.kernel.ridge * m.signal_variance[0] for m in self.objectives])
        if self._lead:
            incumbent, lead = self._lead
            mean = mean + lead * (features == incumbent).all(axis=1, keepdims=True)
        return mean, std**2 / np.sqrt(std**2 + noise)

    def optimize(self, candidates: Floats, breed: Breeding) -> Floats:
        """Return the best few points that a short population search finds, best first."""
        # A large model gets fewer generations, except for a front, whose points no local step will
        # refine.
        is_large = is_large_model(self.domain.space, len(self._nodes)) and len(self.objectives) == 1
        generations = const.LARGE_MODEL_GENERATIONS if is_large else const.GENERATIONS
        return evolve(self, self.domain, candidates, breed, generations, const.SURVIVORS)


def _map_columns(curves: Sequence[Curve], rows: Floats) -> Floats:
    return np.column_stack([curve(column) for curve, column in zip(curves, rows.T, strict=True)])
