"""Cross-validate candidates a batch at a time, with the results of one large batch.

`BaseSearchCV` expects all candidates at once. Called batch by batch, it would split the data
anew each time, abort on a batch in which every fit fails, and repeat its warnings.
"""

import re
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

# One candidate's outcome on one fold, as scikit-learn records it.
Fit = dict[str, Any]

_ALL_FAILED = re.compile(r"\s*All the \d+ fits failed")
_SOME_FAILED = r"\s*\d+ fits failed out of a total"
_FAILURE = re.compile(r"^-{80}\n(\d+) fits failed with the following error:\n", re.MULTILINE)


@dataclass(frozen=True)
class Folds:
    """A splitter that repeats splits drawn once."""

    splits: list[tuple[Any, Any]]

    @property
    def fewest_rows(self) -> int:
        """The size of the smallest training set, whether given by indices or by a mask."""
        trains = (np.asarray(train) for train, _ in self.splits)
        return min(int(train.sum()) if train.dtype == bool else train.size for train in trains)

    def split(self, *args: Any, **kwargs: Any) -> Iterator[tuple[Any, Any]]:
        """Yield the same train and test indices whatever is passed."""
        return iter(self.splits)


class Evaluations:
    """Every candidate evaluated so far, and its fits.

    Parameters
    ----------
    evaluate_candidates : callable
        What `BaseSearchCV` hands to `_run_search`. It must return its fits unformatted.
    folds : Folds
        The splits that every candidate sees.
    error_score, return_train_score
        The search's arguments.

    Attributes
    ----------
    candidates : list of dict
    fits : list of dict
        Ordered by candidate, then by fold.
    results : dict
        The object that `BaseSearchCV` will publish as `cv_results_`.
    """

    def __init__(
        self,
        evaluate_candidates: Callable[..., dict[str, Any]],
        folds: Folds,
        *,
        error_score: Any,
        return_train_score: bool,
    ) -> None:
        self._evaluate_candidates = evaluate_candidates
        self._folds = folds
        self._error_score = error_score
        self._score_keys = (
            ["test_scores", "train_scores"] if return_train_score else ["test_scores"]
        )
        self.n_splits = len(folds.splits)
        self.candidates: list[dict[str, Any]] = []
        self.fits: list[Fit] = []
        self.results: dict[str, Any] = {}

    def add(self, batch: list[dict[str, Any]], **options: Any) -> list[list[Fit]]:
        """Evaluate a batch and return the fits of each of its candidates."""
        n_fits = len(batch) * self.n_splits
        start = time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _SOME_FAILED, FitFailedWarning)
                self.results = self._evaluate_candidates(batch, cv=self._folds, **options)
            fits = self.results["fits"][-n_fits:]
        except ValueError as error:
            if self._error_score == "raise" or not _ALL_FAILED.match(str(error)):
                raise
            seconds = (time.perf_counter() - start) / n_fits
            fits = [self._failed_fit(trace, seconds) for trace in _tracebacks(str(error), n_fits)]
        self.candidates += batch
        self.fits += fits
        return [fits[first : first + self.n_splits] for first in range(0, n_fits, self.n_splits)]

    def spread_error_scores(self) -> None:
        """Give a failure its score under every metric, which a callable reveals only by scoring."""
        scores = (fit["test_scores"] for fit in self.fits)
        metrics = next((score for score in scores if isinstance(score, dict)), None)
        if metrics is None:
            return
        for fit in self.fits:
            for key in self._score_keys:
                if not isinstance(fit[key], dict):
                    fit[key] = dict.fromkeys(metrics, fit[key])

    def _failed_fit(self, traceback: str, seconds: float) -> Fit:
        return {
            "fit_error": traceback,
            **dict.fromkeys(self._score_keys, self._error_score),
            "n_test_samples": 0,
            "fit_time": seconds,
            "score_time": 0.0,
        }


def mean_score(fits: list[Fit], choose_metric: Callable[[list[str]], str]) -> float:
    """A candidate's mean score, or NaN if a fit failed, whatever `error_score` is."""
    if any(fit["fit_error"] is not None for fit in fits):
        return np.nan
    scores = [fit["test_scores"] for fit in fits]
    with np.errstate(invalid="ignore"):
        mean = np.mean([s[choose_metric(list(s))] if isinstance(s, dict) else s for s in scores])
    return float(mean) if np.isfinite(mean) else np.nan


def _tracebacks(message: str, n_fits: int) -> list[str]:
    """Recover each fit's traceback from the summary, which is all that scikit-learn keeps."""
    _, *found = _FAILURE.split(message)
    pairs = zip(found[::2], found[1::2], strict=True)
    traces = [trace.rstrip() + "\n" for count, trace in pairs for _ in range(int(count))]
    return traces if len(traces) == n_fits else [message] * n_fits
