"""The few facts about a data set by which default spaces are sized."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array


@dataclass(frozen=True)
class Scales:
    """Sizes and magnitudes of the data that one estimator is fitted to.

    What cannot be measured, as for text, is that of standardized data.

    Attributes
    ----------
    rows : int
        Rows that every training fold can be trusted to have.
    features : int or None
        Columns, if known.
    variance, mean_square : float
        Of all entries taken together.
    median_variance, mean_variance, max_variance : float
        Of the columns that vary.
    target_std : float
        Standard deviation of a numeric target.
    """

    rows: int
    features: int | None = None
    variance: float = 1.0
    mean_square: float = 1.0
    median_variance: float = 1.0
    mean_variance: float = 1.0
    max_variance: float = 1.0
    target_std: float = 1.0

    @classmethod
    def measure(cls, X: Any, y: Any, rows: int) -> "Scales":
        """Measure what can be measured; reporting bad data is left to the estimator."""
        with np.errstate(all="ignore"):
            return cls(max(rows, 1), **_feature_scales(X), **_target_scale(y))


def _feature_scales(X: Any) -> dict[str, Any]:
    shape: tuple[int, ...] = getattr(X, "shape", ())
    matrix = _as_matrix(X) if len(shape) != 1 else None
    if matrix is None:
        return {"features": shape[1]} if len(shape) == 2 and shape[1] else {}
    means, variances = _column_moments(matrix)
    varying = variances[variances > np.finfo(float).eps * means**2]
    if not varying.size or not np.isfinite(variances.sum()):
        return {"features": matrix.shape[1]}
    return {
        "features": matrix.shape[1],
        "variance": float(variances.mean() + means.var()),
        "mean_square": float(np.mean(variances + means**2)),
        "median_variance": float(np.median(varying)),
        "mean_variance": float(varying.mean()),
        "max_variance": float(varying.max()),
    }


def _target_scale(y: Any) -> dict[str, Any]:
    matrix = _as_matrix(y)
    if matrix is None:
        return {}
    std = float(np.sqrt(_column_moments(matrix)[1].mean()))
    return {"target_std": std} if 0 < std < np.inf else {}


def _as_matrix(data: Any) -> Any:
    """A dense or sparse matrix of floats, or None if `data` is not numeric."""
    try:
        array = check_array(
            data, accept_sparse="csr", dtype=np.float64, ensure_all_finite=False, ensure_2d=False
        )
    except (TypeError, ValueError):
        return None
    return array.reshape(array.shape[0], -1)


def _column_moments(matrix: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and the variance of each column, leaving out missing values where dense."""
    if not isinstance(matrix, np.ndarray):
        means = np.ravel(matrix.mean(axis=0))
        return means, np.ravel(matrix.multiply(matrix).mean(axis=0)) - means**2
    known = np.ma.masked_invalid(matrix)
    return known.mean(axis=0).filled(0.0), known.var(axis=0).filled(0.0)
