"""Predict each of a forest's training rows by the trees whose bootstrap samples lack that row."""

from copy import copy
from typing import Any

import numpy as np
from sklearn.utils import check_array

from rbfsearch.common.arrays import Floats
from rbfsearch.tuning.estimators.nesting import is_plain_pipeline


def predict_out_of_bag(model: Any, X: Any) -> Floats:
    """Return values or probabilities for `X`, which a forest or its pipeline was fitted to.

    They are those of the forest's own ``oob_score``, but for a row that was in every sample:
    that row gets the mean prediction, and not zero.
    """
    forest = model
    while is_plain_pipeline(forest):
        X, forest = forest[:-1].transform(X) if len(forest) > 1 else X, forest[-1]
    X = check_array(X, accept_sparse="csr", dtype=np.float32, ensure_all_finite=False)
    n_rows, is_classifier = X.shape[0], hasattr(forest, "classes_")
    sums = np.zeros((n_rows, len(forest.classes_)) if is_classifier else n_rows)
    counts, one_tree = np.zeros((n_rows, 1) if is_classifier else n_rows), copy(forest)
    for tree in forest.estimators_:
        # The samples are drawn again for one tree at a time, since all could outweigh the forest.
        one_tree.estimators_ = [tree]
        unseen = np.flatnonzero(np.bincount(one_tree.estimators_samples_[0], minlength=n_rows) == 0)
        if len(unseen):
            predict = tree.predict_proba if is_classifier else tree.predict
            sums[unseen] += predict(X[unseen], check_input=False)
            counts[unseen] += 1
    overall = sums.sum(axis=0) / max(counts.sum(), 1)
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), overall))
