"""Take the results out of a source. Other libraries' objects are known by their attributes."""

from __future__ import annotations

import os
import reprlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.common.validation import InvalidArgument, read_signs
from rbfsearch.history.related import NoSharedVariable, RelatedRun
from rbfsearch.space import Params, Space
from rbfsearch.storage import ParamsCodec
from rbfsearch.storage.document import WRONG_SHAPE
from rbfsearch.storage.parsing import looks_saved, parse_document, read_content

# Each source gets a surrogate of its own, which takes some hundredths of a second to fit.
MAX_SOURCES = 100

# The keys of the two dicts that `snapshot` makes.
_RUN_KEYS, _FILE_KEYS = set(RelatedRun.__annotations__), {"path", "content"}
# One result: its params, its values (None if it failed), and whether it is feasible.
_Result = tuple[Params, Sequence[float] | None, bool]


def listed_sources(related: Any) -> list[Any]:
    """Return the sources that the argument ``related`` lists. A lone source is taken as a list."""
    if related is None:
        return []
    is_list = isinstance(related, list | tuple | Iterator)
    sources = list(islice(related, MAX_SOURCES + 1)) if is_list else [related]
    if len(sources) > MAX_SOURCES:
        raise ValueError(
            f"related has more than {MAX_SOURCES} runs; give the {MAX_SOURCES} or fewer that are "
            "most like this one"
        )
    return sources


@contextmanager
def naming(index: int) -> Iterator[None]:
    """Say in an error which source it is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise InvalidArgument(f"in related[{index}]: {error}") from error.__cause__


def snapshots(related: Any) -> list[Any]:
    """Return the `snapshot` of each source that the argument ``related`` lists."""
    found = []
    for index, source in enumerate(listed_sources(related)):
        with naming(index):
            found.append(snapshot(source))
    return found


def snapshot(source: Any) -> Any:
    """Return a source with the same results that holds no model, and needs no file or storage.

    A file or a table cannot be read without a space, so it is only copied.
    """
    if isinstance(source, str | os.PathLike):
        return _of_file(Path(source).expanduser())
    if isinstance(source, Mapping) and "optimizer" in source and "nfev" in source:
        source = source["optimizer"]
    if hasattr(source, "tell_history"):
        return _of_optimizer(source)
    if hasattr(source, "directions") and hasattr(source, "get_trials"):
        return _of_study(source)
    if hasattr(source, "get_params"):
        return _of_search(source)
    if isinstance(source, Mapping) and set(source) in (_RUN_KEYS, _FILE_KEYS):
        return source
    if not isinstance(source, Mapping | list) and not hasattr(source, "columns"):
        raise TypeError(
            f"got {reprlib.repr(source)}; give an optimizer, a result of minimize, an Optuna "
            "study, a fitted search, a table, or the path of a saved run or a table"
        )
    from rbfsearch import frames

    return frames.as_table(source, "the table").copy()


def read_results(source: Any, space: Space, signs: Floats) -> RelatedRun:
    """Return a source's finished results, whose params need not lie in the space.

    The space serves to recognize columns and choices. A table has the direction of `signs`.
    """
    source = snapshot(source)
    if not isinstance(source, Mapping):
        return _of_table(source, space, signs)
    if set(source) == _RUN_KEYS:
        return cast(RelatedRun, source)
    try:
        if looks_saved(source["content"]):
            return _of_saved_run(source["content"], space)
        return _of_table(source["content"], space, signs)
    except NoSharedVariable:
        raise
    except ValueError as error:
        raise ValueError(f"cannot read {source['path']!r}: {error}") from None


def _as_run(results: Iterable[_Result], signs: Floats) -> RelatedRun:
    """Collect results, with None for each loss that is missing or infinite on the bad side."""
    run = RelatedRun(params=[], losses=[], feasible=[])
    for params, values, is_feasible in results:
        losses = signs * np.array(np.nan if values is None else values, dtype=float)
        floored = np.maximum(losses, np.finfo(float).min).tolist()
        run["params"].append(params)
        run["losses"].append([loss if loss < np.inf else None for loss in floored])
        run["feasible"].append(bool(is_feasible))
    if all(loss is None for losses in run["losses"] for loss in losses):
        warnings.warn("a related run has no successful result, and is not used", stacklevel=1)
    return run


def _of_file(path: Path) -> dict[str, Any]:
    try:
        return {"path": str(path), "content": bytes(read_content(path))}
    except ValueError as error:
        raise ValueError(f"cannot read {str(path)!r}: {error}") from None


def _of_optimizer(optimizer: Any) -> RelatedRun:
    table, signs = optimizer.history(), read_signs(optimizer.direction)
    values = table.filter(regex=r"^value(_\d+)?$").to_numpy(float)
    # Another thread may have told more results since the table was made.
    return _as_run(zip(optimizer.told, values, table["state"] != "infeasible", strict=False), signs)


def _of_saved_run(content: bytes, space: Space) -> RelatedRun:
    document = parse_document(bytearray(content))
    codec = ParamsCodec(space, document["version"])

    def decoded(name: str, data: Any) -> Any:
        with suppress(ValueError):
            return codec.decode({name: data})[name]
        return data  # This is the label of an object that the space does not have.

    try:
        results = [
            (
                {name: decoded(name, data) for name, data in entry["params"].items()},
                list(map(float, entry["values"])),
                entry["state"] != "infeasible",
            )
            for entry in document["evaluations"]
        ]
        return _as_run(results, read_signs(document["options"]["direction"]))
    except WRONG_SHAPE as error:
        raise ValueError(f"it is damaged: {error!r}") from None


def _of_study(study: Any) -> RelatedRun:
    """Pruned trials count as failures, so that they rank below all complete ones."""
    results = []
    for trial in study.get_trials(deepcopy=False):
        if trial.state.is_finished() and trial.params:
            named = getattr(trial, "constraints", {}).values()  # Optuna 4 has only a list.
            constraints = named or trial.system_attrs.get("constraints") or ()
            values = trial.values if trial.state.name == "COMPLETE" else None
            results.append((dict(trial.params), values, all(c <= 0 for c in constraints)))
    return _as_run(results, read_signs([each.name.lower() for each in study.directions]))


def _of_search(search: Any) -> RelatedRun:
    """Ranks are the losses, because the mean scores of a race are over different folds."""
    table = getattr(search, "cv_results_", None)
    if table is None:
        raise ValueError(
            f"the {type(search).__name__} has no cv_results_; give a search that has been fitted"
        )
    metrics = [key.removeprefix("rank_test_") for key in table if key.startswith("rank_test_")]
    chosen = (getattr(search, "target_metric", None), getattr(search, "refit", None), *metrics)
    metric = next(name for name in chosen if isinstance(name, str) and name in metrics)
    ranks = np.where(np.isnan(table[f"mean_test_{metric}"]), np.nan, table[f"rank_test_{metric}"])
    pairs = zip(table["params"], ranks.tolist(), strict=True)
    return _as_run(((dict(params), [rank], True) for params, rank in pairs), np.ones(1))


def _of_table(table: Any, space: Space, signs: Floats) -> RelatedRun:
    from rbfsearch import frames

    results = []
    for report in frames.read_overlap(table, space, signs):
        constraints = dict(report.constraints or {}).values()
        is_feasible = report.allowed and all(level <= 0 for level in constraints)
        results.append((dict(report.params), report.values, is_feasible))
    return _as_run(results, signs)
