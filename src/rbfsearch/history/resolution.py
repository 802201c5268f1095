"""Infer the steps of an instrument that rounds the settings that it is asked for."""

from __future__ import annotations

import math
from collections.abc import Hashable
from fractions import Fraction

from rbfsearch.space import Params, Space
from rbfsearch.space.axes import ContinuousAxis

# A few results can share a large divisor by chance. An instrument is taken to have at least this
# many steps in the range of a variable.
FEWEST_STEPS = 10


def _gcd(one: Fraction, other: Fraction) -> Fraction:
    """Return the greatest common divisor of a/b and c/d, which is gcd(a, c) / lcm(b, d)."""
    numerator = math.gcd(one.numerator, other.numerator)
    return Fraction(numerator, math.lcm(one.denominator, other.denominator))


class Resolution:
    """Says which params the instrument would round to the same experiment.

    Attributes
    ----------
    steps : dict
        For each continuous variable, the largest step that all its rounded values are multiples of.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._axes = {a.name: a for a in space.axes if isinstance(a, ContinuousAxis)}
        self._divisors: dict[str, Fraction] = {}
        self._told: list[Params] = []
        # The experiments of the first `_n_read` results, under the present steps.
        self._experiments: set[Hashable] = set()
        self._n_read = 0
        self.steps: dict[str, float] = {}

    def add(self, params: Params, *, rounded: bool) -> None:
        """Take note of a result, which may have been `rounded` from what was asked."""
        self._told.append(params)
        before = dict(self.steps)
        for name in self._axes.keys() & params.keys() if rounded else ():
            divisor = _gcd(self._divisors.get(name, Fraction(0)), Fraction(repr(params[name])))
            self._divisors[name], axis = divisor, self._axes[name]
            # A larger divisor is put down to chance, and a round number that divides it is taken.
            if divisor > (largest := (axis.high - axis.low) / FEWEST_STEPS):
                divisor = _gcd(divisor, Fraction(10) ** math.floor(math.log10(largest)))
            if float(divisor) > 1e-12 * max(-axis.low, axis.high):
                self.steps[name] = float(divisor)
            else:
                self.steps.pop(name, None)
        if self.steps != before:
            self._experiments, self._n_read = set(), 0

    def experiment(self, params: Params) -> Hashable:
        """Return a key that is equal for all params that the instrument would round alike."""
        return tuple(
            round(value / self.steps[name])
            if name in self.steps
            else self._space.axes[self._space.columns[name]].encode(value)
            for name, value in params.items()
        )

    def was_run(self, experiment: Hashable) -> bool:
        """Whether a result has been told for an experiment."""
        unread = self._told[self._n_read :]
        self._experiments.update(map(self.experiment, unread))
        self._n_read = len(self._told)
        return experiment in self._experiments
