"""The estimator at the end of any pipelines: the one that does the work, if it is of a family."""

import math
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from rbfsearch.adapters.sklearn.families import FAMILIES, family_of
from rbfsearch.adapters.sklearn.families.family import Family, defaults, is_default
from rbfsearch.adapters.sklearn.nesting import is_plain_pipeline, lineage
from rbfsearch.space import Params


@dataclass(frozen=True)
class FinalStep:
    """A known estimator that every candidate ends with.

    Attributes
    ----------
    estimator : estimator object
    family : Family
    prefix : str
        What goes before the names of its parameters.
    before : list
        The steps that lead to it.
    own : dict
        Its parameters.
    """

    estimator: Any
    family: Family
    prefix: str
    before: list[Any]
    own: Params

    @classmethod
    def find(cls, estimator: Any, searched: Collection[str]) -> "FinalStep | None":
        """Return it, unless it is of no family or one of the `searched` parameters replaces it."""
        prefix, before = "", list[Any]()
        while is_plain_pipeline(estimator):
            before += [step for _, step in estimator.steps[:-1]]
            name, estimator = estimator.steps[-1]
            if f"{prefix}steps" in searched or prefix + name in searched:
                return None
            prefix += f"{name}__"
        family = family_of(estimator)
        if not family:
            return None
        return cls(estimator, family, prefix, before, family.settings(estimator))

    def settings(self, params: Params) -> Params:
        """Return its parameters in a candidate."""
        ours = (name for name in params if name.startswith(self.prefix))
        return self.own | {name.removeprefix(self.prefix): params[name] for name in ours}

    def member_work(self, params: Params) -> float:
        """Return `Family.member_work` of a candidate, or 1 if its values make no sense."""
        with suppress(ArithmeticError, KeyError, TypeError):
            if 0 < (work := self.family.member_work(self.settings(params))) < math.inf:
                return work
        return 1.0

    def work(self, params: Params) -> float:
        """Guess the time of a candidate's fit, up to a factor."""
        count = self.settings(params).get(self.family.members or "")
        count = int(count) if isinstance(count, Integral) else 0
        return self.member_work(params) * (count if count > 0 else self.family.usual_members)

    @property
    def is_subclass(self) -> bool:
        """Whether its class comes from another package than its family's, and may act otherwise."""
        known = next(name for name in lineage(self.estimator) if name in FAMILIES)
        return lineage(self.estimator)[0].partition(".")[0] != known.partition(".")[0]

    def is_tested(self, candidates: Iterable[Params]) -> bool:
        """Whether the class, and each option of each candidate, is in `Family.tested`."""
        options = self.family.tested.get(lineage(self.estimator)[0])
        unset = defaults(self.estimator)
        if options is None:
            return False

        def is_allowed(name: str, value: Any) -> bool:
            values = options.get(name, ())
            return values is None or any(is_default(value, v) for v in (unset.get(name), *values))

        return all(
            is_allowed(*each) for params in candidates for each in self.settings(params).items()
        )


def with_last(model: Any, change: Callable[[Any], Any]) -> Any:
    """Return a fitted model with `change` applied to the estimator at the end of its pipelines.

    It is None if `change` gives None.
    """
    if not is_plain_pipeline(model):
        return change(model)
    changed, (name, last) = copy(model), model.steps[-1]
    if (last := with_last(last, change)) is None:
        return None
    changed.steps = [*model.steps[:-1], (name, last)]
    return changed
