"""What is sent to a worker, and what comes back."""

import math
from dataclasses import dataclass, field
from typing import Any

from rbfsearch.common.arrays import Floats
from rbfsearch.tuning.candidates import Candidate
from rbfsearch.tuning.data import Fold
from rbfsearch.tuning.evaluation.scoring import Scores


@dataclass(frozen=True)
class Job:
    """One fit of one candidate to one fold.

    Attributes
    ----------
    number : int
        The candidate's position in the search.
    candidate : Candidate
    fold : Fold
    n_estimators_name : str or None
        The parameter that `counts` are values of, if a race chooses the rounds or the trees.
    counts : tuple of int
        The numbers of rounds or trees to score the model at, largest first. The candidate has the
        first. The single count 0 stands for a model that is scored as it is.
    patience : int or None
        Scoring stops once this many counts in a row are worse than a larger one.
    measures_size : bool
        Whether to measure the bytes of the model.
    keeps_model : bool
        Whether the fitted model comes back.
    is_refit : bool
        Whether this fit, to all rows, also serves as the refit. It then runs in this process.
    """

    number: int
    candidate: Candidate
    fold: Fold
    n_estimators_name: str | None = None
    counts: tuple[int, ...] = (0,)
    patience: int | None = None
    measures_size: bool = False
    keeps_model: bool = False
    is_refit: bool = False


@dataclass(frozen=True)
class FoldResult:
    """How one candidate did on one fold, at one of the job's counts.

    Attributes
    ----------
    fit_seconds, score_seconds : float
    test, train : Scores
        Empty if the fit raised. `train` is also empty unless the training rows are scored.
    score : float
        The test score in the metric that is maximized. NaN is a failure.
    error : str or None
        The traceback, if the fit raised.
    """

    fit_seconds: float
    score_seconds: float = 0.0
    test: Scores = field(default_factory=Scores)
    train: Scores = field(default_factory=Scores)
    score: float = math.nan
    error: str | None = None


@dataclass(frozen=True)
class KeptModel:
    """A fitted model that came back from a job, for an ensemble or as the refit.

    Attributes
    ----------
    model : estimator object
        It takes the user's rows, and has the job's best count.
    residuals : ndarray
        Its errors on the fold's test rows, times the square roots of the weights, flattened.
    score : float
    extra_bytes : int
        The memory that keeping it takes; 0 for the refit, which is kept in any case.
    """

    model: Any
    residuals: Floats
    score: float
    extra_bytes: int


@dataclass(frozen=True)
class Outcome:
    """All that a job gives.

    Attributes
    ----------
    results : dict
        A `FoldResult` for each count that was scored, largest first; for every count if the fit
        raised.
    seconds : float
        Of the whole job.
    model_bytes : int
        The size of the model, if the job asked for it.
    """

    results: dict[int, FoldResult]
    seconds: float
    model_bytes: int = 0

    @property
    def largest(self) -> FoldResult:
        """The result of the model as it was fitted, with all its rounds."""
        return next(iter(self.results.values()))
