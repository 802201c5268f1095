"""Tell the user, once at the end of a search, what could not be fitted or scored."""

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from rbfsearch.adapters.sklearn.cv_results import CVResults, Side
from rbfsearch.tuning.evaluation.scoring import Scores
from rbfsearch.tuning.notices import warn

_RULE = "-" * 80
_ADVICE = "To stop at the first failure and debug it, set error_score='raise'."


def report_failures(results: CVResults, X: Any) -> None:
    """Warn of each kind of failure, or raise `ValueError` if every fit failed.

    Where scikit-learn's searches have the same message, it opens with their words, so that a
    filter written for them applies.
    """
    _report_fits(results, X)
    columns = list(product(results.metrics.names, results.sides))
    left_out = [
        _describe_fold(results, int(fold), metric, side)
        for metric, side in columns
        for fold in np.flatnonzero((results.ran & ~results.counted(metric, side)).any(axis=0))
    ]
    if left_out:
        warn(
            "No candidate could be scored on some folds, so the means, the ranks and the search "
            "use the other folds alone. Choose a cv or a scoring that suits every fold.\n"
            + "\n".join(left_out)
        )
    errors = [
        scores.reason(metric)
        for metric, side in columns
        for scores in _counted_scores(results, metric, side)
        if scores.errors and metric not in scores.values
    ]
    if errors:
        warn(
            f"Scoring failed. These scores are shown as {results.error_score}, and their "
            f"candidates rank last. {_ADVICE}\n{_tally(errors, 'scores')}"
        )
    for metric, side in columns:
        if not np.isfinite(means := results.moments(metric, side)[0]).all():
            remarks = {scores.remark for scores in _counted_scores(results, metric, side)} - {""}
            opening = f"One or more of the {side} scores are non-finite: {means}"
            warn("\n".join([opening, *sorted(remarks)]))


def _report_fits(results: CVResults, X: Any) -> None:
    fits = results.fits
    errors = [fit.error for fit in fits if fit.error]
    if results.nothing_fitted:
        raise ValueError(
            f"\nAll the {len(fits)} fits failed.\nCheck the estimator, the space and the data. "
            f"{_describe_columns(X)}{_ADVICE}\n{_tally(errors, 'fits')}"
        )
    if errors:
        warn(
            f"\n{len(errors)} fits failed out of a total of {len(fits)}.\nTheir scores are shown "
            f"as {results.error_score}. {_ADVICE}\n{_tally(errors, 'fits')}",
            FitFailedWarning,
        )


def _describe_columns(X: Any) -> str:
    """Name the columns of a pandas or polars frame that hold no numbers."""

    def is_numeric(dtype: Any) -> bool:
        return bool(dtype.is_numeric() if hasattr(dtype, "is_numeric") else dtype.kind in "biuf")

    columns = zip(getattr(X, "columns", ()), getattr(X, "dtypes", ()), strict=False)
    if names := [name for name, dtype in columns if not is_numeric(dtype)]:
        return (
            f"The columns {names} of X are not numbers. If the estimator does not take them, drop "
            "them or encode them, as with a ColumnTransformer and an OrdinalEncoder in a pipeline. "
        )
    return ""


def _describe_fold(results: CVResults, fold: int, metric: str, side: Side) -> str:
    left_out = (results.ran & ~results.counted(metric, side))[:, fold]
    fits = [results.rows[row][fold] for row in np.flatnonzero(left_out)]
    fit = next((each for each in fits if not each.error), fits[0])
    reason = fit.error or getattr(fit, side).reason(metric)
    return f"{_RULE}\nOn fold {fold} (split{fold}_{side}_{metric}):\n{reason}"


def _counted_scores(results: CVResults, metric: str, side: Side) -> list[Scores]:
    counted = np.argwhere(results.counted(metric, side)).tolist()
    return [getattr(results.rows[row][fold], side) for row, fold in counted]


def _tally(errors: Iterable[str], what: str) -> str:
    return "\n".join(
        f"{_RULE}\n{count} {what} failed with the following error:\n{error}"
        for error, count in Counter(errors).items()
    )
