"""The acquisition function that every step optimizes, on global or on local surrogates.

All of it is in logarithms, because far from the best point the improvement underflows while its
order still guides a search (Ament et al. 2023).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from rbfsearch.arrays import Floats, Indices
from rbfsearch.domain import Domain
from rbfsearch.history import nondominated
from rbfsearch.search.population import Breeding, evolve
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.outputs import CONSTRAINTS, SUCCESS, Outputs
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import TINY, Kernel, distances
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.nodes import evenly

# From posterior means and standard deviations, shape (count, n_objectives), to a log gain per row.
LogGain = Callable[[Floats, Floats], Floats]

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


def nondominated_boxes(front: Floats, reference: Floats) -> tuple[Floats, Floats]:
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


def log_hypervolume_improvement(front: Floats, reference: Floats) -> LogGain:
    """Return the log expected gain in hypervolume, for independent objectives.

    The gain is Σ Π (EI(upper) - EI(lower)), over the `nondominated_boxes` and the objectives, where
    EI is an objective's expected improvement on a level (Yang et al. 2019).
    """
    corners = np.stack(nondominated_boxes(front, reference))
    # The boxes share few levels, so the costly functions are evaluated only at those.
    grids = [np.unique(corners[..., axis], return_inverse=True) for axis in range(len(reference))]

    def log_gain(means: Floats, stds: Floats) -> Floats:
        volumes = np.ones((corners.shape[1], len(means)))
        for mean, std, (levels, positions) in zip(means.T, stds.T, grids, strict=True):
            z = np.maximum((levels[:, None] - mean) / std, FAR_BELOW)
            improvement = std * (z * ndtr(z) + np.exp(-z * z / 2) / ROOT_2PI)
            low, high = positions.reshape(2, -1)
            volumes *= improvement[high] - improvement[low]
        return np.asarray(np.log(np.maximum(volumes.sum(axis=0), TINY)))

    return log_gain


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
        A factor on the standard deviation of a single objective.
    """

    def __init__(
        self,
        domain: Domain,
        outputs: Outputs,
        models: Mapping[str, Surrogate[Kernel]],
        leaders: Indices,
        exploration: float = 1.0,
    ) -> None:
        self.domain, self._nodes, history = domain, outputs.nodes, domain.history
        self.pending = domain.space.embed(history.latest_pending(MAX_FANTASIES))
        self.objectives = [models[name] for name in outputs.objectives]
        self.constraints, self.success = models.get(CONSTRAINTS), models.get(SUCCESS)
        self.log_gain: LogGain | None = None
        if self.constraints:
            self.constraints = self.constraints.with_fantasies(self.pending)
        feasible = leaders[history.complete[leaders]]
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
            (target,) = values[outputs.rows == leaders[0], 0]
            self._aim_below(target, fantasies, exploration)
        else:
            eligible = np.isin(outputs.rows, feasible if len(feasible) else leaders)
            self._aim_at_front(values[eligible], values.max(axis=0), fantasies)

    def _aim_below(self, target: float, fantasies: Floats, exploration: float) -> None:
        (model,), floor = self.objectives, -np.inf
        if not self.constraints:  # Values below the target are usual where it is infeasible.
            if len(self.pending):  # Believing that they will deliver lets the next go further.
                target = min(target, float(model.mean(self.pending).min()))
            floor = target
        self.objectives = [model.with_fantasies(fantasies, floor)]
        self.log_gain = lambda mean, std: log_improvement(target, mean, exploration * std)[:, 0]

    def _aim_at_front(self, values: Floats, worst: Floats, fantasies: Floats) -> None:
        front = values[nondominated(values)]
        nadir = front.max(axis=0)
        beyond = const.REFERENCE_BEYOND * np.ptp(front, axis=0)
        beyond += const.REFERENCE_TO_WORST * (worst - nadir)
        limit = const.MAX_FRONT[: len(nadir) - 1][-1]
        believed = np.hstack([model.mean(fantasies[:limit]) for model in self.objectives])
        front = np.vstack([front[evenly(len(front), limit)], believed])
        self.objectives = [model.with_fantasies(fantasies) for model in self.objectives]
        # A little further still, in case an objective is constant.
        self.log_gain = log_hypervolume_improvement(front, nadir + beyond + 1e-3)

    def __call__(self, points: Floats) -> Floats:
        features, scores = self.domain.space.embed(points), np.zeros(len(points))
        if self.log_gain:
            means, stds = zip(*(m.posterior(features) for m in self.objectives), strict=True)
            scores -= self.log_gain(np.hstack(means), np.hstack(stds))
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
        return evolve(self, self.domain, candidates, breed, const.GENERATIONS, const.SURVIVORS)


def step_sizes(count: int, progress: float, rng: np.random.Generator) -> Floats:
    """Return a column of shares of a region's width: log-uniform, and smaller with `progress`."""
    sizes = 2 ** (-const.OCTAVES * rng.random((count, 1)))
    return np.asarray(sizes * const.FINAL_SHRINKAGE**progress)
