"""All that is known of particular estimators.

To add a family, write a function from the meta-features and the estimator's parameters to a space,
and list ``Family(that_function)`` under the class's name in a module's ``FAMILIES``; `classics` has
many examples. A new module must be added to `FAMILIES` below. The other fields of `Family` are
optional. A booster gets a race's shortcuts by setting `n_estimators_name`, `boosting` and `tested`,
as `xgboost` does, provided that its rounds are a variable of the space. Any other kind of shortcut
needs its own `ResourcePolicy`, and a rule in `scheduling.shortcuts`, which takes a tested family
without `boosting` for a scikit-learn forest.
"""

from typing import Any

from rbfsearch.tuning.estimators.families import (
    catboost,
    classics,
    forests,
    histogram,
    lightgbm,
    xgboost,
)
from rbfsearch.tuning.estimators.families.family import Family
from rbfsearch.tuning.estimators.nesting import lineage

# Keyed by package and class name, so that no package is imported to be recognized.
FAMILIES: dict[str, Family] = {
    name: family
    for module in (catboost, classics, forests, histogram, lightgbm, xgboost)
    for name, family in module.FAMILIES.items()
}


def family_of(estimator: Any) -> Family | None:
    """Return the family of an estimator's class or of its nearest known base."""
    return next((FAMILIES[name] for name in lineage(estimator) if name in FAMILIES), None)
