"""Search with the help of earlier runs on similar problems, which are called sources.

Each source j gets a surrogate m_j of the ranks of its losses, so that its units play no part. The
sources then help in three ways:

1. The initial design is replaced by points that the sources rate highly.
2. The objective's surrogate has the prior mean Σ β_j m_j(x), with weights β_j ≥ 0 that are fitted
   to the new results. A source that misleads gets the weight 0, and then has no effect.
3. The sources' length scales are the prior of the new ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.optimize import nnls

from rbfsearch.common.arrays import Floats
from rbfsearch.domain import Domain
from rbfsearch.history.related import RelatedRun, best_first
from rbfsearch.search.box import Box
from rbfsearch.search.population import evolve
from rbfsearch.space import Space
from rbfsearch.space.outside import locate_partly
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.gp import GlobalKernel, Hyperprior, fit_hyperparameters, smooth_part
from rbfsearch.strategy.auto.mutation import mutants
from rbfsearch.strategy.design import MAX_FANTASIES
from rbfsearch.surrogate.kernels import distances
from rbfsearch.surrogate.model import Offset, Surrogate
from rbfsearch.surrogate.transforms import ranks


class SourceModel:
    """The surrogate m_j of one objective of one source. Failures have the worst rank.

    The ranks are scaled to unit variance. A variable that the source lacks has no effect on m_j.
    The source's fine detail is left out, since it is unlikely to hold for another problem.

    Attributes
    ----------
    points : ndarray
        The source's points, best first. They may lie outside the box, and are NaN for a variable
        that the source lacks.
    length_shifts : ndarray
        The fitted log length scales less their prior means, or 0 where the source says nothing.
    """

    def __init__(self, space: Space, run: RelatedRun, objective: int) -> None:
        rows = best_first(run)
        self.points = np.array([locate_partly(space, run["params"][row]) for row in rows])
        is_shared = ~np.isnan(self.points).all(axis=0)
        self._mask = is_shared[space.features.owners]
        losses = np.array(run["losses"], dtype=float)[rows, objective]
        values = 12**0.5 * ranks(np.where(np.isnan(losses), np.inf, losses))[:, None]
        # The source may have had further variables, whose effects look like noise here.
        features, prior = space.embed(self.points) * self._mask, Hyperprior(space, noisy=True)
        theta = prior.mean
        for _ in range(const.SOURCE_FITS if np.ptp(values) else 0):
            theta = fit_hyperparameters(space, prior, theta, features, values)
        is_known = np.append(is_shared, is_shared[space.features.described])
        shifts = theta.log_lengths - prior.mean.log_lengths
        self.length_shifts = np.where(is_known & np.isfinite(shifts), shifts, 0)
        self._mean = smooth_part(Surrogate(GlobalKernel(space, theta), features, values))

    def __call__(self, features: Floats) -> Floats:
        """Return m_j at rows of features."""
        return self._mean(features * self._mask)


class Sources:
    """The models of a run's sources, which are fitted when they are first needed.

    Objectives are matched by their positions. The object is false if no source has a result.
    """

    def __init__(self, space: Space, runs: Sequence[RelatedRun], n_objectives: int) -> None:
        self._space, self._runs, self._n_objectives = space, runs, n_objectives

    def __bool__(self) -> bool:
        return any(run["params"] for run in self._runs)

    @cached_property
    def _models(self) -> list[dict[int, SourceModel]]:
        """For each objective, the models of the sources that have it, by their positions."""
        return [
            {
                position: SourceModel(self._space, run, objective)
                for position, run in enumerate(self._runs)
                if run["params"] and objective < len(run["losses"][0])
            }
            for objective in range(self._n_objectives)
        ]

    def starting_points(self, domain: Domain, rng: np.random.Generator, *, first: bool) -> Floats:
        """Return candidates for the next point of the initial design, best first.

        The `first` point is a source's winner. Each later one minimizes the mean over j of
        min(m_j(x), r_j) + c m_j(x), less a bonus for its distance from the points taken, where r_j
        is the least of m_j at those points. The first term favors a point that suits a source that
        has not had its turn, and the second a point that suits all of them.
        """
        history, space = domain.history, self._space
        models = [model for by_position in self._models for model in by_position.values()]
        taken = space.embed(np.vstack([history.points, history.latest_pending(MAX_FANTASIES)]))
        reached = [model(taken).min() if len(taken) else np.inf for model in models]

        def scores(points: Floats) -> Floats:
            features = space.embed(points)
            rated = np.column_stack([model(features) for model in models])
            mean = (np.minimum(rated, reached) + const.CONSENSUS * rated).mean(axis=1)
            apart = distances(features, taken) / space.dimension**0.5 if len(taken) else 0
            return np.asarray(mean - const.START_SPREAD * np.minimum(apart, const.START_REACH))

        count = 1 if first else max(const.START_CANDIDATES // len(models), 1)
        best = np.vstack([model.points[:count] for model in models])
        best = domain.repair(np.where(np.isnan(best) & ~space.unordered, 0.5, best), rng)
        breed, generations = partial(mutants, Box(domain, rng)), 0 if first else const.GENERATIONS
        return evolve(scores, domain, best, breed, generations, const.SURVIVORS)

    def hyperprior(self, objective: int, *, noisy: bool) -> Hyperprior:
        """Return the prior of an objective, centered on the sources' mean log length scales."""
        prior = Hyperprior(self._space, noisy=noisy)
        if shifts := [model.length_shifts for model in self._models[objective].values()]:
            log_lengths = prior.mean.log_lengths + np.mean(shifts, axis=0)
            prior.mean = replace(prior.mean, log_lengths=log_lengths)
        return prior

    def fit_weights(self, objective: int, plain: Surrogate[GlobalKernel]) -> Floats:
        """Return β for each source, given the objective's surrogate without any of them."""
        weights, models = np.zeros(len(self._runs)), self._models[objective]
        if not models or not plain.signal_variance[0] > 0:
            return weights
        used = np.array(list(models))
        rated = np.column_stack([model(plain.nodes) for model in models.values()])
        weights[used] = _likeliest_weights(plain, rated)
        if np.count_nonzero(weights) > const.MAX_SOURCES_USED:
            kept = np.argsort(-weights[used], kind="stable")[: const.MAX_SOURCES_USED]
            weights[:] = 0
            weights[used[kept]] = _likeliest_weights(plain, rated[:, kept])
        return weights

    def prior_mean(self, objective: int, weights: Floats) -> Offset | None:
        """Return the function Σ β_j m_j, or None if all weights are 0."""
        terms = [(weights[j], self._models[objective][j]) for j in np.flatnonzero(weights).tolist()]

        def offset(features: Floats) -> Floats:
            return np.asarray(sum(weight * model(features) for weight, model in terms))[:, None]

        return offset if terms else None


def _likeliest_weights(plain: Surrogate[GlobalKernel], rated: Floats) -> Floats:
    """Return the β ≥ 0 that minimizes |W (y - M β)|² / s² + |β - μ|² / τ².

    M holds the J sources' ratings of the k nodes. The sum of the weights has a normal prior that
    scales with the plain surrogate's σ, and that the sources share equally. Its mean falls as
    1 / (k + `TRUST_RESULTS`), so that in the end only the results speak for a source. The deviation
    s of what the sources leave unexplained starts at σ, and is estimated again once.
    """
    (count, n_sources), sigma = rated.shape, float(np.sqrt(plain.signal_variance[0]))
    ratings, values = plain.system.whitener @ rated, plain.system.whitener @ plain.values[:, 0]
    mean = const.TRUST_MEAN / (1 + count / const.TRUST_RESULTS) / n_sources
    std, unexplained = const.TRUST_STD / n_sources**0.5, 1.0
    for _ in range(2):  # All of this is in units of σ.
        matrix = np.vstack([ratings / unexplained, np.eye(n_sources) / std])
        targets = np.append(values / sigma / unexplained, np.full(n_sources, mean / std))
        weights = nnls(matrix, targets, maxiter=100 * n_sources)[0]
        unexplained = np.sqrt((np.sum((values / sigma - ratings @ weights) ** 2) + 1) / count)
    return np.asarray(sigma * weights)
