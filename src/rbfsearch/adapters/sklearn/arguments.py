"""Read the arguments of a search, and those of its `fit`, into the terms of `rbfsearch.tuning`."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from rbfsearch.adapters.sklearn.metrics import Metrics
from rbfsearch.related import snapshots
from rbfsearch.space import Fidelity, Integer, Params, Real, Variable, as_variable
from rbfsearch.tuning import Config, Data, Fold
from rbfsearch.tuning.data import count_rows
from rbfsearch.tuning.estimators.nesting import lineage
from rbfsearch.tuning.notices import warn

# The splitters that keep no rows apart for their order or their group, provided that they shuffle.
_RANDOM_SPLITTERS = {
    *("sklearn.KFold", "sklearn.StratifiedKFold", "sklearn.RepeatedKFold"),
    *("sklearn.RepeatedStratifiedKFold", "sklearn.ShuffleSplit", "sklearn.StratifiedShuffleSplit"),
}


def read_config(search: Any, metrics: Metrics) -> Config:
    """Return the options of an `RBFSearchCV`, whose types scikit-learn has already checked."""
    if search.n_iter is None and search.timeout in (None, math.inf):
        raise ValueError(
            f"n_iter=None runs until the time is up, but timeout={search.timeout}; give a number "
            "of seconds, or of candidates"
        )
    branches = None
    if search.param_distributions is not None:
        branches = [
            {name: _read_variable(name, spec) for name, spec in space.items()}
            for space in _read_spaces(search.param_distributions)
        ]
    return Config(
        estimator=search.estimator,
        branches=branches,
        initial_params=_read_starts(search.initial_params, search.n_iter, untuned=not branches),
        related=snapshots(search.related),
        n_iter=search.n_iter,
        timeout=math.inf if search.timeout is None else search.timeout,
        scoring=search.scoring,
        target=metrics.requested,
        best_by_target=metrics.best_by_target,
        refit=bool(search.refit),
        race=bool(search.race),
        ensemble=bool(search.ensemble),
        scores_train=search.return_train_score,
        raises=search.error_score == "raise",
        strategy=search.strategy,
        seed=search.random_state,
        batch_size=None if search.batch_size == "auto" else search.batch_size,
        n_jobs=search.n_jobs,
        pre_dispatch=search.pre_dispatch,
        clock=search._clock,
        spare_bytes=search._spare_bytes,
    )


def read_data(search: Any, X: Any, y: Any, params: Params) -> Data:
    """Return the arguments of `fit`, with the metadata routed and the folds drawn."""
    # The base class knows where its version sends metadata, with routing and without.
    routed, cv = search._get_routed_params_for_fit(params), search.cv
    fit_params = dict(routed.estimator.fit)
    _check_query_groups(fit_params, count_rows(X))
    splitter = check_cv(cv, y, classifier=is_classifier(search.estimator))
    search._checked_cv_orig = splitter  # Scikit-learn's own searches leave it there.
    splits = splitter.split(X, y, **routed.splitter.split)
    if not (folds := [Fold.of(index, *split) for index, split in enumerate(splits)]):
        raise ValueError("cv gave no splits. A generator serves one fit; pass a list of splits.")
    shuffles = lineage(cv)[0] in _RANDOM_SPLITTERS and getattr(cv, "shuffle", True)
    is_exchangeable = cv is None or isinstance(cv, Integral) or shuffles
    return Data(X, y, folds, is_exchangeable, fit_params, dict(routed.scorer.score))


def _read_starts(initial_params: Any, n_iter: int | None, *, untuned: bool) -> list[Params]:
    """Return the user's first candidates, and then the `untuned` one if they lack it."""
    starts = [initial_params] if isinstance(initial_params, Mapping) else list(initial_params or [])
    for start in starts:
        if not isinstance(start, Mapping):
            raise TypeError(f"initial_params holds {start!r}; give a dict or a list of dicts")
    starts += [{}] if untuned and {} not in starts else []
    if n_iter is not None and len(starts) > n_iter:
        raise ValueError(
            f"n_iter={n_iter} is short of the {len(starts)} first candidates, which are "
            f"initial_params{' and the estimator as given' * untuned}; raise it"
        )
    return [dict(start) for start in starts]


def _read_spaces(param_distributions: Any) -> list[Mapping[str, Any]]:
    if isinstance(param_distributions, Mapping):
        return [param_distributions]
    if not param_distributions:
        raise ValueError("param_distributions is []; give one dict or more, or None for a default")
    spaces = []
    for item in param_distributions:
        match item:
            case Mapping():
                spaces.append(item)
            case (Mapping() as space, Integral() as count):  # as BayesSearchCV takes them
                warn(
                    f"The count {count} in param_distributions is ignored: all the spaces share "
                    "n_iter candidates. Pass the dicts alone, and set n_iter to the total."
                )
                spaces.append(space)
            case _:
                raise TypeError(f"param_distributions holds {item!r}; give a list of dicts")
    return spaces


def _read_variable(name: str, spec: Any) -> Variable:
    """Read a tuple as choices, as scikit-learn does, unless it names a scikit-optimize prior."""
    if isinstance(spec, Fidelity):
        raise ValueError(f"{name!r} is {spec!r}, which RBFSearchCV does not take; use race=True")
    if not isinstance(spec, tuple):
        return as_variable(name, spec)
    match spec:
        case (int() as low, int() as high, "uniform" | "log-uniform" as prior):
            return Integer(low, high, log=prior == "log-uniform")
        case (int() | float() as low, int() | float() as high, "uniform" | "log-uniform" as prior):
            return Real(low, high, log=prior == "log-uniform")
    return as_variable(name, list(spec))


def _check_query_groups(fit_params: Mapping[str, Any], n_rows: int | None) -> None:
    """Refuse a ranker's ``group``, which holds the size of each query and cannot follow a fold."""
    for name, sizes in fit_params.items():
        if name.rpartition("__")[2] != "group" or count_rows(sizes) in (None, n_rows):
            continue
        if np.asarray(sizes).dtype.kind in "iuf" and np.sum(sizes) == n_rows:
            raise ValueError(
                f"{name} holds the sizes of {len(sizes)} queries, which cannot be split by fold. "
                f"Give each row its query instead: qid = np.repeat(range(len({name})), {name}), "
                "with cv=GroupKFold() and fit(X, y, groups=qid, qid=qid). XGBRanker takes qid. "
                "For LGBMRanker, write a subclass whose fit(self, X, y, qid) returns "
                "super().fit(X, y, group=np.unique(qid, return_counts=True)[1])."
            )
