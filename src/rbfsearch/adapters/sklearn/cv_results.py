"""The table of a search's trials, `cv_results_`."""

import math
from typing import Any, Literal

import numpy as np
from scipy.stats import rankdata

from rbfsearch.adapters.sklearn.metrics import Metrics
from rbfsearch.common.arrays import Floats, Mask
from rbfsearch.space import Params
from rbfsearch.tuning import Trial
from rbfsearch.tuning.data import most_training_rows
from rbfsearch.tuning.evaluation.jobs import FoldResult
from rbfsearch.tuning.trial import counted_folds

# The rows that a score is taken on, as the names of `FoldResult`'s fields.
Side = Literal["test", "train"]
_ALL_FOLDS = "all folds"


class CVResults:
    """The results of a search's trials, by metric, side and fold.

    Attributes
    ----------
    metrics : Metrics
    sides : list of str
        "test", and perhaps "train".
    error_score : float
        What the table shows in the place of a failure.
    rows : list of dict
        For each trial, its `FoldResult` by fold.
    """

    def __init__(
        self, metrics: Metrics, n_folds: int, scores_train: bool, error_score: float | str
    ) -> None:
        self.metrics, self.n_folds = metrics, n_folds
        self.sides: list[Side] = ["test", "train"] if scores_train else ["test"]
        self.error_score = math.nan if isinstance(error_score, str) else error_score
        self.fill([])

    def fill(self, trials: list[Trial]) -> None:
        """Take the trials of a search that has ended."""
        self._trials, self.rows = trials, [trial.results for trial in trials]

    @property
    def fits(self) -> list[FoldResult]:
        """The results of all trials on all their folds."""
        return [result for row in self.rows for result in row.values()]

    @property
    def nothing_fitted(self) -> bool:
        """Whether every fit raised."""
        return all(result.error for result in self.fits)

    @property
    def ran(self) -> Mask:
        """Which trials were fitted to which folds."""
        return np.array([[fold in row for fold in range(self.n_folds)] for row in self.rows])

    def scores(self, metric: str, side: Side = "test", *, failed: float = math.nan) -> Floats:
        """Return shape (trials, folds): `failed` where a fit or scorer raised, NaN if not run."""
        scores = np.full((len(self.rows), self.n_folds), math.nan)
        for index, row in enumerate(self.rows):
            for fold, result in row.items():
                scores[index, fold] = getattr(result, side).values.get(metric, failed)
        return scores

    def counted(self, metric: str, side: Side) -> Mask:
        """Mark the scores that a metric's means are taken over."""
        scores, counted = self.scores(metric, side), self.ran
        # Subsamples number their folds anew, so they say nothing of the splitter's folds.
        is_subsampled = np.array([trial.is_subsampled for trial in self._trials])
        for group in (is_subsampled, ~is_subsampled):
            counted[group] &= counted_folds(scores[group])
        return counted

    def moments(self, metric: str, side: Side) -> tuple[Floats, Floats]:
        """Return each trial's mean and standard deviation, with `error_score` for failures."""
        shown = self.scores(metric, side, failed=self.error_score)
        counted = self.counted(metric, side)
        counted[~counted.any(axis=1)] = True
        with np.errstate(all="ignore"):
            return shown.mean(axis=1, where=counted), shown.std(axis=1, where=counted)

    def table(self, *, race: bool) -> dict[str, Any]:
        """Return the columns that scikit-learn's searches have, in their order."""
        table: dict[str, Any] = {}
        fitting = [[result.fit_seconds for result in row.values()] for row in self.rows]
        scoring = [[result.score_seconds for result in row.values()] for row in self.rows]
        for stage, seconds in [("fit", fitting), ("score", scoring)]:
            table[f"mean_{stage}_time"] = np.array([np.mean(each) for each in seconds])
            table[f"std_{stage}_time"] = np.array([np.std(each) for each in seconds])
        candidates = [trial.params for trial in self._trials]
        for name in dict.fromkeys(name for params in candidates for name in params):
            table[f"param_{name}"] = _param_column(name, candidates)
        table["params"] = candidates
        for metric in self.metrics.names:
            for side in self.sides:
                table |= self._score_columns(metric, side)
        if race:
            table["scored_on"] = np.array(list(map(_scored_on, self._trials)), dtype=object)
        return table

    def _score_columns(self, metric: str, side: Side) -> dict[str, Any]:
        shown = self.scores(metric, side, failed=self.error_score)
        # A score on a subsample, or out of bag, is not that of any of the splitter's folds.
        shown[[trial.is_subsampled or trial.is_out_of_bag for trial in self._trials]] = math.nan
        name = f"{side}_{metric}"
        columns = {f"split{fold}_{name}": column for fold, column in enumerate(shown.T)}
        means, deviations = self.moments(metric, side)
        columns |= {f"mean_{name}": means, f"std_{name}": deviations}
        if side == "test":
            columns[f"rank_{name}"] = self._ranks(metric, means)
        return columns

    def _ranks(self, metric: str, means: Floats) -> Any:
        """Rank as the race did, or else by the mean, with the trials that have all folds first.

        Failures come last, however good `error_score` looks, but a race's winner stays first.
        """
        lacking = np.isnan(self.scores(metric)) & self.counted(metric, "test")
        tiers = 2 * (lacking.any(axis=1) | np.isnan(means))
        if metric == self.metrics.target and self._trials[0].rank is not None:
            places = np.array([trial.rank for trial in self._trials])
            tiers[places == 1] = 0
        else:
            places = rankdata(np.where(np.isnan(means), np.inf, -means), method="min")
            tiers += [_scored_on(trial) != _ALL_FOLDS for trial in self._trials]
        return rankdata(places + len(means) * tiers, method="min").astype(np.int32)


def _scored_on(trial: Trial) -> str:
    rows, done = most_training_rows(trial.folds), len(trial.outcomes)
    if trial.is_out_of_bag:
        return f"out of bag, {rows} rows" if trial.is_subsampled else "out of bag"
    if trial.is_subsampled:
        return f"{rows} rows of {done} fold{'s' * (done > 1)}"
    return f"{done} of {len(trial.folds)} folds" if trial.missing_folds else _ALL_FOLDS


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
