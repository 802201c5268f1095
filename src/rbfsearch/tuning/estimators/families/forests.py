"""Scikit-learn's random forests and extra trees."""

import math

from rbfsearch.space import Categorical, Integer, Params, Variable
from rbfsearch.tuning.estimators.families.family import (
    Aliased,
    Entries,
    Family,
    Portfolio,
    any_value,
    leaf_rows,
)
from rbfsearch.tuning.estimators.meta_features import MetaFeatures

# On fewer rows than this, no space samples the rows: too few would be left to fit to.
MIN_ROWS_TO_SUBSAMPLE = 50
# scikit-learn warns of a smaller bootstrap sample.
MIN_ROWS_DRAWN = 10
# The largest `min_samples_leaf`, as a share of the rows. It keeps all candidates close to the
# untuned forest on small data, where that is hard to beat and scores cannot tell settings apart.
_LEAF_SHARE = 0.02


def split_features(data: MetaFeatures) -> Variable | Aliased:
    """`max_features` as a count, since many fractions of a few features are the same model."""
    if data.features is None:
        return Categorical(["log2", "sqrt", 0.5, 1.0, None], ordered=True)
    count = data.features
    aliases = {
        "sqrt": int(math.sqrt(count)),
        "log2": int(math.log2(count)),
        None: count,
        1.0: count,
    }
    return Aliased(Integer(max(int(math.log2(count)) // 2, 1), count, log=True), aliases)


def counts_rows(data: MetaFeatures) -> bool:
    """Whether `max_samples` must be a count: newer versions take a fraction of the total weight."""
    return not math.isclose(data.weight, 1, rel_tol=0.1)


def _regressor(data: MetaFeatures, params: Params) -> Entries:
    # More trees are never worse, only slower, so their number is not searched.
    space: Entries = {
        "max_features": split_features(data),
        "min_samples_leaf": leaf_rows(data, at_least=3, share=_LEAF_SHARE),
        "max_depth": Categorical([6, 9, 13, 20, None], ordered=True),
    }
    if data.rows_given >= MIN_ROWS_TO_SUBSAMPLE:
        shares = [share for share in (0.5, 0.75) if share * data.rows >= MIN_ROWS_DRAWN]
        sizes = [round(share * data.rows) if counts_rows(data) else share for share in shares]
        space["max_samples"] = Categorical([*sizes, None], ordered=True, when={"bootstrap": [True]})
    return space


def _classifier(data: MetaFeatures, params: Params) -> Entries:
    return {**_regressor(data, params), "criterion": Categorical(["gini", "entropy"])}


def _portfolio(data: MetaFeatures) -> Portfolio:
    """Smoother forests for noisy data; and fully grown ones with other shares of the features."""

    def forest(power: float, leaf: int, depth: int | None = None) -> Params:
        features = round(data.features**power) if data.features else 0.5
        shape = {"max_features": features, "min_samples_leaf": leaf, "max_depth": depth}
        return shape | {"criterion": "entropy"}

    return [
        [forest(0.65, 3, 9), forest(0.7, 10, 9)],
        [forest(0.8, 1), forest(0.6, 1)],
        [forest(0.4, 1)],
    ]


# What shapes one of scikit-learn's trees, and what changes no prediction.
TREE_OPTIONS = any_value(
    "max_depth min_samples_split min_samples_leaf min_weight_fraction_leaf max_features "
    "max_leaf_nodes min_impurity_decrease ccp_alpha random_state verbose"
)
_OPTIONS = TREE_OPTIONS | any_value("n_estimators criterion bootstrap max_samples oob_score n_jobs")
FAMILIES = {
    name: Family(space, _portfolio, n_estimators_name="n_estimators", tested={name: options})
    for task, space, options in [
        ("Classifier", _classifier, _OPTIONS | any_value("class_weight")),
        ("Regressor", _regressor, _OPTIONS),
    ]
    for name in (f"sklearn.RandomForest{task}", f"sklearn.ExtraTrees{task}")
}
