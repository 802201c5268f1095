"""The estimator at the end of any pipelines: the one that does the work, if it is of a family."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from rbfsearch.adapters.sklearn.families import family_of
from rbfsearch.adapters.sklearn.families.family import Family
from rbfsearch.adapters.sklearn.nesting import is_plain_pipeline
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

    def inherits(self, *methods: str) -> bool:
        """Whether these methods are its library's, and not those of the user's subclass."""
        found = (getattr(type(self.estimator), name, None) for name in methods)
        libraries = ("sklearn", "lightgbm", "xgboost", "catboost")
        return all(each.__module__.partition(".")[0] in libraries for each in found if each)


def with_last(model: Any, change: Callable[[Any], Any]) -> Any:
    """Return a fitted model with `change` applied to the estimator at the end of its pipelines."""
    if not is_plain_pipeline(model):
        return change(model)
    changed, (name, last) = copy(model), model.steps[-1]
    changed.steps = [*model.steps[:-1], (name, with_last(last, change))]
    return changed
