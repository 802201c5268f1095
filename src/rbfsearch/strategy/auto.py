"""The default strategy."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from rbfsearch.arrays import Floats
from rbfsearch.history import History, Proposal
from rbfsearch.search.domain import Domain
from rbfsearch.strategy.base import Plan, Settings, Strategy
from rbfsearch.strategy.design import Design, shortfall
from rbfsearch.surrogate.kernels import Matern
from rbfsearch.surrogate.likelihood import fit_scales
from rbfsearch.surrogate.system import Interpolant, System


@dataclass(frozen=True)
class Auto(Settings):
    """The default strategy. Each flag switches one ingredient, for ablation."""

    scales: bool = True

    def start(self, history: History, plan: Plan) -> Strategy:
        """Return the strategy with a fresh state."""
        return AutoStrategy(history, plan, self)


@dataclass
class AutoState:
    """What the default strategy remembers."""

    design: Design = field(default_factory=Design)
    logs: Floats | None = None
    fitted_at: int = 0


class AutoStrategy(Strategy):
    """Expected improvement on a Matérn surrogate with learned scales."""

    revision = 1

    def __init__(self, history: History, plan: Plan, settings: Auto) -> None:
        super().__init__(history, plan)
        self.settings = settings
        self.state = AutoState()

    def _data(self, column: int) -> tuple[Floats, Floats]:
        losses = self.history.losses[:, column]
        finite = losses[np.isfinite(losses)]
        losses = np.nan_to_num(losses, nan=finite.max(), neginf=finite.min())
        rows = np.argsort(losses, kind="stable")[:150]
        return self.history.points[rows], losses[rows]

    def _logs(self) -> Floats:
        fresh = np.append(np.zeros(self.space.dimension), -9.0)
        return fresh if self.state.logs is None else self.state.logs

    def _model(self, points: Floats, values: Floats) -> Interpolant:
        return Interpolant(System(self._embed(points), Matern(), np.exp(self._logs()[-1])), values)

    def _embed(self, points: Floats) -> Floats:
        return self.space.embed(points) * np.exp(self._logs()[self.space.owners])

    def propose(self, domain: Domain, rng: np.random.Generator) -> Proposal | None:
        history, space, state = self.history, self.space, self.state
        pending = np.array([p.point for p in history.pending[-100:]]).reshape(-1, space.dimension)
        size = min(space.dimension + 2, 20) if self.plan.n_initial is None else self.plan.n_initial
        known = np.vstack([history.points[:200], pending])
        missing = shortfall(space.embed(known), size) if len(known) < 200 else 0
        if missing or np.isfinite(history.losses[:, 0]).sum() < 2:
            return state.design.propose(domain, rng, missing or size + 1, centre=not len(known))
        points, values = self._data(0)
        values = values / 2 - values[0] / 2
        if not values.any():
            return None
        middle = np.median(values[values > 0])
        values = np.where(values > middle, 1 + np.log(values) - np.log(middle), values / middle)
        if len(history) > 1.06 * state.fitted_at and self.settings.scales:
            state.logs = fit_scales(space.embed(points), space.owners, values, self._logs())
            state.fitted_at = len(history)
        model = self._model(points, values)
        variance = values @ model.weights / len(values)
        if len(pending):
            guesses = np.maximum(model(self._embed(pending)), 0)
            model = self._model(np.vstack([points, pending]), np.append(values, guesses))
        best, scores = points[:1], np.array([np.inf])
        for radius in (1.0, 0.2, 0.05, 0.01, 0.002):
            moved = best[rng.integers(min(4, len(best)), size=100)]
            moved += radius * rng.standard_normal(moved.shape) * (rng.random(moved.shape) < 0.6)
            moved = domain.repair(moved, rng)
            mean, power = model.with_power(self._embed(moved))
            spread = np.sqrt(variance * power) + 1e-12
            z = -mean / spread
            gain = spread * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
            best, scores = np.vstack([best, moved]), np.append(scores, -gain)
            order = np.argsort(scores, kind="stable")
            best, scores = best[order], scores[order]
        return domain.first(best[:-1], "global")

    def predict(self, points: Floats) -> Floats:
        columns = range(len(self.history.signs))
        return np.column_stack([self._model(*self._data(c))(self._embed(points)) for c in columns])
