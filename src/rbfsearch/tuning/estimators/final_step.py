"""Find the estimator at the end of a candidate's pipelines, and look up its family."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from rbfsearch.space import Params
from rbfsearch.tuning.estimators.families import FAMILIES, family_of
from rbfsearch.tuning.estimators.families.family import Family, defaults, is_default
from rbfsearch.tuning.estimators.nesting import is_plain_pipeline, lineage, with_steps


@dataclass(frozen=True)
class FinalStep:
    """The estimator of a known family that one candidate ends with.

    Attributes
    ----------
    estimator : estimator object
    family : Family
    defaults : dict
        The defaults of the estimator's parameters.
    settings : dict
        The estimator's parameters in this candidate.
    prefix : str
        What goes before those parameters' names in the candidate, such as ``"model__"``.
    earlier_steps : tuple
        The transformers and samplers that come before the estimator.
    """

    estimator: Any
    family: Family
    defaults: Params
    settings: Params
    prefix: str = ""
    earlier_steps: tuple[Any, ...] = ()

    @property
    def n_estimators_name(self) -> str:
        """The candidate's parameter that counts the rounds or trees, for a booster or a forest."""
        return f"{self.prefix}{self.family.n_estimators_name}"

    @property
    def relative_cost(self) -> float:
        """`Family.relative_cost` of the settings, or 1 if their values make no sense."""
        with suppress(ArithmeticError, KeyError, TypeError):
            if 0 < (cost := self.family.relative_cost(self.settings)) < math.inf:
                return cost
        return 1.0

    @property
    def is_from_other_package(self) -> bool:
        """Whether the class is a subclass from outside its family's package, as a user's is."""
        names = lineage(self.estimator)
        known = next(name for name in names if name in FAMILIES)
        return names[0].partition(".")[0] != known.partition(".")[0]

    @property
    def is_tested(self) -> bool:
        """Whether the exact class, and each setting but the defaults, is in `Family.tested`."""
        options = self.family.tested.get(lineage(self.estimator)[0])
        if options is None:
            return False

        def is_allowed(name: str, value: Any) -> bool:
            values, default = options.get(name, ()), self.defaults.get(name)
            return values is None or any(is_default(value, each) for each in (default, *values))

        return all(is_allowed(name, value) for name, value in self.settings.items())


class FinalSteps:
    """Finds the final step of each candidate of one estimator. A candidate may replace steps."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        # By the estimator's identity, since reading its parameters is slow beside a quick fit.
        self._known: dict[int, FinalStep] = {}

    def of(self, params: Params) -> FinalStep | None:
        """Return a candidate's final step, or None if that is of no known family."""
        last, prefix, earlier = self._estimator, "", list[Any]()
        while is_plain_pipeline(last):
            listed = params.get(f"{prefix}steps") or last.steps
            *before, last = (params.get(prefix + name, step) for name, step in listed)
            earlier, prefix = earlier + before, f"{prefix}{listed[-1][0]}__"
        if id(last) not in self._known:
            if not (family := family_of(last)):
                return None
            self._known[id(last)] = FinalStep(last, family, defaults(last), family.settings(last))
        step = self._known[id(last)]
        own = {k.removeprefix(prefix): v for k, v in params.items() if k.startswith(prefix)}
        return replace(
            step, settings=step.settings | own, prefix=prefix, earlier_steps=tuple(earlier)
        )

    def cost(self, params: Params) -> float:
        """Guess the time of a candidate's fit, up to a factor: its rounds times the cost of one."""
        if not (step := self.of(params)):
            return 1.0
        count = step.settings.get(step.family.n_estimators_name or "")
        count = int(count) if isinstance(count, Integral) else 0
        return step.relative_cost * (count if count > 0 else step.family.default_n_estimators)


def truncated(model: Any, rounds: int) -> Any:
    """Return `Boosting.truncate` of a fitted booster, inside the same pipelines if it has any."""
    if not is_plain_pipeline(model):
        family = family_of(model)
        return family.boosting.truncate(model, rounds) if family and family.boosting else None
    *earlier, (name, last) = model.steps
    shorter = truncated(last, rounds)
    return None if shorter is None else with_steps(model, [*earlier, (name, shorter)])
