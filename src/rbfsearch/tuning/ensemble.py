"""Keep the most useful models of each fold, and weigh them by greedy ensemble selection.

Selection is with replacement (Caruana et al. 2004), on the squared error of the fold's test rows.
Each fold makes its own selection, so a model of a dropped candidate can take part, and the folds'
chance preferences average out. The refitted best candidate is always a member.

A fold's models must be able to stand beside that refit. Those of a time series cannot, since they
lack the latest rows; nor can those of a fold that trains on few of the rows.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.utils import get_tags

from rbfsearch.common.arrays import Floats
from rbfsearch.space import Params
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.data import Data, Fold
from rbfsearch.tuning.estimators.final_step import FinalSteps
from rbfsearch.tuning.estimators.nesting import configured
from rbfsearch.tuning.evaluation.jobs import Job, KeptModel
from rbfsearch.tuning.trial import Trial

# The starts of the names of the metrics that improve as the squared error falls.
_SQUARED_ERROR_METRICS = (
    *("roc_auc", "average_precision", "neg_log_loss", "neg_brier_score"),
    *("r2", "neg_mean_squared_error", "neg_root_mean_squared_error"),
)
# The models that are kept for each fold under such a metric, and under any other.
_MOST_MODELS, _FEW_MODELS = 10, 3
# The rounds of selection, and how many of them go to the best candidate beforehand. That candidate
# was chosen on more rows than one fold has.
_ROUNDS, _ROUNDS_OF_BEST = 12, 3
# The refitted best candidate weighs as much as this many folds. On 12 tasks, 0 and 5 did worse.
_REFIT_WEIGHT = 2
# The least share of the rows that a member is fitted to. Two folds have half, give or take a few.
_LEAST_SHARE = 0.45


class _Entry(NamedTuple):
    """A model in the library. `number` is its candidate's, or None once that has a later model."""

    kept: KeptModel
    number: int | None
    n_train: int


class ModelLibrary:
    """The models that an ensemble may use, within `max_bytes`.

    It raises `ValueError` at once unless the predictions of the `examples` can be averaged.
    """

    def __init__(
        self, config: Config, data: Data, classes: Any, examples: list[Params], max_bytes: int
    ) -> None:
        _check_averageable(config.estimator, data.y, classes, examples)
        self._by_squared_error = _follows_squared_error(config, examples)
        self._unusable = _unusable_folds(data.folds, data.n_rows, refits=config.refit)
        self._max_bytes, self._fewest = max_bytes, 0 if config.refit else 1
        self._folds: dict[int, list[_Entry]] = defaultdict(list)
        self._newest = -1

    def wants(self, fold: Fold) -> bool:
        """Whether a model that is fitted to a fold may become a member."""
        return not fold.sample_size and (fold.out_of_bag or fold.index not in self._unusable)

    def add(self, job: Job, kept: KeptModel) -> None:
        """Take a model, and let the least useful go if there are too many or they are too large."""
        if math.isnan(kept.score) or not np.isfinite(kept.residuals).all():
            return
        entries, self._newest = self._folds[job.fold.index], job.number
        # A race may fit a candidate again, larger. Only the later model can be the best.
        entries[:] = [e._replace(number=None) if e.number == job.number else e for e in entries]
        entries.append(_Entry(kept, job.number, job.fold.n_train))
        entries.sort(key=lambda entry: -entry.kept.score)
        if len(entries) > (_MOST_MODELS if self._by_squared_error else _FEW_MODELS):
            self._evict(entries)
        folds = self._folds.values()
        while sum(map(_bytes, folds)) > self._max_bytes and sum(map(len, folds)) > self._fewest:
            self._evict(max(folds, key=lambda each: (len(each) > 1, _bytes(each))))

    def _evict(self, entries: list[_Entry]) -> None:
        """Drop the worst of the models that selection uses least; a fold's best only if alone."""
        uses = np.zeros(len(entries))
        if self._by_squared_error:
            # The newest model is spared, since it may be that of a race's final trial.
            uses += _shares(entries, -1) + [entry.number == self._newest for entry in entries]
        uses[0] = math.inf
        del entries[len(entries) - 1 - int(np.argmin(uses[::-1]))]

    def select(self, best: Trial, refitted: Any) -> tuple[list[Any], Floats]:
        """Return the members and their weights, given the best trial and its refit, if any."""
        # On a fold that the best trial has not run, all models may be far worse than it.
        folds = [entries for fold in best.outcomes if (entries := self._eligible(fold, best))]
        if not folds and refitted is None:
            folds = [entries for entries in self._folds.values() if entries]
        # By identity, since a forest that was scored out of bag is also the refit.
        models = {id(entry.kept.model): entry.kept.model for each in folds for entry in each}
        weights = dict.fromkeys([*models, id(refitted)], 0.0)
        for entries in folds:
            for entry, share in zip(entries, _shares(entries, best.number), strict=True):
                weights[id(entry.kept.model)] += share * entry.n_train
        if refitted is not None:
            models[id(refitted)] = refitted
            weights[id(refitted)] += _REFIT_WEIGHT * max((e[0].n_train for e in folds), default=1)
        if not (used := [key for key in models if weights[key] > 0]):
            raise ValueError(
                "ensemble=True found no model with a finite score to average; set refit=True, or "
                "choose a scoring that suits the folds"
            )
        totals = np.array([weights[key] for key in used])
        return [models[key] for key in used], totals / totals.sum()

    def _eligible(self, fold: int, best: Trial) -> list[_Entry]:
        """Return a fold's models. Unless the squared error can judge them, none is below `best`."""
        least = -math.inf if self._by_squared_error else best.results[fold].score
        return [entry for entry in self._folds[fold] if entry.kept.score >= least]


def _bytes(entries: list[_Entry]) -> int:
    return sum(entry.kept.extra_bytes for entry in entries)


def _shares(entries: list[_Entry], best_number: int) -> Floats:
    residuals = np.array([entry.kept.residuals for entry in entries])
    return greedy_weights(residuals, [_ROUNDS_OF_BEST * (e.number == best_number) for e in entries])


def greedy_weights(residuals: Floats, first_counts: list[int]) -> Floats:
    """Return each model's share of the rounds. A round adds the model that lowers the error most.

    With R the residuals, one row for each model, and c how often each has been chosen, adding model
    i changes the squared norm of the summed residuals by 2 (R Rᵀ c)ᵢ + (R Rᵀ)ᵢᵢ.
    """
    gram, counts = residuals @ residuals.T, np.array(first_counts, dtype=float)
    while counts.sum() < _ROUNDS:
        counts[np.argmin(2 * gram @ counts + gram.diagonal())] += 1
    return counts / _ROUNDS


def _follows_squared_error(config: Config, examples: list[Params]) -> bool:
    """Whether the metric improves as the squared error of the values or probabilities falls.

    For accuracy and for an estimator's own ``score``, that is known only of the known families.
    Another estimator may have a threshold of its own, or score by another metric.
    """
    if config.scoring in (None, "accuracy"):
        steps = map(FinalSteps(config.estimator).of, examples)
        return all(step is not None and not step.is_from_other_package for step in steps)
    return isinstance(config.scoring, str) and config.scoring.startswith(_SQUARED_ERROR_METRICS)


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


def _check_averageable(estimator: Any, y: Any, classes: Any, candidates: Iterable[Params]) -> None:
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
