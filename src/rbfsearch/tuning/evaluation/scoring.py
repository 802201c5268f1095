"""Call the user's scorer, and record a failure in the place of raising it."""

import math
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import check_scoring

from rbfsearch.tuning.estimators.nesting import lineage
from rbfsearch.tuning.notices import held_warnings

# What `cv_results_` calls a metric that is alone and has no name.
UNNAMED = "score"


@dataclass(frozen=True)
class Scores:
    """What scoring gave for one model on some rows. It is empty if the model was not fitted.

    Attributes
    ----------
    values : dict
        The score by metric, for the metrics that raised no error.
    errors : dict
        The traceback of each metric that raised; under `UNNAMED`, of a scorer as a whole.
    named : bool
        Whether the scorer gave a dict of metrics.
    remark : str
        The warning of a metric that is undefined on these rows.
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
        The scorer in the form that scikit-learn's searches give as `scorer_`.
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
            # The search warns once of an undefined metric, and not once per candidate.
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
