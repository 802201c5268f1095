"""The sections of a saved run.

The space, the options and the evaluations are the user's, and every later release must read them.
The working state is the strategy's, and is dropped for a fresh one whenever it does not fit.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rbfsearch.history import Evaluation, History, Proposal
from rbfsearch.reports import Report
from rbfsearch.space import Space, Variable
from rbfsearch.storage.files import read_document, write_document
from rbfsearch.storage.state import decode_tree, encode_float, encode_tree
from rbfsearch.storage.variables import (
    Json,
    NotPlain,
    SpaceCodec,
    decode_value,
    encode_value,
    first_difference,
    rebuild_variable,
)
from rbfsearch.strategy import PRESETS, Settings, Strategy
from rbfsearch.validation import read_signs

# What JSON of the wrong shape raises in the code that reads it.
_WRONG_SHAPE = (TypeError, ValueError, LookupError, AttributeError, OverflowError, RecursionError)


def save(
    path: Path,
    codec: SpaceCodec,
    strategy: Strategy,
    rng: np.random.Generator,
    *,
    direction: str | list[str],
    settings: Settings,
    has_rule: bool,
) -> None:
    """Write a run."""
    history, plan = strategy.history, strategy.plan
    sections = {
        "space": codec.description,
        "options": {
            "direction": direction,
            "budget": plan.budget,
            "n_initial": plan.n_initial,
            "noisy": plan.noisy,
            "feasible": has_rule,
            "strategy": _encode_settings(settings),
        },
        "constraint_names": history.constraint_names,
        "evaluations": [_encode_evaluation(codec, item) for item in history.evaluations],
        "pending": [{"params": codec.encode(p.params), "step": p.step} for p in history.pending],
        "generator": _encode_generator(rng),
        "working_state": {
            "revision": strategy.revision,
            "digest": _digest(strategy, settings),
            "state": encode_tree(strategy.state),
        },
    }
    write_document(path, sections)


def _encode_evaluation(codec: SpaceCodec, evaluation: Evaluation) -> Json:
    entry = {
        "params": codec.encode(evaluation.params),
        "values": [encode_float(value) for value in evaluation.values],
        "state": evaluation.state,
        "step": evaluation.step,
    }
    if evaluation.constraints:
        entry["constraints"] = [encode_float(level) for level in evaluation.constraints]
    if evaluation.asked is not None:
        entry["asked"] = codec.encode(evaluation.asked)
    return entry


def _encode_settings(settings: Settings) -> Json:
    """Keep only what the user changed, so that a later release's defaults apply to the rest."""
    names = {preset: name for name, preset in PRESETS.items()}
    name = next((names[kind] for kind in type(settings).__mro__ if kind in names), None)
    return {
        "name": name,
        "settings": {
            field.name: encode_value(value)
            for field in dataclasses.fields(settings)
            if (value := getattr(settings, field.name)) != field.default
        },
    }


def _decode_settings(data: Json) -> Settings:
    """Use the default for a strategy or a setting that this release does not have."""
    preset = PRESETS.get(data["name"], PRESETS["auto"])
    known = {field.name for field in dataclasses.fields(preset)}
    settings = {
        name: decode_value(item) for name, item in data["settings"].items() if name in known
    }
    with suppress(TypeError, ValueError):
        return preset(**settings)
    return preset()


def _encode_generator(rng: np.random.Generator) -> Json:
    # As text, since many JSON tools round integers of 128 bits.
    state = rng.bit_generator.state
    words = {name: hex(word) for name, word in state["state"].items()}
    return {**state, "state": words}


def _decode_generator(data: Json) -> np.random.Generator:
    source: Any = np.random.PCG64(0)
    source.state = {**data, "state": {name: int(text, 16) for name, text in data["state"].items()}}
    return np.random.Generator(source)


def _digest(strategy: Strategy, settings: Settings) -> str:
    """Tie a working state to what it was derived from, which an edit or a new option changes."""
    history, plan = strategy.history, strategy.plan
    facts = [
        [_encode_settings(settings), plan.n_initial, plan.noisy],
        [history.space.sizes.tolist(), history.losses.tolist(), history.complete.tolist()],
        encode_tree(strategy.state),
    ]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


class SavedRun:
    """A file that is being loaded.

    Attributes
    ----------
    variables : dict
        The saved space, or the one that the user gave if it is the same.
    """

    def __init__(self, path: Path, space: Mapping[str, Any] | None) -> None:
        self._path = path
        try:
            self._document = read_document(path)
        except ValueError as cause:
            raise self._refusal(str(cause)) from None
        with self._reading("space") as description:
            saved = {entry["name"]: entry for entry in description}
        self.variables = self._rebuild(saved) if space is None else self._match(saved, Space(space))

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"cannot load {str(self._path)!r}: {cause}")

    @contextmanager
    def _reading(self, section: str) -> Iterator[Any]:
        if section not in self._document:
            raise self._refusal(f"it is damaged: the section {section!r} is missing")
        try:
            yield self._document[section]
        except NotPlain as label:
            raise self._refusal(
                f"its space has {label}, which JSON cannot hold; give load that space as space="
            ) from None
        except _WRONG_SHAPE as error:
            raise self._refusal(f"it is damaged in the section {section!r}: {error!r}") from error

    def _rebuild(self, saved: Mapping[str, Json]) -> dict[str, Variable]:
        with self._reading("space"):
            return Space({name: rebuild_variable(entry) for name, entry in saved.items()}).variables

    def _match(self, saved: Mapping[str, Json], space: Space) -> dict[str, Variable]:
        given = dict(zip(space.variables, SpaceCodec(space).description, strict=True))
        with self._reading("space"):
            difference = first_difference(saved, given)
        if difference:
            raise self._refusal(
                f"it is from a different space: {difference}; use another file, and carry old "
                "results over with tell_history"
            )
        return {name: space.variables[name] for name in saved}

    def arguments(self, **given: Any) -> dict[str, Any]:
        """Return the optimizer's keyword arguments: those given, and otherwise those saved."""
        with self._reading("options") as options:
            saved = {name: options[name] for name in ("direction", "budget", "n_initial", "noisy")}
            saved["strategy"] = _decode_settings(options["strategy"])
            signs, had_rule = read_signs(saved["direction"]), options["feasible"]
        if had_rule and given.get("feasible") is None:
            raise self._refusal("the run had a rule, which no file can hold; give it as feasible=")
        if not np.array_equal(read_signs(given.get("direction", saved["direction"])), signs):
            raise self._refusal(
                f"its direction is {saved['direction']!r}, not {given['direction']!r}; give the "
                "same one, or use another file"
            )
        return saved | given

    def restore(
        self, strategy: Strategy, settings: Settings, record: Callable[[list[Report]], None]
    ) -> np.random.Generator:
        """Fill a fresh strategy and, through `record`, its history. Return the generator."""
        history = strategy.history
        codec = SpaceCodec(history.space)
        with self._reading("constraint_names") as names:
            history.constraint_names = decode_tree(names, tuple[str, ...] | None)
        if history.constraint_names:
            strategy.check_constraints()
        with self._reading("evaluations") as entries:
            record([_decode_evaluation(codec, history, entry) for entry in entries])
        with self._reading("pending") as entries:
            for entry in entries:
                params, point = history.space.accept(codec.decode(entry["params"]))
                history.add_pending(Proposal(params, point, str(entry["step"])))
        _restore_state(strategy, settings, self._document.get("working_state"))
        with self._reading("generator") as data:
            return _decode_generator(data)


def _decode_evaluation(codec: SpaceCodec, history: History, entry: Json) -> Report:
    values = decode_tree(entry["values"], tuple[float, ...])
    if len(values) != len(history.signs):
        raise ValueError(f"{entry} does not have one value for each direction")
    levels = decode_tree(entry.get("constraints", []), tuple[float, ...])
    return Report(
        codec.decode(entry["params"]),
        values,
        dict(zip(history.constraint_names or (), levels, strict=True)) if levels else None,
        step=str(entry["step"]),
        outside=entry["state"] == "outside",
        asked=history.space.accept(codec.decode(entry["asked"]))[0] if "asked" in entry else None,
    )


def _restore_state(strategy: Strategy, settings: Settings, saved: Any) -> None:
    fresh = strategy.state
    with suppress(*_WRONG_SHAPE):
        if saved["revision"] == strategy.revision:
            strategy.state = decode_tree(saved["state"], type(fresh))
            if _digest(strategy, settings) == saved["digest"]:
                return
    strategy.state = fresh
