"""What candidates are raced on: the folds, or samples of their rows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfsearch.adapters.sklearn.rows import Fold
from rbfsearch.arrays import Indices

# Scores on fewer test rows than this are too noisy, however small the training sample.
_FEWEST_TEST_ROWS = 8_000
# A sample has this many rows of each class, or all that there are.
_FEWEST_PER_CLASS = 10
# On many rows, a few folds say all that there is to say.
_MOST_SAMPLED_FOLDS = 3


@dataclass(frozen=True)
class Course:
    """Some folds, with all their rows or `sampled`."""

    folds: list[Fold]
    sampled: bool = False

    @property
    def n_train(self) -> int:
        """The training rows of the largest fold."""
        return max(fold.n_train for fold in self.folds)

    @property
    def is_out_of_bag(self) -> bool:
        """Whether no rows are held out."""
        return self.folds[0].out_of_bag

    def sample(self, size: int, y: Any, classes: Any) -> "Course":
        """Return the last folds with about `size` of their training rows, and of each class."""
        labels = None if classes is None else np.searchsorted(classes, np.ravel(y))
        rng, folds = np.random.default_rng(size), []
        for fold in self.folds[-_MOST_SAMPLED_FOLDS:]:
            train = _sample(fold.train, size, labels, rng)
            if self.is_out_of_bag:
                folds.append(Fold(train, train, out_of_bag=True))
            else:
                folds.append(
                    Fold(train, _sample(fold.test, max(size, _FEWEST_TEST_ROWS), labels, rng))
                )
        return Course(folds, sampled=True)


def _sample(rows: Any, size: int, labels: Indices | None, rng: np.random.Generator) -> Any:
    """Return some of the rows at random, in their order."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if len(rows) <= size:
        return rows.copy()
    order = rng.permutation(len(rows))
    if labels is None:
        return rows[np.sort(order[:size])]
    classes = labels[rows[order]]
    groups = np.split(order[np.argsort(classes, kind="stable")], np.bincount(classes).cumsum())
    share = size / len(rows)
    kept = [group[: max(math.ceil(share * len(group)), _FEWEST_PER_CLASS)] for group in groups]
    return rows[np.sort(np.concatenate(kept))]
