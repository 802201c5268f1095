"""The data of a search and its folds, and how to copy rows out of any container."""

from collections.abc import Mapping, Sized
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.utils import _safe_indexing, get_tags, indexable  # all three are documented

from rbfsearch.space import Params


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows to fit to and the rows to score on.

    Attributes
    ----------
    index : int
        The fold's position among those that a trial is evaluated on.
    train, test : array
        Indices or masks.
    sample_size : int or None
        For a subsample of the rows that the splitter gave, about how many it trains on.
    out_of_bag : bool
        Whether a forest is scored on its training rows, each by the trees that did not see it.
    """

    index: int
    train: Any
    test: Any
    sample_size: int | None = None
    out_of_bag: bool = False

    @classmethod
    def of(cls, index: int, train: Any, test: Any) -> Self:
        """Return a splitter's pair as arrays. Arrays on a device, such as a GPU, stay there."""
        train, test = (rows if _has_device(rows) else _compact(rows) for rows in (train, test))
        return cls(index, train, test)

    @cached_property
    def n_train(self) -> int:
        """The number of rows to fit to."""
        return _count(self.train)

    @cached_property
    def n_test(self) -> int:
        """The number of rows to score on."""
        return _count(self.test)


@dataclass(frozen=True)
class Data:
    """All that a search is fitted to.

    Attributes
    ----------
    X, y : array-like
    folds : list of Fold
    rows_are_exchangeable : bool
        Whether the user's splitter says nothing of the rows' order or groups: it is only a number
        of folds, or it shuffles. Any rows that a model has not seen may then serve to score it.
    fit_params, score_params : dict
        The metadata of the estimator and of the scorer, for all rows.
    """

    X: Any
    y: Any
    folds: list[Fold]
    rows_are_exchangeable: bool
    fit_params: Params
    score_params: Params

    @property
    def n_rows(self) -> int:
        """The number of rows of `X`."""
        return count_rows(self.X) or 0


def most_training_rows(folds: list[Fold]) -> int:
    """Return the training rows of the largest fold."""
    return max(fold.n_train for fold in folds)


def _count(rows: Any) -> int:
    return int(rows.sum() if rows.dtype == bool else rows.shape[0])


def _compact(rows: Any) -> Any:
    """Halve the size of indices, which on data of few columns can outweigh the data."""
    array = np.array(rows)  # A copy, since a splitter may write each split into the same mask.
    is_small = array.dtype.kind == "i" and np.abs(array).max(initial=0) < 2**31
    return array.astype(np.int32) if is_small else array


def _has_device(data: Any) -> bool:
    """Tell the arrays of other libraries that follow the array API."""
    return hasattr(data, "__dlpack__") and hasattr(data, "device") and type(data) is not np.ndarray


def count_rows(data: Any) -> int | None:
    """Return the number of rows, or None for what has none, such as a number or a name."""
    if isinstance(data, str | bytes | Mapping | type):
        return None
    shape = getattr(data, "shape", None)
    if isinstance(shape, tuple) and (not shape or isinstance(shape[0], Integral)):
        return int(shape[0]) if shape else None
    if isinstance(data, Sized):
        return len(data)
    return count_rows(np.asarray(data)) if hasattr(data, "__array__") else None


def classes_of(y: Any) -> Any:
    """Return the sorted classes of a target, or None unless it has one class per row."""
    with suppress(RuntimeError, TypeError, ValueError), np.errstate(all="ignore"):
        if (array := np.asarray(y)).ndim and array.size == len(array):
            return np.unique(array)
    return None


def copy_arrays(data: Any) -> Any:
    """Return data that an estimator may overwrite, as a step with ``copy=False`` does.

    Arrays and frames are copied, also inside lists, tuples and dicts. Other objects, such as
    callbacks, stay the user's own.
    """
    if type(data) in (list, tuple):
        return type(data)(map(copy_arrays, data))
    if type(data) is dict:
        return {key: copy_arrays(value) for key, value in data.items()}
    return deepcopy(data) if isinstance(getattr(data, "shape", None), tuple) else data


def take_rows(data: Any, rows: Any) -> Any:
    """Return a copy of some rows, in the same kind of container. None, for no target, stays."""
    if data is None:
        return None
    if _has_device(data) and get_config()["array_api_dispatch"]:
        # Scikit-learn 1.6 leaves it to the caller to move the indices, and has no public way to.
        from sklearn.utils._array_api import get_namespace

        rows = get_namespace(data)[0].asarray(rows, device=data.device)
    taken = _safe_indexing(indexable(data)[0], rows)
    # The rows of a list are the same objects, and pandas returns a view if all rows are taken.
    may_share = isinstance(taken, list) or count_rows(taken) == count_rows(data)
    return copy_arrays(taken) if may_share else taken


def take_metadata(metadata: Mapping[str, Any], rows: Any, *, out_of: int | None) -> dict[str, Any]:
    """Copy some rows of each value that has as many as the data, and other values whole."""

    def take(value: Any) -> Any:
        is_per_row = out_of and count_rows(value) == out_of
        return take_rows(value, rows) if is_per_row else copy_arrays(value)

    return {name: take(value) for name, value in metadata.items()}


def take_inputs(model: Any, X: Any, rows: Any, *, train: Any) -> Any:
    """Return some rows of `X`; of a precomputed kernel, with the columns of the training rows."""
    if not get_tags(model).input_tags.pairwise:
        return take_rows(X, rows)
    if not hasattr(X, "shape"):
        raise ValueError(
            "Precomputed kernels or affinity matrices have to be passed as arrays or sparse "
            f"matrices, but X is a {type(X).__name__}."
        )
    if X.shape[0] != X.shape[1]:
        raise ValueError(f"X should be a square kernel matrix, but its shape is {X.shape}.")
    return X[np.ix_(rows, train)]
