"""Choose the shortcuts that are sound for an estimator, a splitter, a scorer and the metadata."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from rbfsearch.adapters.sklearn.branches import Branches
from rbfsearch.adapters.sklearn.evaluation import CrossValidation
from rbfsearch.adapters.sklearn.families.family import defaults
from rbfsearch.adapters.sklearn.final_step import FinalStep
from rbfsearch.adapters.sklearn.nesting import lineage
from rbfsearch.adapters.sklearn.racing.bagging import FEWEST_TREES, ForestTactic
from rbfsearch.adapters.sklearn.racing.courses import Course
from rbfsearch.adapters.sklearn.racing.rounds import PacedTactic, RoundsTactic, is_count
from rbfsearch.adapters.sklearn.racing.tactic import Tactic
from rbfsearch.adapters.sklearn.rows import Fold, count_rows
from rbfsearch.space import Params

# Splitters that treat all rows alike, if they shuffle.
_SHUFFLERS = {"KFold", "StratifiedKFold", "ShuffleSplit", "StratifiedShuffleSplit"}
_SHUFFLERS |= {"RepeatedKFold", "RepeatedStratifiedKFold"}
# Steps that only hold others; and those that never look at the target, by module or by name.
_CONTAINERS = {"sklearn.Pipeline", "sklearn.ColumnTransformer", "sklearn.FeatureUnion"}
_UNSUPERVISED = tuple(
    f"sklearn.{name}."
    for name in ("preprocessing", "impute", "decomposition", "feature_extraction")
)
_SUPERVISED = {"TargetEncoder"}
# Out of bag, a handful of rows says too little.
_FEWEST_ROWS = 30
# The fit parameters under which shortcuts are tested. Validation data and callbacks are not.
_TESTED_FIT_PARAMS = (
    "sample_weight",
    "categorical_feature",
    "cat_features",
    "feature_name",
    "verbose",
)


@dataclass(frozen=True)
class Shortcuts:
    """How a race saves work.

    Attributes
    ----------
    tactic : Tactic
    full, sample
        As for `Race`.
    smooths : bool
        As for `Grading`.
    """

    tactic: Tactic
    full: Course
    sample: Callable[[int], Course] | None
    smooths: bool

    @property
    def ends_with_refit(self) -> bool:
        """Whether the winner is judged by a fit to all rows."""
        return self.tactic.scales and self.full.is_out_of_bag


def choose_shortcuts(
    search: Any,
    data: CrossValidation,
    step: FinalStep | None,
    branches: Branches,
    probes: list[Params],
    room: int,
) -> Shortcuts:
    """Return them for a search, given `probes`: some candidates, with every choice among them."""
    tactic, full, smooths = Tactic(), Course(data.folds), False
    classes, is_default = data.setup.grading.classes, search.param_distributions is None
    if (
        step
        and step.family.members
        and step.is_tested(probes)
        and data.setup.grading.scorer.sees_only_predictions
        and all(name.rpartition("__")[2] in _TESTED_FIT_PARAMS for name in data.setup.fit_params)
    ):
        smooths = search.scoring in (None, "accuracy") and classes is not None
        smooths &= not data.setup.score_params
        if step.family.boosting:
            tactic = _for_booster(step, branches, probes, is_default, room)
        else:
            untouched = step.own[step.family.members] == step.family.usual_members
            tactic = ForestTactic(step, scales=is_default and untouched, room=room)
            if _scores_out_of_bag(step, data, search.cv, probes):
                rows = np.arange(count_rows(data.X) or 0, dtype=np.int32)
                full = Course([Fold(rows, rows, out_of_bag=True)])
                # The few trees behind each prediction make ties, which blur the ranks.
                smooths |= search.scoring == "roc_auc"
    can_sample = isinstance(data.folds[0].train, np.ndarray) and (
        classes is not None or not is_classifier(data.estimator)
    )
    sample = partial(full.sample, y=data.y, classes=classes) if can_sample else None
    return Shortcuts(tactic, full, sample, smooths)


def _for_booster(
    step: FinalStep,
    branches: Branches,
    probes: list[Params],
    is_default: bool,
    room: int,
) -> Tactic:
    """Return a tactic that chooses the rounds, if a fit holds what those with fewer would give."""
    boosting, members = step.family.boosting, f"{step.prefix}{step.family.members}"
    variable, variables = branches.only.get(members), branches.only.values()
    if not boosting or not is_count(variable) or any(members in (v.when or ()) for v in variables):
        return Tactic()
    unset = defaults(step.estimator)
    pinned = {
        step.prefix + name: value
        for name, value in boosting.pinned.items()
        if is_default and step.own[name] == unset[name]
    }
    free = is_default and step.prefix + boosting.rate in branches.only
    paced = pinned | ({step.prefix + boosting.rate: 0.1} if free else {})
    for settings in (step.settings(paced | params) for params in probes):
        if any(settings[name] is None for name in boosting.required):
            return Tactic()
    if is_default:
        return PacedTactic(step, boosting, pinned, free=free, room=room)
    return RoundsTactic(step, boosting, variable)


def _scores_out_of_bag(
    step: FinalStep, validation: CrossValidation, cv: Any, candidates: list[Params]
) -> bool:
    """Whether a forest's unseen rows stand for the folds' test rows."""
    setup, y = validation.setup, validation.y
    return (
        _treats_rows_alike(cv)
        and not (setup.fit_params or setup.score_params or setup.scores_train)
        and y is not None
        and len(shape := getattr(y, "shape", None) or np.shape(y)) == 1
        and shape[0] >= _FEWEST_ROWS
        and (setup.grading.classes is not None) == is_classifier(step.estimator)
        and all(_is_bagged(step.settings(params)) for params in candidates)
        and all(map(_is_unsupervised, [*step.before, *_values(candidates)]))
    )


def _treats_rows_alike(cv: Any) -> bool:
    """Whether a splitter keeps no rows apart for their order or their group."""
    if cv is None or isinstance(cv, Integral):
        return True
    package, _, name = lineage(cv)[0].partition(".")
    return package == "sklearn" and name in _SHUFFLERS and getattr(cv, "shuffle", True)


def _is_bagged(settings: Params) -> bool:
    """Class weights steer the draws, so that a rare class may be in every bag."""
    trees, drawn = settings["n_estimators"], settings["max_samples"]
    enough = isinstance(trees, Integral) and int(trees) >= FEWEST_TREES
    oversampled = isinstance(drawn, float) and drawn > 1
    return settings["bootstrap"] and enough and not oversampled and not settings.get("class_weight")


def _values(candidates: list[Params]) -> list[Any]:
    return [value for params in candidates for value in params.values()]


def _is_unsupervised(step: Any) -> bool:
    """Whether a step is known not to learn from the target. What is no estimator cannot."""
    if isinstance(step, list | tuple):
        return all(map(_is_unsupervised, step))
    if not hasattr(step, "get_params"):
        return True
    kind = type(step)
    is_known = kind.__module__.startswith(_UNSUPERVISED) and kind.__name__ not in _SUPERVISED
    inner = list(step.get_params(deep=False).values())
    return is_known or (lineage(step)[0] in _CONTAINERS and _is_unsupervised(inner))
