"""The finished candidates of a search, and their table, `cv_results_`."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.stats import rankdata

from rbfsearch.adapters.sklearn.evaluation import Fit
from rbfsearch.adapters.sklearn.scoring import Metrics, Scores
from rbfsearch.arrays import Floats, Mask
from rbfsearch.space import Params

Side = Literal["test", "train"]
ALL_FOLDS = "all folds"


@dataclass(frozen=True)
class Row:
    """One candidate.

    Attributes
    ----------
    number : int
        The row of its jobs.
    params : dict
    fits : dict
        By fold, for those that it was fitted to.
    count : int
        The rounds or trees at which those were graded.
    scored_on : str
    on_folds : bool
        Whether each fit was to the fold's own rows, so that its score is a split's.
    place : int or None
        Its rank in a race.
    """

    number: int
    params: Params
    fits: dict[int, Fit]
    count: int = 0
    scored_on: str = ALL_FOLDS
    on_folds: bool = True
    place: int | None = None

    def on(self, fold: int, side: Side) -> Scores:
        """Return the scores on a fold that it was fitted to."""
        grade = self.fits[fold].grade(self.count)
        return grade.test if side == "test" else grade.train

    def scores(
        self, metric: str, n_folds: int, side: Side = "test", *, failed: float = math.nan
    ) -> Floats:
        """Return the score on each fold: `failed` where its fit or scorer raised, NaN if none."""
        scores = np.full(n_folds, math.nan)
        for fold in self.fits:
            scores[fold] = self.on(fold, side).values.get(metric, failed)
        return scores


def counted_folds(scores: Floats) -> Mask:
    """Mark the folds that candidates are compared on, given scores of shape (candidates, folds).

    A fold on which no candidate has a finite score says nothing about any of them, and is left
    out, unless that would leave none.
    """
    scored = np.asarray(np.isfinite(scores).any(axis=0))
    return scored if scored.any() else ~scored


class CVResults:
    """The finished candidates, in order of evaluation.

    Attributes
    ----------
    rows : list of Row
    metrics : Metrics
    sides : list of str
        The rows that are scored: "test", and perhaps "train".
    error_score : float
        What the table shows in the place of a failure.
    """

    def __init__(
        self, metrics: Metrics, n_folds: int, *, scores_train: bool, error_score: float | str
    ) -> None:
        self.rows: list[Row] = []
        self.metrics, self.n_folds = metrics, n_folds
        self.sides: list[Side] = ["test", "train"] if scores_train else ["test"]
        self.error_score = math.nan if isinstance(error_score, str) else error_score

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, row: Row) -> None:
        """Add a candidate."""
        self.rows.append(row)

    @property
    def fits(self) -> list[Fit]:
        """Those of all candidates."""
        return [fit for row in self.rows for fit in row.fits.values()]

    @property
    def nothing_fitted(self) -> bool:
        """Whether every fit raised."""
        return all(fit.error for fit in self.fits)

    @property
    def ran(self) -> Mask:
        """Which candidates were fitted to which folds."""
        return np.array([[fold in row.fits for fold in range(self.n_folds)] for row in self.rows])

    def scores(self, metric: str, side: Side = "test", *, failed: float = math.nan) -> Floats:
        """Return the scores, of shape (candidates, folds)."""
        return np.array([r.scores(metric, self.n_folds, side, failed=failed) for r in self.rows])

    def counted(self, metric: str, side: Side) -> Mask:
        """Mark the scores that a metric's means are taken over."""
        return self.ran & counted_folds(self.scores(metric, side))

    def moments(self, metric: str, side: Side) -> tuple[Floats, Floats]:
        """Return each candidate's mean and standard deviation, with `error_score` for failures."""
        shown = self.scores(metric, side, failed=self.error_score)
        counted = self.counted(metric, side)
        counted[~counted.any(axis=1)] = True
        with np.errstate(all="ignore"):
            return shown.mean(axis=1, where=counted), shown.std(axis=1, where=counted)

    def table(self, *, race: bool) -> dict[str, Any]:
        """Return the columns that scikit-learn's searches have, in their order."""
        table: dict[str, Any] = {}
        fitting = [[fit.fit_seconds for fit in row.fits.values()] for row in self.rows]
        scoring = [[fit.grade(row.count).seconds for fit in row.fits.values()] for row in self.rows]
        for stage, seconds in [("fit", fitting), ("score", scoring)]:
            table[f"mean_{stage}_time"] = np.array([np.mean(each) for each in seconds])
            table[f"std_{stage}_time"] = np.array([np.std(each) for each in seconds])
        candidates = [row.params for row in self.rows]
        for name in dict.fromkeys(name for params in candidates for name in params):
            table[f"param_{name}"] = _param_column(name, candidates)
        table["params"] = candidates
        for metric in self.metrics.names:
            for side in self.sides:
                table |= self._score_columns(metric, side)
        if race:
            table["scored_on"] = np.array([row.scored_on for row in self.rows], dtype=object)
        return table

    def _score_columns(self, metric: str, side: Side) -> dict[str, Any]:
        shown = self.scores(metric, side, failed=self.error_score)
        shown[[not row.on_folds for row in self.rows]] = math.nan
        name = f"{side}_{metric}"
        columns = {f"split{fold}_{name}": column for fold, column in enumerate(shown.T)}
        means, deviations = self.moments(metric, side)
        columns |= {f"mean_{name}": means, f"std_{name}": deviations}
        if side == "test":
            columns[f"rank_{name}"] = self._ranks(metric, means)
        return columns

    def _ranks(self, metric: str, means: Floats) -> Any:
        """Rank from the highest mean, with failures last however good `error_score` looks."""
        lacking = np.isnan(self.scores(metric)) & self.counted(metric, "test")
        tiers = 2 * (lacking.any(axis=1) | np.isnan(means))
        if metric == self.metrics.target and self.rows[0].place is not None:
            places = np.array([row.place for row in self.rows])
            tiers[places == 1] = 0
        else:
            places = rankdata(np.where(np.isnan(means), np.inf, -means), method="min")
            tiers += [row.scored_on != ALL_FOLDS for row in self.rows]
        return rankdata(places + len(means) * tiers, method="min").astype(np.int32)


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
