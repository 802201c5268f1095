"""All that is known of particular estimators. A new family is one more entry in `FAMILIES`."""

from typing import Any

from rbfsearch.adapters.sklearn.families import (
    catboost,
    classics,
    forests,
    histogram,
    lightgbm,
    xgboost,
)
from rbfsearch.adapters.sklearn.families.family import Family
from rbfsearch.adapters.sklearn.nesting import lineage

# Keyed by package and class name, so that no package is imported to be recognized.
FAMILIES: dict[str, Family] = {
    name: family
    for module in (catboost, classics, forests, histogram, lightgbm, xgboost)
    for name, family in module.FAMILIES.items()
}


def family_of(estimator: Any) -> Family | None:
    """Return the family of an estimator's class or of its nearest known base."""
    return next((FAMILIES[name] for name in lineage(estimator) if name in FAMILIES), None)
