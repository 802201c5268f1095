"""The global surrogates of a search: their nodes, their warp, and when they are refitted."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats, Indices, Mask
from rbfsearch.domain import Domain
from rbfsearch.history import History, nondominated
from rbfsearch.space import Space
from rbfsearch.strategy.auto import constants as const
from rbfsearch.strategy.auto.gp import (
    GlobalKernel,
    Hyperparameters,
    Hyperprior,
    fit_hyperparameters,
)
from rbfsearch.strategy.auto.outputs import (
    CONSTRAINTS,
    OBJECTIVE,
    Outputs,
    Warp,
    likeliest_warp,
    objective_name,
    warped,
)
from rbfsearch.strategy.auto.related import Sources
from rbfsearch.strategy.auto.replicates import clip_to_replicates, group_means, group_replicates
from rbfsearch.strategy.incumbent import best_rows, rank
from rbfsearch.surrogate.model import Offset, Surrogate
from rbfsearch.surrogate.nodes import select_nodes, separated
from rbfsearch.surrogate.outliers import find_outliers
from rbfsearch.surrogate.transforms import to_losses

# Points that are estimated at once, which bounds memory.
CHUNK = 2_000


@dataclass
class GlobalFit:
    """What was learned at the last refit, when there were `size` rows.

    `nodes` holds the rows that were chosen as nodes. Every later row is a node too. `trust` holds,
    for each objective, the weight β of each related run; see `related`.
    """

    size: Annotated[int, "results"] = 0
    nodes: Annotated[list[int], "results chosen as nodes"] = field(default_factory=list)
    thetas: Annotated[dict[str, Hyperparameters], "by output"] = field(default_factory=dict)
    warps: Annotated[dict[str, Warp], "warps by objective"] = field(default_factory=dict)
    has_outliers: Annotated[bool, "whether there were outliers"] = False
    trust: Annotated[dict[str, Floats], "weights of related runs"] = field(default_factory=dict)

    def log_lengths(self, space: Space) -> Floats:
        """Return the first objective's log length scales."""
        theta = self.thetas.get(OBJECTIVE) or Hyperprior(space, noisy=False).mean
        return theta.log_lengths


class GlobalModel:
    """The global surrogates on some rows of the history, at least one of which succeeded.

    Attributes
    ----------
    fit : GlobalFit
        A new object if there were enough new rows for a refit. The given one is never changed.
    outputs : Outputs
        The values to model, at the nodes.
    """

    def __init__(
        self, history: History, rows: Indices, fit: GlobalFit, sources: Sources, *, noisy: bool
    ) -> None:
        self.history, self.space, self.rows = history, history.space, rows
        self.fit, self.noisy, self._sources = fit, noisy, sources
        self._prior = Hyperprior(history.space, noisy=noisy)
        # By name, the position and the prior of each objective, if there are related runs.
        self._guided = {
            objective_name(index): (index, sources.hyperprior(index, noisy=noisy))
            for index in range(len(history.signs) if sources else 0)
        }
        if len(rows) < min(fit.size * const.REFIT_GROWTH, fit.size + const.REFIT_INTERVAL):
            self._set_nodes(np.append(fit.nodes, rows[fit.size :]), screen=fit.has_outliers)
            return
        self.fit = replace(fit, size=len(rows), thetas=dict(fit.thetas), warps=dict(fit.warps))
        # A refit takes only a few steps from the last one, so it is repeated if many rows are new.
        for _ in range(3 if len(rows) > 2 * fit.size + const.REFIT_INTERVAL else 1):
            self._refit()

    def _refit(self) -> None:
        """Choose the nodes, then the warps, the weights of related runs and the hyperparameters."""
        self.fit.trust = {}
        nodes, single = self._choose_nodes(), len(self.history.signs) == 1
        # Results at lower levels may be far worse than the others without being outliers.
        screen = single and bool(self.history.at_top[nodes].all())
        self.fit.nodes = nodes.tolist()
        self.fit.has_outliers = self._set_nodes(nodes, screen=screen)
        for name in self.outputs.objectives:
            system = (self._screened or self.surrogate(name)).system
            gaps = self.outputs.data[name][1][:, 0]
            self.fit.warps[name] = likeliest_warp(const.GLOBAL_WARPS, system, gaps)
        for name in self.outputs.data:
            features, values = self._data(name)
            if not np.ptp(values):
                continue
            if name in self._guided:
                plain = self.surrogate(name)
                self.fit.trust[name] = self._sources.fit_weights(self._guided[name][0], plain)
            if offset := self._offset(name):
                values = values - offset(features)
            self.fit.thetas[name] = fit_hyperparameters(
                self.space, self._prior_of(name), self.theta(name), features, values
            )

    def _set_nodes(self, nodes: Indices, *, screen: bool) -> bool:
        """Set `outputs` to some rows. Return whether screening has left out any as outliers."""
        self.outputs = Outputs(self.history, nodes)
        # If no node is left out, the choice of a warp reuses this surrogate's factorization.
        self._screened = self.surrogate(OBJECTIVE) if screen else None
        outliers = self._outliers(self._screened) if self._screened else nodes[:0]
        if has_outliers := len(outliers) >= const.MIN_OUTLIER_SHARE * len(nodes):
            self.outputs = Outputs(self.history, nodes, np.isin(nodes, outliers))
            self._screened = None
        self._outlier_rows = outliers if has_outliers else nodes[:0]
        if self.history.has_costs:
            self.outputs.add_costs(self.history, nodes)
        return has_outliers

    def _outliers(self, objective: Surrogate[GlobalKernel]) -> Indices:
        marked = find_outliers(objective)
        # A fitted ridge can explain outliers as noise, so the hyperprior's kernel is tried too.
        if self.noisy:
            unfitted = GlobalKernel(self.space, self._prior.mean)
            other = find_outliers(Surrogate(unfitted, *self.outputs.data[OBJECTIVE]))
            marked = max(marked, other, key=np.sum)
        return np.asarray(self.outputs.rows[marked])

    def _choose_nodes(self) -> Indices:
        history, rows = self.history, self.rows
        ranked = rank(history, rows)
        if self.noisy:
            # Replicates are kept. Rows are ranked by their estimates, so that lucky noise does not
            # decide which rows are nodes.
            if len(rows) > const.MAX_NODES_WIDE:
                self.outputs = Outputs(history, select_nodes(ranked, const.MAX_NODES_WIDE))
                ranked = rank(history, rows, self.estimates(history.points[rows]))
            return select_nodes(ranked, const.MAX_NODES_WIDE)
        limit = min(max(3 * self.space.dimension, const.MAX_NODES), const.MAX_NODES_WIDE)
        ranked = select_nodes(ranked, 4 * limit)
        # Nodes are spaced by each variable's shortest length scale among the outputs. If the trend
        # explains so much that all length scales exceed 1, they are scaled down until the shortest
        # is 1, so that distinct points are not merged.
        logs = np.min([self.theta(name).log_lengths for name in self.fit.thetas or [""]], axis=0)
        lengths = np.exp(logs[self.space.features.owners] - max(logs.min(), 0))
        scaled = self.space.embed(history.points[ranked]) / lengths
        return select_nodes(ranked[separated(scaled, const.NODE_SPACING)], limit)

    def _data(self, name: str) -> tuple[Floats, Floats]:
        features, values = self.outputs.data[name]
        if name in self.outputs.objectives:
            values = warped(values, self.fit.warps.get(name, const.GLOBAL_WARPS[0]))
        return features, values

    def theta(self, name: str) -> Hyperparameters:
        """Return the hyperparameters of one output."""
        return self.fit.thetas.get(name, self._prior_of(name).mean)

    def _prior_of(self, name: str) -> Hyperprior:
        return self._guided[name][1] if name in self._guided else self._prior

    def _offset(self, name: str) -> Offset | None:
        if name not in self.fit.trust:
            return None
        return self._sources.prior_mean(self._guided[name][0], self.fit.trust[name])

    def surrogate(self, name: str) -> Surrogate[GlobalKernel]:
        """Return the surrogate of one output."""
        kernel = GlobalKernel(self.space, self.theta(name))
        return Surrogate(kernel, *self._data(name), offset=self._offset(name))

    def estimates(self, points: Floats) -> Floats:
        """Return the posterior means at points as losses, shape (count, n_objectives)."""
        chunks, columns = self._chunks(points), []
        for index, model in enumerate(map(self.surrogate, self.outputs.objectives)):
            means = np.concatenate([model.mean(chunk)[:, 0] for chunk in chunks])
            columns.append(to_losses(means, model.values[:, 0], self.outputs.losses[index]))
        return np.column_stack(columns)

    def denoised(self, rows: Indices) -> Floats:
        """Return the estimated losses at some rows that succeeded, shape (count, n_objectives)."""
        points, losses = self.history.points[rows], self.history.losses[rows]
        groups = group_replicates(points)
        pairs = zip(self.estimates(points).T, losses.T, strict=True)
        return np.column_stack([clip_to_replicates(each, groups, told) for each, told in pairs])

    def is_likely_feasible(self, rows: Indices) -> Mask:
        """Mark the feasible rows whose feasibility is unlikely to have been luck.

        At such a row's point, at least half of the replicates among `rows` are feasible, and each
        constraint's posterior mean is a standard deviation below 0. If no row passes, the rows that
        come nearest are marked, so that there is a best result as soon as one is feasible.
        """
        history, feasible = self.history, self.history.complete[rows]
        if CONSTRAINTS not in self.outputs.data or not feasible.any():
            return feasible
        shares = group_means(group_replicates(history.points[rows]), feasible.astype(float))
        feasible &= shares >= min(shares.max(), 0.5) - 1e-9
        model = self.surrogate(CONSTRAINTS)
        bounds = [np.add(*model.posterior(chunk)) for chunk in self._chunks(history.points[rows])]
        worst = np.concatenate(bounds).max(axis=1)
        return np.asarray(feasible & ~(worst > max(worst[feasible].min(), 0)))

    def recommended(self) -> tuple[Indices, Floats]:
        """Return a row for each point on the estimated Pareto front, and its estimated losses."""
        history = self.history
        rows = np.flatnonzero(~np.isnan(history.losses[:, 0]))
        kept = self.is_likely_feasible(rows)
        # The estimate at an outlier is extrapolated from other results, against its own.
        if (is_supported := kept & ~np.isin(rows, self._outlier_rows)).any():
            kept = is_supported
        rows, estimates = rows[kept], self.denoised(rows)[kept]
        firsts = np.sort(np.unique(group_replicates(history.points[rows]), return_index=True)[1])
        firsts = firsts[nondominated(estimates[firsts])]
        return rows[firsts], estimates[firsts]

    def _chunks(self, points: Floats) -> list[Floats]:
        return np.array_split(self.space.embed(points), 1 + len(points) // CHUNK)

    def predicted_best(self, domain: Domain, rng: np.random.Generator) -> tuple[Floats, float]:
        """Return the nodes moved into a domain, in order of their predicted values, and the least.

        The value is warped. These points take the place of the best results where `fixed`, or the
        top level of a fidelity, leaves few results or none in the domain.
        """
        history, rows = self.history, self.outputs.rows
        feasible = (np.nan_to_num(history.constraints[rows], nan=1) <= 0).all(axis=1)
        points = domain.repair(history.points[rows[feasible] if feasible.any() else rows], rng)
        means = self.surrogate(OBJECTIVE).mean(self.space.embed(points))[:, 0]
        return points[np.argsort(means, kind="stable")], float(means.min())

    def best_rows(self, domain: Domain) -> Indices:
        """Return the nodes' rows that a step may start from, best first; by estimate if noisy."""
        rows = self.outputs.rows
        if not self.noisy:
            return best_rows(domain, rows)
        was_lucky = self.history.complete[rows] & ~self.is_likely_feasible(rows)
        return best_rows(domain, rows, np.where(was_lucky[:, None], np.inf, self.denoised(rows)))
