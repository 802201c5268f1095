"""Follow the training data through pipelines and meta-estimators, to the estimators inside."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from rbfsearch.common.arrays import Indices
from rbfsearch.space import Params
from rbfsearch.tuning.data import copy_arrays, count_rows, take_metadata, take_rows
from rbfsearch.tuning.estimators.nesting import earlier_steps, inner_predictors, is_sampler, lineage

# Enough rows to measure a scale, and few enough that fitting transformers to them costs little.
_SAMPLE_ROWS = 2000
# Meta-estimators that draw rows by the sample weights, and do not pass the weights on. Bagging does
# so from scikit-learn 1.8.
_DRAW_BY_WEIGHT = {"sklearn.AdaBoostRegressor"}
if tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8):
    _DRAW_BY_WEIGHT.add("sklearn.BaseBagging")


@dataclass(frozen=True)
class EstimatorInput:
    """What an estimator is fitted to.

    Attributes
    ----------
    X, y : array-like or None
        None where unknown. `y` and `fit_params` have all rows, so that rare weights count.
    fit_params : dict
    rows : int
        Rows that every training fold can be trusted to bring here.
    rows_given : int
        `rows` before any resampling.
    sampled_rows : ndarray of int, optional
        The rows that `X` has been cut down to.
    n_unsampled : int, optional
        How many rows `X` had before that.
    why_unknown : str
        Why `X` or `y` is unknown.
    """

    X: Any
    y: Any
    fit_params: Params
    rows: int
    rows_given: int
    sampled_rows: Indices | None = None
    n_unsampled: int | None = None
    why_unknown: str = ""

    def subsampled(self) -> "EstimatorInput":
        """Return the data with few enough rows in `X` to be measured quickly."""
        size = count_rows(self.X) or 0
        if size <= _SAMPLE_ROWS or self.sampled_rows is not None:
            return self
        sampled_rows = np.sort(np.random.default_rng(0).choice(size, _SAMPLE_ROWS, replace=False))
        return replace(
            self, X=take_rows(self.X, sampled_rows), sampled_rows=sampled_rows, n_unsampled=size
        )


def inner_inputs(estimator: Any, data: EstimatorInput) -> Iterator[tuple[str, Any, EstimatorInput]]:
    """Yield the name of each predictor directly inside, itself, and what it is fitted to."""
    for name, inner, fit_params in inner_predictors(estimator, data.fit_params):
        with warnings.catch_warnings(action="ignore"):  # The search's own fits will warn again.
            if isinstance(estimator, Pipeline):
                inner_data = replace(_after_steps(estimator, data), fit_params=fit_params)
            elif isinstance(estimator, TransformedTargetRegressor):
                inner_data = replace(
                    _with_transformed_target(estimator, data), fit_params=fit_params
                )
            else:
                inner_data = data
                if name == "final_estimator":  # of a stack, whose output is this one's input
                    inner_data = _transformed(estimator, data.subsampled(), data.fit_params)
                inner_data = _member_input(estimator, replace(inner_data, fit_params=fit_params))
        yield name, inner, inner_data


def _after_steps(pipeline: Pipeline, data: EstimatorInput) -> EstimatorInput:
    # A sampler's output depends on how many rows each class has, so a sampler gets all rows.
    if not any(map(is_sampler, pipeline.get_params().values())):
        data = data.subsampled()
    for _, step, fit_params in earlier_steps(pipeline, data.fit_params):
        data = (_resampled if is_sampler(step) else _transformed)(step, data, fit_params)
    return data


def _transformed(transformer: Any, data: EstimatorInput, fit_params: Params) -> EstimatorInput:
    """Return the data after a throwaway fit of a transformer."""
    if data.X is None:
        return data
    X, y = data.X, data.y
    if data.sampled_rows is not None:
        fit_params = take_metadata(fit_params, data.sampled_rows, out_of=data.n_unsampled)
        y = take_rows(y, data.sampled_rows)
    try:
        step = clone(transformer)
        X, y, fit_params = copy_arrays((X, y, fit_params))
        if hasattr(step, "fit_transform"):
            return replace(data, X=step.fit_transform(X, y, **fit_params))
        return replace(data, X=step.fit(X, y, **fit_params).transform(X))
    except Exception as error:  # noqa: BLE001 (a real fault is raised again by the search)
        return replace(data, X=None, why_unknown=f"{type(transformer).__name__} raised {error!r}")


def _resampled(sampler: Any, data: EstimatorInput, fit_params: Params) -> EstimatorInput:
    # If the sampler fails, its input is the best guess at its output.
    with suppress(Exception):
        X, y = clone(sampler).fit_resample(
            *copy_arrays((data.X, data.y)), **copy_arrays(fit_params)
        )
        return replace(data, X=X, y=y, rows=data.rows * len(y) // len(data.y))
    return data


def _with_transformed_target(
    regressor: TransformedTargetRegressor, data: EstimatorInput
) -> EstimatorInput:
    transformer = regressor.transformer or FunctionTransformer(regressor.func)
    try:
        columns = np.reshape(np.array(data.y), (len(data.y), -1))
        y = np.asarray(clone(transformer).fit_transform(columns))
        return replace(data, y=y.ravel() if np.ndim(data.y) == 1 else y)
    except Exception as error:  # noqa: BLE001 (as above)
        return replace(data, y=None, why_unknown=f"{type(transformer).__name__} raised {error!r}")


def _member_input(ensemble: Any, data: EstimatorInput) -> EstimatorInput:
    """Return what one member of a meta-estimator gets of the rows and of their weights."""
    rows = data.rows // 2  # Many meta-estimators split or sample the rows again.
    kinds, fit_params = set(lineage(ensemble)), dict(data.fit_params)
    drawn = ensemble.max_samples if "sklearn.BaseBagging" in kinds else None
    if isinstance(drawn, Integral | float):
        rows = min(rows, int(drawn if isinstance(drawn, Integral) else drawn * data.rows))
    if kinds & _DRAW_BY_WEIGHT:
        fit_params.pop("sample_weight", None)
    elif "sklearn.AdaBoostClassifier" in kinds:
        size = count_rows(data.y) or 1
        fit_params["sample_weight"] = np.full(size, 1 / size)  # AdaBoost's weights sum to 1.
    return replace(data, fit_params=fit_params, rows=rows, rows_given=data.rows_given // 2)
