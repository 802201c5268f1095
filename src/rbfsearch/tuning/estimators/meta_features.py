"""Meta-features: the few facts about a data set by which default spaces are sized."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array
from sklearn.utils.class_weight import compute_sample_weight

from rbfsearch.space import Params
from rbfsearch.tuning.estimators.inputs import EstimatorInput

# Weights beyond this, or its inverse, would put the ends of a range out of a float's reach.
_LARGEST_WEIGHT = 1e100
# Cells that are measured at once, so that wide data is not copied whole.
_BLOCK = 1_000_000
_FEATURE_SCALES = ("variance", "mean_square", "median_variance", "mean_variance", "max_variance")


@dataclass(frozen=True)
class MetaFeatures:
    """Sizes and magnitudes of the data that one estimator is fitted to.

    A magnitude that cannot be measured, as for text, is taken to be that of standardized data.

    Attributes
    ----------
    rows : int
        Rows that every training fold can be trusted to have.
    rows_given : int
        `rows` before any resampling. Only this count decides which parameters a space has.
    weight : float
        The mean weight of a row, by its sample weight and that of its class.
    features : int or None
        Columns, if known.
    variance, mean_square : float
        Of all entries taken together.
    median_variance, mean_variance, max_variance : float
        Of the columns that vary.
    kernel_variance : float
        For a precomputed kernel, the total variance of the features whose products it holds.
    target_std : float
        Standard deviation of a numeric target.
    """

    rows: int
    rows_given: int
    weight: float = 1.0
    features: int | None = None
    variance: float = 1.0
    mean_square: float = 1.0
    median_variance: float = 1.0
    mean_variance: float = 1.0
    max_variance: float = 1.0
    kernel_variance: float = 1.0
    target_std: float = 1.0

    @property
    def total_weight(self) -> float:
        """The sum of the weights of `rows` rows, by which a loss that is a sum grows."""
        return self.rows * self.weight

    @classmethod
    def measure(cls, data: EstimatorInput, params: Params) -> "MetaFeatures":
        """Measure the input of an estimator with `params`. Bad data is left to its own checks."""
        sample, is_kernel = data.subsampled(), params.get("kernel") == "precomputed"
        with np.errstate(all="ignore"):
            return cls(
                max(data.rows, 1),
                data.rows_given,
                _mean_weight(data, params),
                **(_kernel_scale(sample) if is_kernel else _feature_scales(sample.X)),
                **_target_scale(data.y),
            )

    def with_other_guesses(self, data: EstimatorInput) -> "MetaFeatures":
        """Return the meta-features with other guesses at those that could not be measured."""
        unknown = (_FEATURE_SCALES if data.X is None else ()) + ("target_std",) * (data.y is None)
        guesses: dict[str, Any] = dict.fromkeys(unknown, 100.0)
        return replace(self, **guesses)


def _mean_weight(data: EstimatorInput, params: Params) -> float:
    weights: Any = 1.0
    with suppress(TypeError, ValueError):
        if (given := data.fit_params.get("sample_weight")) is not None:
            weights = np.asarray(given, dtype=float).ravel()
    with suppress(TypeError, ValueError):
        if (by_class := params.get("class_weight")) is not None:
            weights = weights * compute_sample_weight(by_class, data.y)
    with suppress(TypeError, ValueError):
        if (positive := params.get("scale_pos_weight")) is not None:  # XGBoost's and LightGBM's
            classes, labels = np.unique(data.y, return_inverse=True)
            if len(classes) == 2:
                weights = weights * np.where(labels.ravel(), float(positive), 1.0)
    mean = float(np.sum(weights) / np.size(weights))
    # Rounded, so that weights which average 1 give the very same space as none.
    return float(f"{mean:.12g}") if 1 / _LARGEST_WEIGHT < mean < _LARGEST_WEIGHT else 1.0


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


def _kernel_scale(data: EstimatorInput) -> dict[str, Any]:
    """The total variance is the mean of the kernel's diagonal less the mean of all its entries."""
    kernel = _as_matrix(data.X)
    if kernel is None:
        return {}
    if kernel.shape[1] == data.n_unsampled:
        kernel = kernel[:, data.sampled_rows]
    variance = float(kernel.diagonal().mean() - kernel.mean())
    return {"kernel_variance": variance} if 0 < variance < np.inf else {}


def _target_scale(y: Any) -> dict[str, Any]:
    matrix = _as_matrix(y)
    if matrix is None:
        return {}
    std = float(np.sqrt(_column_moments(matrix)[1].mean()))
    return {"target_std": std} if 0 < std < np.inf else {}


def _as_matrix(data: Any) -> Any:
    """A dense or sparse matrix of floats, or None if `data` is not numeric."""
    floats = np.float64, np.float32
    try:
        array = check_array(
            data, accept_sparse="csr", dtype=floats, ensure_all_finite=False, ensure_2d=False
        )
    except (TypeError, ValueError):
        return None
    return array.reshape(array.shape[0], -1)


def _column_moments(matrix: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and the variance of each column, leaving out missing values where dense."""
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.astype(np.float64)
        means = np.ravel(matrix.mean(axis=0))
        return means, np.ravel(matrix.multiply(matrix).mean(axis=0)) - means**2
    centers, variances = [], []
    for block in np.array_split(matrix, min(1 + matrix.size // _BLOCK, matrix.shape[1]), axis=1):
        known = np.ma.masked_invalid(block.astype(np.float64), copy=False)
        centers.append(known.mean(axis=0).filled(0.0))
        variances.append(known.var(axis=0).filled(0.0))
    return np.concatenate(centers), np.concatenate(variances)
