"""The global models of a search: their nodes, their learned parameters, and when to refit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from rbfsearch.arrays import Floats, Indices
from rbfsearch.history import History
from rbfsearch.strategy.auto.outputs import Outputs
from rbfsearch.strategy.auto.ranking import rank
from rbfsearch.surrogate.likelihood import Likelihood, Prior, fit
from rbfsearch.surrogate.metric import TREND, ScaledMatern
from rbfsearch.surrogate.model import Model
from rbfsearch.surrogate.nodes import best_and_rest, evenly, thin
from rbfsearch.surrogate.noise import ripple_share
from rbfsearch.surrogate.warping import GLOBAL_WARPS, likeliest_warp, unwarp

if TYPE_CHECKING:
    from rbfsearch.strategy.auto.settings import Auto

LEAST_NODES = 120
MAX_NODES = 300
NODES_A_VARIABLE = 3
# Averaging noise takes more nodes than interpolating does.
NOISY_NODES = 250
# Nodes are chosen among this many times as many rows.
POOL_FACTOR = 8
# Parameters are refitted when the rows have grown by this factor, or by this many.
REFIT_GROWTH = 1.1
REFIT_INTERVAL = 20
# Fits from the prior that a first fit on a long history is worth.
COLD_FITS = 3
# Rows that are estimated at once.
CHUNK = 2_000

CONSTRAINTS, SUCCESS = "constraints", "success"


@dataclass
class SurveyState:
    """What was learned at the last refit.

    Attributes
    ----------
    size : int
        How many rows there were.
    nodes : list of int
        Those that were chosen. Every later row is a node too.
    logs : dict
        The parameters for each objective by its index, for the constraints and for success.
    """

    size: int = 0
    nodes: list[int] = field(default_factory=list)
    logs: dict[str, Floats] = field(default_factory=dict)
    warp: int = 0


class Survey:
    """The global models on some rows of the history, at least one of which succeeded.

    Attributes
    ----------
    state : SurveyState
        A new object if the rows called for a refit; the given one is never changed.
    outputs : Outputs
        At the nodes.
    """

    def __init__(
        self, history: History, rows: Indices, state: SurveyState, settings: Auto, *, noisy: bool
    ) -> None:
        self.history, self.space, self.settings = history, history.space, settings
        self.state, self.noisy = state, noisy
        self._prior = Prior(self.space, noisy=noisy)
        nodes = np.append(np.array(state.nodes, dtype=np.intp), rows[state.size :])
        due = len(rows) >= min(state.size * REFIT_GROWTH, state.size + REFIT_INTERVAL)
        if due:
            self._refit(rows)
        else:
            self.outputs = Outputs(history, nodes)

    def _refit(self, rows: Indices) -> None:
        cold = len(rows) > 2 * self.state.size + REFIT_INTERVAL
        self.state = replace(self.state, size=len(rows), logs=dict(self.state.logs))
        for _ in range(COLD_FITS if cold else 1):
            nodes = self._choose_nodes(rows)
            self.state.nodes, self.outputs = nodes.tolist(), Outputs(self.history, nodes)
            gaps = self.outputs.gaps
            if self.settings.warping and gaps.shape[1] == 1 and gaps.any():
                self.state.warp = likeliest_warp(GLOBAL_WARPS, self.model("0").system, gaps[:, 0])
            for name in [*map(str, range(gaps.shape[1])), CONSTRAINTS, SUCCESS]:
                points, values = self._data(name)
                if self.settings.learned_scales and values.size and np.ptp(values, axis=0).all():
                    likelihood = Likelihood(self.space, points, values)
                    self.state.logs[name] = fit(self._prior, likelihood, self.logs(name))

    def _choose_nodes(self, rows: Indices) -> Indices:
        if self.noisy:
            return self._choose_noisy_nodes(rows)
        most = min(max(NODES_A_VARIABLE * self.space.dimension, LEAST_NODES), MAX_NODES)
        ranked = rank(self.history, rows)[best_and_rest(len(rows), POOL_FACTOR * most)]
        # A variable matters if it does to any output. Where the trend explains so much that all
        # scales are small, points must still count as different.
        logs = np.max([self.logs(name) for name in self.state.logs or ["0"]], axis=0)
        scales = np.exp(logs[self.space.owners] - min(logs[:TREND].max(), 0))
        return ranked[thin(self.space.embed(self.history.points[ranked]) * scales, most)]

    def _choose_noisy_nodes(self, rows: Indices) -> Indices:
        """Keep replicates, and prefer rows for their estimates, so that luck plays no part."""
        if len(rows) <= NOISY_NODES:
            return rows
        best = rank(self.history, rows)[:1]
        self.outputs = Outputs(self.history, np.union1d(rows[evenly(len(rows), NOISY_NODES)], best))
        ranked = rank(self.history, rows, self.estimates(self.history.points[rows]))
        return ranked[best_and_rest(len(rows), NOISY_NODES)]

    def _data(self, name: str) -> tuple[Floats, Floats]:
        outputs = self.outputs
        if name == SUCCESS:
            return outputs.points, outputs.success
        if name == CONSTRAINTS:
            return outputs.nodes, outputs.constraints
        gaps = outputs.gaps[:, [int(name)]]
        return outputs.nodes, GLOBAL_WARPS[self.state.warp](gaps) if self.settings.warping else gaps

    def logs(self, name: str = "0") -> Floats:
        """Return the parameters of one model."""
        logs = self.state.logs.get(name, self._prior.mean).copy()
        if not self.settings.trend:
            logs[TREND] = -np.inf
        return logs

    def covariance(self, name: str) -> ScaledMatern:
        """Return the covariance of one model."""
        return ScaledMatern(self.space, self.logs(name))

    def model(self, name: str) -> Model:
        """Return the model of an objective, by its index, of `CONSTRAINTS` or of `SUCCESS`."""
        points, values = self._data(name)
        model = Model(self.covariance(name), points, values)
        if self.noisy and name not in (CONSTRAINTS, SUCCESS):
            share = ripple_share(points, values[:, 0], model.covariance.ridge * model.variances[0])
            if share:
                return Model(ScaledMatern(self.space, self.logs(name), share), points, values)
        return model

    def objectives(self) -> list[Model]:
        """Return a model of each objective's warped values."""
        return [self.model(str(index)) for index in range(len(self.history.signs))]

    def estimates(self, points: Floats) -> Floats:
        """Return the estimated losses at points, shape (count, n_objectives)."""
        columns = []
        told = self.history.losses[self.outputs.rows].T
        for model, losses in zip(self.objectives(), told, strict=True):
            means = [model.mean(points[at : at + CHUNK]) for at in range(0, len(points), CHUNK)]
            columns.append(unwarp(np.concatenate(means)[:, 0], model.values[:, 0], losses))
        return np.column_stack(columns)
