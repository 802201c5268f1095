"""The acquisition function that every step optimizes, on global or on local surrogates.

All of it is in logarithms, because far from the best point the improvement underflows while its
order still guides a search (Ament et al. 2023).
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
from rbfsearch.strategy.auto.gp import is_ripe
from rbfsearch.strategy.auto.hypervolume import Curve, LogGain, log_hypervolume_improvement
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, SUCCESS, Outputs
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import Kernel, distances
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.nodes import evenly
from rbfsearch.surrogate.transforms import polyline

ROOT_2PI = float(np.sqrt(2 * np.pi))
# Standard scores beyond which the closed form loses its digits, and an asymptote takes over.
FAR_BELOW = -1e3
FAR_ABOVE = 20.0
# Outweighs any expected improvement.
HOPELESS_PENALTY = 1e12


def log_improvement(target: float, mean: Floats, std: Floats) -> Floats:
    """Return log E[max(target - Y, 0)] = log(std (φ(z) + z Φ(z))), z = (target - mean) / std."""
    z = (target - mean) / std
    near = np.clip(z, FAR_BELOW, FAR_ABOVE)
    # Dividing by the density first, through erfcx, avoids the cancellation in the sum.
    ratio = 1 / ROOT_2PI + near / 2 * erfcx(-near / np.sqrt(2))
    above, below = np.maximum(z / FAR_ABOVE, 1), np.minimum(z, FAR_BELOW)
    return np.asarray(np.log(std * ratio * above) - (near**2 + (below**2 - FAR_BELOW**2)) / 2)


class ExpectedImprovement:
    """-log(EI(x) P(feasible) P(success)), after Jones et al. (1998) and Gardner et al. (2014).

    Pending and failed points are fantasy points. Until a result is feasible, EI is left out.

    Parameters
    ----------
    domain : Domain
    outputs : Outputs
    models : dict
        A surrogate for each name in ``outputs.data``.
    leaders : ndarray of int
        The rows of `outputs` to improve on, best first.
    exploration : float
        A factor on the standard deviation of the objectives.
    extremes : bool
        Whether, of several objectives, the ends of the front count far more than its middle.
    target : float, optional
        The warped value to improve on, if not that of the first leader.
    per_cost : callable, optional
        From log gains and their points, to the log gains per cost.
    """

    def __init__(
        self,
        domain: Domain,
        outputs: Outputs,
        models: Mapping[str, Surrogate[Kernel]],
        leaders: Indices,
        exploration: float = 1.0,
        *,
        extremes: bool = False,
        target: float | None = None,
        per_cost: Callable[[Floats, Floats], Floats] | None = None,
    ) -> None:
        self.domain, self._nodes, history = domain, outputs.nodes, domain.history
        pending, self._per_cost = history.latest_pending(MAX_FANTASIES), per_cost
        if domain.space.fidelity is not None:  # Settings under way at any level are not doubled.
            pending[:, domain.space.fidelity] = 1
        self.pending = domain.space.embed(pending)
        self.objectives = [models[name] for name in outputs.objectives]
        self.constraints, self.success = models.get(CONSTRAINTS), models.get(SUCCESS)
        self.log_gain: LogGain | None = None
        if self.constraints:
            self.constraints = self.constraints.with_fantasies(self.pending)
        feasible = leaders[history.complete[leaders]]
        if target is not None:  # Results at any level show that the constraints can hold.
            feasible = leaders[(history.constraints[leaders] <= 0).all(axis=1)]
        if not any(model.values.any() for model in self.objectives) or (
            self.constraints and not len(feasible)
        ):
            return
        # Under noise, a told value counts only as much as the model believes it.
        values = np.hstack(
            [m.mean(outputs.nodes) if domain.repeats else m.values for m in self.objectives]
        )
        fantasies = np.vstack([self.pending, outputs.failures])
        if len(self.objectives) == 1:
            (told,) = values[outputs.rows == leaders[0], 0]
            self._aim_below(told if target is None else target, fantasies, exploration)
        else:
            eligible = np.isin(outputs.rows, feasible if len(feasible) else leaders)
            self._aim_at_front(values[eligible], outputs, fantasies, exploration, extremes=extremes)

    def _aim_below(self, target: float, fantasies: Floats, exploration: float) -> None:
        (model,), floor = self.objectives, -np.inf
        if not self.constraints:  # Values below the target are usual where it is infeasible.
            if len(self.pending):  # Believing that they will deliver lets the next go further.
                target = min(target, float(model.mean(self.pending).min()))
            floor = target
        self.objectives = [model.with_fantasies(fantasies, floor)]
        self.log_gain = lambda mean, std: log_improvement(target, mean, exploration * std)[:, 0]

    def _aim_at_front(
        self,
        values: Floats,
        outputs: Outputs,
        fantasies: Floats,
        exploration: float,
        *,
        extremes: bool,
    ) -> None:
        gaps = [outputs.data[name][1][:, 0] for name in outputs.objectives]
        pairs = [(model.values[:, 0], g) for model, g in zip(self.objectives, gaps, strict=True)]
        unwarps = [polyline(warped, told) for warped, told in pairs]
        front = _mapped(unwarps, values[nondominated(values)])
        nadir, extent = front.max(axis=0), np.maximum(np.ptp(front, axis=0), 1e-3)
        worst = np.maximum(np.minimum(np.max(gaps, axis=1), const.WORST_GAP), nadir)
        # A front grows only into the box below the reference, so that lies well beyond it.
        reference = (nadir + worst) / 2 + extent / 10 + extremes * const.EXTREME_REACH * worst
        # The front is taken as a little better than it is: smaller gains are the model's errors.
        corners = np.vstack([front - const.FRONT_RESOLUTION * extent, reference])
        corners = _mapped([polyline(told, warped) for warped, told in pairs], corners)
        limit = const.MAX_FRONT[: len(nadir) - 1][-1]
        believed = np.hstack([model.mean(fantasies[:limit]) for model in self.objectives])
        front = np.vstack([corners[evenly(len(front), limit)], believed])
        self.objectives = [model.with_fantasies(fantasies) for model in self.objectives]
        log_gain = log_hypervolume_improvement(front, corners[-1], unwarps)
        self.log_gain = lambda means, stds: log_gain(means, exploration * stds)

    def __call__(self, points: Floats) -> Floats:
        features, scores = self.domain.space.embed(points), np.zeros(len(points))
        if self.log_gain:
            means, stds = zip(*(m.posterior(features) for m in self.objectives), strict=True)
            scores -= self.log_gain(np.hstack(means), np.hstack(stds))
            if self._per_cost:
                scores = -self._per_cost(-scores, points)
        if self.constraints:
            mean, std = self.constraints.posterior(features)
            scores -= log_ndtr(-mean / std).sum(axis=1)
        if self.success:
            # Where evaluations succeed less than half as often as overall, nothing is worth a try.
            chance, hopeless = self.success.mean(features)[:, 0], self.success.values.mean() / 2
            scores -= np.log(np.clip(chance, hopeless, 1))
            scores += HOPELESS_PENALTY * np.maximum(hopeless - chance, 0)
        if len(self.pending) and not self.domain.repeats:
            # Much nearer to a pending point than to any result, an evaluation would be wasted.
            room = const.PENDING_SPACING * distances(features, self._nodes)
            room = np.maximum(room, const.MIN_PENDING_SPACING)
            scores[distances(features, self.pending) < room] = np.inf
        return scores

    def optimize(self, candidates: Floats, breed: Breeding) -> Floats:
        """Return the best few points that a short population search finds, best first."""
        # A front has no local step to refine its points.
        brief = is_ripe(self.domain.space, len(self._nodes)) and len(self.objectives) == 1
        generations = const.RIPE_GENERATIONS if brief else const.GENERATIONS
        return evolve(self, self.domain, candidates, breed, generations, const.SURVIVORS)


def _mapped(curves: Sequence[Curve], rows: Floats) -> Floats:
    return np.column_stack([curve(column) for curve, column in zip(curves, rows.T, strict=True)])


def step_sizes(count: int, progress: float, rng: np.random.Generator) -> Floats:
    """Return a column of shares of a region's width: log-uniform, and smaller with `progress`."""
    sizes = 2 ** (-const.OCTAVES * rng.random((count, 1)))
    return np.asarray(sizes * const.FINAL_SHRINKAGE**progress)
