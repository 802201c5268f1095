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

from rbfsearch.adapters.sklearn.nesting import earlier_steps, inner_predictors, is_sampler, lineage
from rbfsearch.adapters.sklearn.rows import copy_arrays, count_rows, take_metadata, take_rows
from rbfsearch.arrays import Indices
from rbfsearch.space import Params

# Enough to measure a scale, and few enough to fit a pipeline's transformers to at no real cost.
_SAMPLE_ROWS = 2000
# These draw rows by the weights, and do not pass them on. Bagging does so from scikit-learn 1.8.
_DRAW_BY_WEIGHT = {"sklearn.AdaBoostRegressor"}
if tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8):
    _DRAW_BY_WEIGHT.add("sklearn.BaseBagging")


@dataclass(frozen=True)
class Feed:
    """What an estimator is fitted to.

    Attributes
    ----------
    X, y : array-like or None
        None where unknown. `y` and `fit_params` have all rows, so that rare weights count.
    fit_params : dict
    rows : int
        Rows that every training fold can be trusted to bring here.
    rows_given : int
        The same, if nothing resampled them.
    picked : ndarray of int, optional
        The rows that `X` has been cut down to.
    picked_from : int, optional
        How many it had.
    obstacle : str
        Why `X` or `y` is unknown.
    """

    X: Any
    y: Any
    fit_params: Params
    rows: int
    rows_given: int
    picked: Indices | None = None
    picked_from: int | None = None
    obstacle: str = ""

    def thinned(self) -> "Feed":
        """Return the feed with few enough rows in `X` to be measured quickly."""
        size = count_rows(self.X) or 0
        if size <= _SAMPLE_ROWS or self.picked is not None:
            return self
        picked = np.sort(np.random.default_rng(0).choice(size, _SAMPLE_ROWS, replace=False))
        return replace(self, X=take_rows(self.X, picked), picked=picked, picked_from=size)


def inner_feeds(estimator: Any, feed: Feed) -> Iterator[tuple[str, Any, Feed]]:
    """Yield the name of each predictor directly inside, itself, and what it is fitted to."""
    for name, inner, fit_params in inner_predictors(estimator, feed.fit_params):
        with warnings.catch_warnings(action="ignore"):  # the search's own fits will repeat them
            if isinstance(estimator, Pipeline):
                fed = replace(_after_steps(estimator, feed), fit_params=fit_params)
            elif isinstance(estimator, TransformedTargetRegressor):
                fed = replace(_with_transformed_target(estimator, feed), fit_params=fit_params)
            else:
                fed = feed
                if name == "final_estimator":  # of a stack, whose output is this one's input
                    fed = _transformed(estimator, feed.thinned(), feed.fit_params)
                fed = _shared_out(estimator, replace(fed, fit_params=fit_params))
        yield name, inner, fed


def _after_steps(pipeline: Pipeline, feed: Feed) -> Feed:
    # What a sampler returns depends on how many rows each class has, so it is shown them all.
    if not any(map(is_sampler, pipeline.get_params().values())):
        feed = feed.thinned()
    for _, step, fit_params in earlier_steps(pipeline, feed.fit_params):
        feed = (_resampled if is_sampler(step) else _transformed)(step, feed, fit_params)
    return feed


def _transformed(transformer: Any, feed: Feed, fit_params: Params) -> Feed:
    """Return the feed after a throwaway fit of a transformer."""
    if feed.X is None:
        return feed
    X, y = feed.X, feed.y
    if feed.picked is not None:
        fit_params = take_metadata(fit_params, feed.picked, out_of=feed.picked_from)
        y = take_rows(y, feed.picked)
    try:
        step = clone(transformer)
        X, y, fit_params = copy_arrays((X, y, fit_params))
        if hasattr(step, "fit_transform"):
            return replace(feed, X=step.fit_transform(X, y, **fit_params))
        return replace(feed, X=step.fit(X, y, **fit_params).transform(X))
    except Exception as error:  # noqa: BLE001 (a real fault is raised again by the search)
        return replace(feed, X=None, obstacle=f"{type(transformer).__name__} raised {error!r}")


def _resampled(sampler: Any, feed: Feed, fit_params: Params) -> Feed:
    # If it fails, the rows that it was given are the best guess at those that it would return.
    with suppress(Exception):
        X, y = clone(sampler).fit_resample(
            *copy_arrays((feed.X, feed.y)), **copy_arrays(fit_params)
        )
        return replace(feed, X=X, y=y, rows=feed.rows * len(y) // len(feed.y))
    return feed


def _with_transformed_target(regressor: TransformedTargetRegressor, feed: Feed) -> Feed:
    transformer = regressor.transformer or FunctionTransformer(regressor.func)
    try:
        columns = np.reshape(np.array(feed.y), (len(feed.y), -1))
        y = np.asarray(clone(transformer).fit_transform(columns))
        return replace(feed, y=y.ravel() if np.ndim(feed.y) == 1 else y)
    except Exception as error:  # noqa: BLE001 (as above)
        return replace(feed, y=None, obstacle=f"{type(transformer).__name__} raised {error!r}")


def _shared_out(ensemble: Any, feed: Feed) -> Feed:
    """Return what one member of a meta-estimator gets of the rows and of their weights."""
    rows = feed.rows // 2  # many split or sample the rows again
    kinds, fit_params = set(lineage(ensemble)), dict(feed.fit_params)
    drawn = ensemble.max_samples if "sklearn.BaseBagging" in kinds else None
    if isinstance(drawn, Integral | float):
        rows = min(rows, int(drawn if isinstance(drawn, Integral) else drawn * feed.rows))
    if kinds & _DRAW_BY_WEIGHT:
        fit_params.pop("sample_weight", None)
    elif "sklearn.AdaBoostClassifier" in kinds:
        size = count_rows(feed.y) or 1
        fit_params["sample_weight"] = np.full(size, 1 / size)  # its weights sum to 1
    return replace(feed, fit_params=fit_params, rows=rows, rows_given=feed.rows_given // 2)
