"""What the plots know of a run, read through the optimizer's public members."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rbfsearch.arrays import Floats, Mask
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Params, Space
from rbfsearch.validation import SIGNS


class RunView:
    """One objective of a run. The arrays have an entry for each result, in order of telling.

    Attributes
    ----------
    values : ndarray
        NaN where there is no finite value to draw.
    losses : ndarray
        The values, negated if the objective is maximized.
    states : ndarray of str
        As in the history, but ``partial`` for a complete result below the top level.
    spent : ndarray or None
        The total cost so far, if costs were told or there is a fidelity.
    params : list of dict
        The active variables; none for a result outside the space.
    """

    def __init__(self, run: Any, objective: int) -> None:
        self.optimizer = _find_optimizer(run)
        direction = self.optimizer.direction
        directions = [direction] if isinstance(direction, str) else direction
        if objective not in range(len(directions)):
            raise ValueError(
                f"objective is {objective!r}; give one of {list(range(len(directions)))}"
            )
        self._objective = objective
        self.column = "value" if isinstance(direction, str) else f"value_{objective}"
        self.label = "cross-validated score" if hasattr(run, "cv_results_") else self.column
        self.sign = SIGNS[directions[objective]]
        self.space = Space(self.optimizer.space, self.optimizer.linear)

        history = self.optimizer.history()
        self.states = history["state"].to_numpy(dtype=str)
        # Cut to the history, should another thread have told more since.
        pairs = zip(self.states, self.optimizer.told, strict=False)
        self.params = [{} if state == "outside" else params for state, params in pairs]
        told = history[self.column].to_numpy(dtype=float)
        drawn = np.isfinite(told) & np.isin(self.states, ["complete", "infeasible"])
        if not drawn.any():
            raise ValueError("there is no successful evaluation to plot; tell one first")
        self.values: Floats = np.where(drawn, told, np.nan)
        self.losses: Floats = self.sign * self.values
        inside = self.states != "outside"
        points = np.array([self.space.encode(params) for params in self.params])
        shares = np.where(inside, self.space.level_shares(points), 0)
        self.states = np.where(self.having("complete") & (shares < 1), "partial", self.states)
        costs = history["cost"].fillna(0).to_numpy() if "cost" in history else shares
        known = "cost" in history or self.space.fidelity is not None
        self.spent: Floats | None = np.cumsum(costs) if known else None

    def having(self, state: str) -> Mask:
        """Mark the results in one state."""
        return np.asarray(self.states == state)

    @property
    def varying(self) -> list[str]:
        """The names of the variables that are not fixed."""
        return [axis.name for axis in self.space.axes if axis.size > 1]

    @cached_property
    def _ranking(self) -> list[int]:
        """The results that have a value: the feasible ones first, and then from the best."""
        feasible = self.having("complete")
        keys = [self.losses]
        if isinstance(self.optimizer.direction, str) and feasible.any():
            # Under noise, the optimizer's best need not be the result with the best value.
            best = self.space.encode(self.optimizer.best_params).tobytes()
            keys.append(np.array([self.space.encode(p).tobytes() != best for p in self.params]))
        order = np.lexsort([*keys, ~feasible])
        return [int(row) for row in order if not np.isnan(self.values[row])]

    def best_with(self, names: Collection[str]) -> int | None:
        """Return the index of the best result in which the variables are active, if any."""
        self.space.check_names(dict.fromkeys(names))
        return next((i for i in self._ranking if self.params[i].keys() >= set(names)), None)

    def completed(self, index: int) -> Params:
        """Return a result's params with values for its inactive variables too.

        Those are needed when a plot varies a parent. Each comes from the best result that has it.
        """
        params = {axis.name: axis.decode(0.5) for axis in self.space.axes}
        for row in [*reversed(self._ranking), index]:
            params.update(self.params[row])
        return params

    def predict(self, listed: Sequence[Params], held: Collection[str] = ()) -> Floats:
        """Return the surrogate's estimates of this objective.

        The variables that are not `held` give way to linear limits. Where they cannot, it is NaN.
        """
        space, possible = self.space, np.ones(len(listed), dtype=bool)
        if polytope := space.polytope:
            movable = ~np.isin(list(space.columns), list(held))
            points = np.array([space.encode(params) for params in listed])
            points = polytope.repair(points, movable, np.random.default_rng(0))
            listed, possible = list(map(space.decode, points)), polytope.holds(points)
        estimates = self.optimizer.predict(listed).reshape(len(listed), -1)[:, self._objective]
        return np.where(possible, estimates, np.nan)


def _find_optimizer(run: Any) -> RBFOptimizer:
    optimizer = getattr(run, "optimizer_", getattr(run, "optimizer", run))
    if not isinstance(optimizer, RBFOptimizer):
        raise TypeError(
            f"cannot plot this {type(run).__name__}; give an RBFOptimizer, a result of minimize, "
            "or an RBFSearchCV after its fit"
        )
    return optimizer
