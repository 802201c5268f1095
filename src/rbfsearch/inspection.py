"""A run's results, predictions and importances as data, from the optimizer's public members."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Floats, Mask
from rbfsearch.common.validation import SIGNS
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Params, Space

# The predictions that are spent on importances, and the fewest random points that each is taken at.
_IMPORTANCE_PREDICTIONS, _FEWEST_BASE_POINTS = 4096, 16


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
        # `told` may be longer than `history`, if another thread has told a result in between.
        pairs = zip(self.states, self.optimizer.told, strict=False)
        self.params = [{} if state == "outside" else params for state, params in pairs]
        told = history[self.column].to_numpy(dtype=float)
        drawn = np.isfinite(told) & np.isin(self.states, ["complete", "infeasible", "incomplete"])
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

    def rows_with(self, state: str, names: Collection[str]) -> list[int]:
        """Return the results in a state that have all of some variables active."""
        rows = np.flatnonzero(self.having(state))
        return [int(row) for row in rows if self.params[row].keys() >= set(names)]

    @property
    def best_so_far(self) -> Floats:
        """After each result, the best feasible value that had been told; NaN before the first."""
        feasible = np.where(self.having("complete"), self.losses, np.nan)
        return self.sign * np.fmin.accumulate(feasible)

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

    def _with_all_variables(self, index: int) -> Params:
        """Return a result's params with values for its inactive variables too.

        Varying a parent can make such a variable active. Its value comes from the best result that
        has it.
        """
        params = {axis.name: axis.decode(0.5) for axis in self.space.axes}
        for row in [*reversed(self._ranking), index]:
            params.update(self.params[row])
        return params

    def predict_grid(self, anchor: int, values: Mapping[str, Sequence[Any]]) -> Floats:
        """Predict at every combination of some variables' values, with one axis for each variable.

        The other variables keep the values that they have in the result of index `anchor`.
        """
        base = self._with_all_variables(anchor)
        cells = [base | dict(zip(values, each, strict=True)) for each in product(*values.values())]
        return self._predict(cells, values).reshape([len(each) for each in values.values()])

    def importances(self) -> dict[str, float]:
        """Return the importance of each variable that is not fixed, largest first. They sum to 1.

        A variable's importance is proportional to the mean absolute change of the prediction at a
        random point, when that variable alone is drawn again.
        """
        space, names = self.space, self.varying
        count = max(_IMPORTANCE_PREDICTIONS // (len(names) + 1), _FEWEST_BASE_POINTS)
        rng = np.random.default_rng(0)  # The same run always gives the same importances.
        bases, others = (
            [
                {axis.name: axis.decode(u) for axis, u in zip(space.axes, row, strict=True)}
                for row in space.fill(rng.random((count, space.dimension)), rng).clip(0, 1).tolist()
            ]
            for _ in range(2)
        )
        before = self._predict(bases)
        # Dividing by the largest prediction keeps the differences of huge values finite.
        unit, changes = np.abs(np.nan_to_num(before)).max() or 1.0, {}
        for name in names:
            redrawn = [
                base | {name: other[name]} for base, other in zip(bases, others, strict=True)
            ]
            moves = np.abs(self._predict(redrawn, [name]) / unit - before / unit)
            changes[name] = float(np.nan_to_num(moves).mean())
        total = sum(changes.values()) or 1.0
        return {name: changes[name] / total for name in sorted(names, key=lambda n: -changes[n])}

    def _predict(self, listed: Sequence[Params], held: Collection[str] = ()) -> Floats:
        """Return the surrogate's estimates of this objective.

        The variables that are not `held` are moved as little as meets the linear limits. Where no
        move meets them, the estimate is NaN.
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
