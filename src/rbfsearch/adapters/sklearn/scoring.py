"""Score a fitted model so that a failure is a fact on record, and name the metric to maximize."""

import math
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import check_scoring

from rbfsearch.adapters.sklearn.nesting import lineage
from rbfsearch.adapters.sklearn.notices import held_warnings

# What `cv_results_` calls a metric that is alone and has no name.
UNNAMED = "score"


@dataclass(frozen=True)
class Scores:
    """What scoring gave for one model on some rows. It is empty if the model was not fitted.

    Attributes
    ----------
    values : dict
        By metric, but for those that raised an error.
    errors : dict
        The traceback of each that did. A scorer that raised as a whole is `UNNAMED`.
    named : bool
        Whether the scorer gave a dict of metrics.
    remark : str
        What a metric that is undefined on these rows said of them.
    """

    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    named: bool = False
    remark: str = ""

    def of(self, metric: str | None) -> float:
        """Return the value of a metric, or of the only one; NaN if it has none that is finite."""
        values = list(self.values.values())
        alone = len(values) == 1 and not self.errors
        value = values[0] if alone else self.values.get(metric or UNNAMED, math.nan)
        return value if math.isfinite(value) else math.nan

    def reason(self, metric: str) -> str:
        """Say why a metric has no finite value."""
        error = self.errors.get(metric) or self.errors.get(UNNAMED)
        return error or self.remark or f"The score is {self.values.get(metric, 'missing')}."


class Scorer:
    """The search's `scoring`, as a function of a model and data that returns `Scores`.

    Attributes
    ----------
    public : callable or dict
        As the search's `scorer_` has it.
    sees_only_predictions : bool
        Whether the model and the inputs serve only to predict, or to call its own ``score``.
    """

    def __init__(self, estimator: Any, scoring: Any, *, raises: bool) -> None:
        self._function = check_scoring(estimator, scoring, raise_exc=raises)
        self._raises = raises
        self._listed = isinstance(scoring, list | tuple | dict)
        self.public, specs = self._function, {UNNAMED: scoring}
        if self._listed:
            specs = scoring if isinstance(scoring, dict) else {name: name for name in scoring}
            self.public = {name: check_scoring(estimator, spec) for name, spec in specs.items()}
        self.sees_only_predictions = all(
            not callable(spec) or lineage(spec)[0] == "sklearn._Scorer" for spec in specs.values()
        )

    def __call__(self, model: Any, X: Any, y: Any, metadata: Mapping[str, Any]) -> Scores:
        """Score a model. An error is recorded, unless the search is to raise it."""
        with held_warnings() as held:
            try:
                given = self._function(model, *((X,) if y is None else (X, y)), **metadata)
            except Exception:
                if self._raises or self._listed:  # listed metrics fail one by one, below
                    raise
                return Scores(errors={UNNAMED: traceback.format_exc()})

            named = isinstance(given, dict)
            results = given if named else {UNNAMED: given}
            # In the place of a listed metric that raised, scikit-learn puts its traceback.
            errors = {k: v for k, v in results.items() if self._listed and isinstance(v, str)}
            values = {k: _as_score(k, v) for k, v in results.items() if k not in errors}
            if all(map(math.isfinite, values.values())):
                return Scores(values, errors, named)
            # The search reports these once, in place of once per candidate.
            undefined = [w for w in held if issubclass(w.category, UndefinedMetricWarning)]
            held[:] = [w for w in held if w not in undefined]
            return Scores(values, errors, named, "\n".join(str(w.message) for w in undefined))


def _as_score(metric: str, score: Any) -> float:
    number: Any = score
    with suppress(AttributeError, ValueError):
        number = score.item()
    if isinstance(number, Number):
        return float(number)  # type: ignore[arg-type]
    raise ValueError(
        f"scoring must return a number, got {score} ({type(score)}) instead, for {metric!r}."
    )


class Metrics:
    """The names of the metrics, and the one that the search maximizes.

    An unclear target is refused as early as can be: a callable shows its metrics only by scoring.

    Attributes
    ----------
    names : list of str
    target : str
    named : bool
        Whether the metrics have names of their own, as `multimetric_` tells.
    """

    def __init__(
        self, scoring: Any, refit: bool | str | Callable[..., int], target_metric: str | None
    ) -> None:
        self._refit, self._target_metric = refit, target_metric
        self._may_be_named = not isinstance(scoring, str | None)
        self.names, self.target, self.named = [UNNAMED], UNNAMED, False
        if isinstance(scoring, list | tuple | dict):
            self._adopt(list(scoring))
        elif not callable(scoring) and target_metric not in (None, UNNAMED, scoring):
            raise ValueError(
                f"target_metric={target_metric!r} is not in scoring={scoring!r}; "
                "list it there, or leave it out"
            )

    @property
    def wanted(self) -> str | None:
        """The target as the arguments name it, which is known before any score."""
        return self._target_metric or (self._refit if isinstance(self._refit, str) else None)

    @property
    def refits_target(self) -> bool:
        """Whether the best candidate is the one with the highest target."""
        is_other = (
            self._may_be_named and isinstance(self._refit, str) and self.wanted != self._refit
        )
        return not callable(self._refit) and not is_other

    def learn_from(self, scores: Scores) -> None:
        """Take the names from the first scores that have any."""
        if scores.named and not self.named:
            self._adopt(list(scores.values))

    def _adopt(self, names: list[str]) -> None:
        refit = self._refit
        if refit and not callable(refit) and refit not in names:
            raise ValueError(
                "For multi-metric scoring, the parameter refit must be set to a scorer key, "
                f"one of {names}, to a callable or to False. {refit!r} was passed."
            )
        target = self._target_metric or refit
        if len(names) == 1 and self._target_metric is None:
            target = names[0]
        if not isinstance(target, str) or target not in names:
            raise ValueError(
                f"The search maximizes one metric, and target_metric={self._target_metric!r} with "
                f"refit={refit!r} names none. Set target_metric to one of {names}."
            )
        self.names, self.target, self.named = names, target, True
