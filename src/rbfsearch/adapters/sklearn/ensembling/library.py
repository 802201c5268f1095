"""Keep the most useful models of each fold, and weigh them by greedy selection.

Selection is with replacement (Caruana et al. 2004), on the squared error of the fold's test rows.
Each fold makes its own, so a model of a dropped candidate can take part, and the folds' chance
preferences average out.

A fold's models must be able to stand beside the refitted one. Those of a time series cannot, since
they lack the latest rows; nor can those of a fold that trains on few of the rows.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.utils import get_tags

from rbfsearch.adapters.sklearn.cv_results import Row
from rbfsearch.adapters.sklearn.ensembling.means import MeanClassifier, MeanRegressor, mean_of
from rbfsearch.adapters.sklearn.evaluation import CrossValidation, Job, configured
from rbfsearch.adapters.sklearn.final_step import FinalStep
from rbfsearch.adapters.sklearn.grading import Member
from rbfsearch.adapters.sklearn.rows import Fold, count_rows
from rbfsearch.arrays import Floats
from rbfsearch.space import Params

# Metrics that a lower squared error serves. For others, only a fold's few best models are kept.
_ALIGNED = (
    *("roc_auc", "average_precision", "neg_log_loss", "neg_brier_score"),
    *("r2", "neg_mean_squared_error", "neg_root_mean_squared_error"),
)
_MOST_MEMBERS, _FEW_MEMBERS = 10, 3
_ROUNDS = 12
# Of those, how many go to the best candidate, which was chosen on more rows than one fold's.
_HEAD_START = 3
# The refitted best candidate weighs as much as this many folds. On 12 tasks, 0 and 5 did worse.
_REFIT_WORTH = 2
# The least share of the rows that a member is fitted to. Two folds have half, give or take a few.
_LEAST_SHARE = 0.45


class _Entry(NamedTuple):
    member: Member
    row: int
    n_train: int


class Library:
    """The models that an ensemble may use: `room` bytes, but one at least unless it `refits`."""

    def __init__(self, data: CrossValidation, room: int, *, aligned: bool, refits: bool) -> None:
        self._fewest, self._is_aligned = 0 if refits else 1, aligned
        self._classes, self._room, self._newest = data.setup.grading.classes, room, -1
        self._unusable = _unusable_folds(data.folds, count_rows(data.X) or 0, refits=refits)
        self._folds: dict[int, list[_Entry]] = defaultdict(list)

    def wants(self, job: Job) -> bool:
        """Whether the model of a job may become a member."""
        is_left_out = job.fold in self._unusable and not job.rows.out_of_bag
        return not job.sampled and not is_left_out

    def add(self, job: Job, member: Member) -> None:
        """Take a model, and let the least useful go if there are too many."""
        if math.isnan(member.merit) or not np.isfinite(member.residuals).all():
            return
        entries, self._newest = self._folds[job.fold], job.row
        # A race may fit a candidate again, larger. Only its last form can be the best.
        entries[:] = [
            entry._replace(row=-1) if entry.row == job.row else entry for entry in entries
        ]
        entries.append(_Entry(member, job.row, job.rows.n_train))
        entries.sort(key=lambda entry: -entry.member.merit)
        if len(entries) > (_MOST_MEMBERS if self._is_aligned else _FEW_MEMBERS):
            self._evict(entries)
        folds = self._folds.values()
        while sum(map(_bytes, folds)) > self._room and sum(map(len, folds)) > self._fewest:
            self._evict(max(folds, key=lambda each: (len(each) > 1, _bytes(each))))

    def _evict(self, entries: list[_Entry]) -> None:
        """Drop the worst of the least used, but a fold's best only if it is alone."""
        uses = np.zeros(len(entries))
        if self._is_aligned:  # The newest may be a race's winner, still under way.
            uses += _select(entries, None) + [entry.row == self._newest for entry in entries]
        uses[0] = math.inf
        del entries[len(entries) - 1 - int(np.argmin(uses[::-1]))]

    def ensemble(self, best: Row, refitted: Any) -> MeanClassifier | MeanRegressor:
        """Return the mean of the folds' selections, given the best candidate and its refit."""
        # On a fold that the best has not run, the others may be far worse.
        folds = [entries for fold in best.fits if (entries := self._eligible(fold, best))]
        if not folds and refitted is None:
            folds = [entries for entries in self._folds.values() if entries]
        weights: dict[int, float] = defaultdict(float)
        models = {id(entry.member.model): entry.member.model for each in folds for entry in each}
        for entries in folds:
            for entry, share in zip(entries, _select(entries, best.number), strict=True):
                weights[id(entry.member.model)] += share * entry.n_train
        if refitted is not None:
            models[id(refitted)] = refitted
            sizes = [entries[0].n_train for entries in folds]
            weights[id(refitted)] += _REFIT_WORTH * max(sizes, default=1)
        models = {key: model for key, model in models.items() if weights[key] > 0}
        if not models:
            raise ValueError(
                "ensemble=True found no model with a finite score to average; set refit=True, or "
                "choose a scoring that suits the folds"
            )
        classes = self._classes
        if classes is not None and refitted is not None:
            # A model's classes may be other than the target's, as in semi-supervised learning.
            classes = np.unique(np.concatenate([model.classes_ for model in models.values()]))
        return mean_of(list(models.values()), np.array([weights[k] for k in models]), classes)

    def _eligible(self, fold: int, best: Row) -> list[_Entry]:
        """Return a fold's models; unless the squared error can judge them, none below the best."""
        least = -math.inf if self._is_aligned else best.fits[fold].grade(best.count).merit
        return [entry for entry in self._folds[fold] if entry.member.merit >= least]


def serves_squared_error(scoring: Any, step: FinalStep | None) -> bool:
    """Whether a metric improves with the squared error of the values or the probabilities.

    For accuracy and for an estimator's own ``score``, that is known only of the known estimators.
    Another may have a threshold of its own, or score by another metric.
    """
    if scoring in (None, "accuracy"):
        return step is not None and not step.is_subclass
    return isinstance(scoring, str) and scoring.startswith(_ALIGNED)


def _unusable_folds(folds: list[Fold], n_rows: int, *, refits: bool) -> set[int]:
    """Return the folds whose models are left out. Without a refit, the latest fold stands in."""
    if (latest := _latest_fold(folds, n_rows)) is not None:
        return set(range(len(folds))) - (set() if refits else {latest})
    return {k for k, fold in enumerate(folds) if refits and fold.n_train < _LEAST_SHARE * n_rows}


def _latest_fold(folds: list[Fold], n_rows: int) -> int | None:
    """Return the last fold in time, if each tests on later rows than it trains on."""
    if not isinstance(folds[0].train, np.ndarray):
        return None
    rows = np.arange(n_rows)
    if all(
        rows[fold.train].max(initial=-1) < rows[fold.test].min(initial=n_rows) for fold in folds
    ):
        return int(np.argmax([rows[fold.train].max(initial=-1) for fold in folds]))
    # The rows need not be sorted by time: a later fold trains on an earlier one's test rows, and
    # the earlier never on the later one's.
    for earlier, later in [(-2, -1), (1, 0)] * (len(folds) > 1):
        follows, precedes = (
            np.isin(rows[folds[a].test], rows[folds[b].train]).any()
            for a, b in [(earlier, later), (later, earlier)]
        )
        if follows and not precedes:
            return later % len(folds)
    return None


def _bytes(entries: list[_Entry]) -> int:
    return sum(entry.member.size for entry in entries)


def _select(entries: list[_Entry], best: int | None) -> Floats:
    """Return each entry's share of the rounds, which each add the one that helps most."""
    residuals = np.array([entry.member.residuals for entry in entries])
    gram = residuals @ residuals.T
    counts = np.array([_HEAD_START * (entry.row == best) for entry in entries], dtype=float)
    while counts.sum() < _ROUNDS:
        counts[np.argmin(2 * gram @ counts + gram.diagonal())] += 1
    return counts / _ROUNDS


def check_averageable(estimator: Any, y: Any, classes: Any, candidates: Iterable[Params]) -> None:
    """Raise `ValueError` unless the predictions of an estimator and of some candidates average."""
    reason = None
    if y is None or not (is_classifier(estimator) or is_regressor(estimator)):
        reason = "it is neither a classifier nor a regressor with a target"
    elif get_tags(estimator).input_tags.pairwise:
        reason = "each of its models takes other columns of the precomputed kernel"
    elif is_classifier(estimator):
        if classes is None:
            reason = "the target has not one class per row"
        for params in candidates:
            if not reason and not hasattr(configured(estimator, params), "predict_proba"):
                reason = f"it has no predict_proba{f' with {params}' if params else ''}"
    if reason:
        raise ValueError(
            f"ensemble=True cannot average the predictions of {estimator!r}, since {reason}. Set "
            "ensemble=False, or use an estimator that gives values or class probabilities, such "
            "as one inside CalibratedClassifierCV."
        )
