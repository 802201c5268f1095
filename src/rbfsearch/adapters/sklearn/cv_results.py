"""The finished candidates of a search, and their table, `cv_results_`."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.stats import rankdata

from rbfsearch.adapters.sklearn.evaluation import Fit
from rbfsearch.adapters.sklearn.scoring import Metrics
from rbfsearch.arrays import Floats, Mask
from rbfsearch.space import Params

Side = Literal["test", "train"]


def fold_scores(
    fits: Sequence[Fit], metric: str, side: Side = "test", *, failed: float = math.nan
) -> Floats:
    """Return a candidate's score on each fold, and `failed` where its fit or scorer raised."""
    return np.array([getattr(fit, side).values.get(metric, failed) for fit in fits], dtype=float)


def counted_folds(scores: Floats) -> Mask:
    """Mark the folds that candidates are compared on, given scores of shape (candidates, folds).

    A fold on which no candidate has a finite score says nothing about any of them, and is left
    out, unless that would leave none.
    """
    scored = np.asarray(np.isfinite(scores).any(axis=0))
    return scored if scored.any() else ~scored


class CVResults:
    """The candidates that have been fitted to every fold, in order of evaluation.

    Attributes
    ----------
    params : list of dict
    fits : list of list of Fit
        By candidate, then by fold.
    metrics : Metrics
    sides : list of str
        The rows that are scored: "test", and perhaps "train".
    error_score : float
        What the table shows in the place of a failure.
    """

    def __init__(self, metrics: Metrics, *, scores_train: bool, error_score: float | str) -> None:
        self.params: list[Params] = []
        self.fits: list[list[Fit]] = []
        self.metrics = metrics
        self.sides: list[Side] = ["test", "train"] if scores_train else ["test"]
        self.error_score = math.nan if isinstance(error_score, str) else error_score

    def __len__(self) -> int:
        return len(self.fits)

    def add(self, params: Params, fits: list[Fit]) -> None:
        """Add a candidate with its fit to each fold."""
        self.params.append(params)
        self.fits.append(fits)

    @property
    def nothing_fitted(self) -> bool:
        """Whether every fit raised."""
        return all(fit.error for fits in self.fits for fit in fits)

    def scores(self, metric: str, side: Side = "test", *, failed: float = math.nan) -> Floats:
        """Return the scores, of shape (candidates, folds)."""
        return np.array([fold_scores(fits, metric, side, failed=failed) for fits in self.fits])

    def counted(self, metric: str, side: Side) -> Mask:
        """Mark the folds that a metric's means are taken over."""
        return counted_folds(self.scores(metric, side))

    def means(self, metric: str, side: Side) -> Floats:
        """Return each candidate's mean as the table shows it, with `error_score` for failures."""
        shown = self.scores(metric, side, failed=self.error_score)
        with np.errstate(all="ignore"):
            return np.asarray(shown[:, self.counted(metric, side)].mean(axis=1))

    def table(self) -> dict[str, Any]:
        """Return the columns that scikit-learn's searches have, in their order."""
        table: dict[str, Any] = {}
        for stage in ("fit", "score"):
            seconds = [[getattr(fit, f"{stage}_seconds") for fit in fits] for fits in self.fits]
            table[f"mean_{stage}_time"] = np.mean(seconds, axis=1)
            table[f"std_{stage}_time"] = np.std(seconds, axis=1)
        for name in dict.fromkeys(name for params in self.params for name in params):
            table[f"param_{name}"] = _param_column(name, self.params)
        table["params"] = list(self.params)
        for metric in self.metrics.names:
            for side in self.sides:
                table |= self._score_columns(metric, side)
        return table

    def _score_columns(self, metric: str, side: Side) -> dict[str, Any]:
        shown = self.scores(metric, side, failed=self.error_score)
        counted, means = self.counted(metric, side), self.means(metric, side)
        name = f"{side}_{metric}"
        columns = {f"split{fold}_{name}": column for fold, column in enumerate(shown.T)}
        columns[f"mean_{name}"] = means
        with np.errstate(all="ignore"):
            columns[f"std_{name}"] = shown[:, counted].std(axis=1)
        if side == "test":
            failed = np.isnan(self.scores(metric)[:, counted]).any(axis=1) | np.isnan(means)
            columns[f"rank_{name}"] = _ranks(means, failed)
        return columns


def _ranks(means: Floats, failed: Mask) -> Any:
    """Rank from the highest mean, with failures last however good their `error_score` looks."""
    places = rankdata(np.where(np.isnan(means), np.inf, -means), method="min")
    return rankdata(places + len(means) * failed, method="min").astype(np.int32)


def _param_column(name: str, candidates: list[Params]) -> Any:
    """Return a parameter's values, masked where a candidate lacks it, and typed if numbers."""
    values = {row: params[name] for row, params in enumerate(candidates) if name in params}
    numeric = all(map(_is_number, values.values()))
    cells = np.zeros(len(candidates), np.array([*values.values()]).dtype if numeric else object)
    for row, value in values.items():
        cells[row] = value
    return np.ma.MaskedArray(cells, mask=[name not in params for params in candidates])


def _is_number(value: Any) -> bool:
    if isinstance(value, np.generic):
        return value.dtype.kind in "biufc"  # by its class, a timedelta64 is an integer too
    return type(value) in (bool, int, float, complex)
