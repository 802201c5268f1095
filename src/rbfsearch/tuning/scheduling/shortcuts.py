"""Decide which shortcuts a race may take. Each is taken only where it is known to be sound.

A shortcut that relies on the inner workings of a forest or a booster needs all of these:

- the exact class and options are in `Family.tested`, in every candidate;
- the scorer only calls the model's methods for predicting;
- the fit parameters are among those that the tests use too.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeGuard

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier

from rbfsearch.space import Categorical, Integer, Params, Variable
from rbfsearch.tuning.candidates import SearchSpace
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.data import Data, Fold, classes_of
from rbfsearch.tuning.estimators.families.family import Boosting
from rbfsearch.tuning.estimators.final_step import FinalStep, FinalSteps
from rbfsearch.tuning.estimators.nesting import lineage
from rbfsearch.tuning.evaluation.scoring import Scorer
from rbfsearch.tuning.scheduling.resources import (
    GrownForest,
    ResourcePolicy,
    ScaledRate,
    SharedRounds,
)

# The fit parameters under which shortcuts are tested. Validation data and callbacks are not.
_TESTED_FIT_PARAMS = {
    "sample_weight",
    "categorical_feature",
    "cat_features",
    "feature_name",
    "verbose",
}
# Steps that only hold other steps.
_CONTAINERS = {"sklearn.Pipeline", "sklearn.ColumnTransformer", "sklearn.FeatureUnion"}
# The modules whose transformers never look at the target, and the exceptions among them.
_UNSUPERVISED = tuple(
    f"sklearn.{name}."
    for name in ("preprocessing", "impute", "decomposition", "feature_extraction")
)
_SUPERVISED = {"TargetEncoder"}
# Candidates are compared out of bag only with this many rows, and this many trees: with fewer
# trees, some rows are in every bootstrap sample.
_FEWEST_ROWS, _FEWEST_TREES = 30, 30


@dataclass(frozen=True)
class Shortcuts:
    """How a race saves work, beside dropping candidates.

    Attributes
    ----------
    policies : list of ResourcePolicy
        One for each branch.
    folds : list of Fold
        The splitter's folds, or a single one of all rows if forests are scored out of bag.
    subsamples : bool
        Whether candidates may start on subsamples of the folds.
    caches_steps : bool
        Whether a pipeline's first steps may be fitted once per fold.
    """

    policies: list[ResourcePolicy]
    folds: list[Fold]
    subsamples: bool = False
    caches_steps: bool = False

    @property
    def grows_winner(self) -> bool:
        """Whether time must be kept for making the winner larger."""
        return any(policy.grows_winner for policy in self.policies)


def choose_shortcuts(
    config: Config, data: Data, space: SearchSpace, scorer: Scorer, max_bytes: int
) -> Shortcuts:
    """Return the shortcuts of a race, whose final model may take `max_bytes`."""
    steps = FinalSteps(config.estimator)
    is_plain_use = scorer.sees_only_predictions and all(
        name.rpartition("__")[2] in _TESTED_FIT_PARAMS for name in data.fit_params
    )
    policies, is_bagged = [], True
    for index, branch in enumerate(space.branches):
        examples = [*space.examples(index), *config.initial_params]
        known = [step for step in map(steps.of, examples) if step and step.is_tested]
        if not is_plain_use or len(known) < len(examples):
            policies.append(ResourcePolicy())
            is_bagged = False
            continue
        policies.append(_choose_policy(config, branch, known, steps, max_bytes))
        values = [value for params in examples for value in params.values()]
        is_bagged &= all(map(_is_bagged, known)) and _is_unsupervised(values)

    # A classifier's rows can be stratified, or scored out of bag, only if each has one label.
    has_plain_target = not is_classifier(config.estimator) or classes_of(data.y) is not None
    folds = data.folds
    if is_bagged and has_plain_target and _can_score_out_of_bag(config, data):
        rows = np.arange(data.n_rows, dtype=np.int32)
        folds = [Fold(0, rows, rows, out_of_bag=True)]
    is_routed = (data.fit_params or data.score_params) and get_config()["enable_metadata_routing"]
    # With several metrics, scikit-learn passes the same test rows to several of a model's methods,
    # so a step that works in place acts more than once. Cached steps would give other scores.
    scores_once = not isinstance(config.scoring, list | tuple | dict) and not config.scores_train
    return Shortcuts(
        policies,
        folds,
        subsamples=isinstance(data.folds[0].train, np.ndarray) and has_plain_target,
        caches_steps=scorer.sees_only_predictions and scores_once and not is_routed,
    )


def _choose_policy(
    config: Config,
    branch: dict[str, Variable],
    examples: list[FinalStep],
    steps: FinalSteps,
    max_bytes: int,
) -> ResourcePolicy:
    """Return the policy of a branch, given the tested final steps of its example candidates."""
    step, is_default = examples[0], config.branches is None
    name, boosting = step.n_estimators_name, step.family.boosting
    if any(each.family is not step.family or each.prefix != step.prefix for each in examples):
        return ResourcePolicy()
    if not boosting:
        trees = step.estimator.get_params()[step.family.n_estimators_name]
        is_unset = is_default and trees == step.family.default_n_estimators
        return GrownForest(step, max_bytes) if is_unset else ResourcePolicy()
    variable = branch.get(name)
    if not _is_count(variable) or any(name in (each.when or ()) for each in branch.values()):
        return ResourcePolicy()
    if is_default:
        return _scaled_rate(step, boosting, branch, steps, max_bytes)
    if any(each.settings[option] is None for each in examples for option in boosting.required):
        return ResourcePolicy()
    return SharedRounds(name, variable)


def _scaled_rate(
    step: FinalStep,
    boosting: Boosting,
    branch: dict[str, Variable],
    steps: FinalSteps,
    max_bytes: int,
) -> ScaledRate:
    """In a default space, each of `Boosting.required` is searched, pinned or set by the user."""
    own, rate_name = step.family.settings(step.estimator), step.prefix + boosting.rate_name
    pinned: Params = {
        step.prefix + name: value
        for name, value in boosting.pinned.items()
        if own[name] == step.defaults[name]
    }
    return ScaledRate(
        steps, step.n_estimators_name, rate_name, pinned, max_bytes, sets_rate=rate_name in branch
    )


def _is_count(variable: Variable | None) -> TypeGuard[Integer | Categorical]:
    """Whether a variable is always active, and all its values are positive whole numbers."""
    if isinstance(variable, Integer):
        return not variable.when and variable.low > 0
    return (
        isinstance(variable, Categorical)
        and not variable.when
        and all(isinstance(choice, Integral) and int(choice) > 0 for choice in variable.choices)
    )


def _can_score_out_of_bag(config: Config, data: Data) -> bool:
    """Whether the rows that a tree did not see can stand for the splitter's test rows."""
    return (
        data.rows_are_exchangeable
        and not (data.fit_params or data.score_params or config.scores_train)
        and data.y is not None
        and len(getattr(data.y, "shape", None) or np.shape(data.y)) == 1
        and data.n_rows >= _FEWEST_ROWS
    )


def _is_bagged(step: FinalStep) -> bool:
    """Whether a forest leaves each row out of many trees, and no earlier step sees the target."""
    if step.family.boosting or not _is_unsupervised(step.earlier_steps):
        return False
    trees, drawn = step.settings["n_estimators"], step.settings["max_samples"]
    return bool(
        step.settings["bootstrap"]
        and isinstance(trees, Integral)
        and int(trees) >= _FEWEST_TREES
        and not (isinstance(drawn, float) and drawn > 1)
        # Class weights steer the draws, so that a rare class may be in every sample.
        and not step.settings.get("class_weight")
    )


def _is_unsupervised(step: Any) -> bool:
    """Whether a step, or each in a list, is known not to learn from the target."""
    if isinstance(step, list | tuple):
        return all(map(_is_unsupervised, step))
    if not hasattr(step, "get_params"):  # A plain value, such as a number or "passthrough".
        return True
    kind = type(step)
    is_known = kind.__module__.startswith(_UNSUPERVISED) and kind.__name__ not in _SUPERVISED
    inner = list(step.get_params(deep=False).values())
    return is_known or (lineage(step)[0] in _CONTAINERS and _is_unsupervised(inner))
