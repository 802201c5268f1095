"""Variables and their values as JSON data, in the user's terms."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from rbfsearch.space import Categorical, Distribution, Integer, Params, Real, Space, Variable
from rbfsearch.space.choices import ChoiceAxis

Json = dict[str, Any]


class NotPlain(ValueError):
    """An object that a file can name but not hold."""


def encode_value(value: Any) -> Any:
    """Return JSON data for a plain value. What JSON lacks becomes an object with one key."""
    if isinstance(value, np.generic):
        value = value.item()
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [encode_value(item) for item in value]
    if kind is tuple:
        return {"tuple": encode_value(list(value))}
    if kind is dict:
        return {"dict": [encode_value(list(pair)) for pair in value.items()]}
    raise NotPlain(kind)


def decode_value(data: Any) -> Any:
    """Undo `encode_value`."""
    match data:
        case [*items]:
            return [decode_value(item) for item in items]
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(decode_value(items))
        case {"dict": pairs}:
            return dict(decode_value(pairs))
        case {"object": label}:
            raise NotPlain(label)
    return data


def _label(thing: Any) -> str:
    """Name an object the same way in every process."""
    text = str(sorted(map(repr, thing))) if isinstance(thing, set | frozenset) else repr(thing)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


class SpaceCodec:
    """Writes and reads the params of one space.

    Attributes
    ----------
    description : list of dict
        The variables, in order, as JSON data.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._names: dict[tuple[str, int], Json] = {}  # by variable and the choice's id
        self._objects: dict[tuple[str, str, int], Any] = {}  # by variable, label and index
        for axis in space.axes:
            if isinstance(axis, ChoiceAxis):
                self._name_objects(axis)
        self.description = [self._describe(name) for name in space.variables]

    def _name_objects(self, axis: ChoiceAxis) -> None:
        namesakes: Counter[str] = Counter()
        for choice in axis.choices:
            try:
                encode_value(choice)
            except NotPlain:
                label = _label(choice)
                self._names[axis.name, id(choice)] = {"object": label, "index": namesakes[label]}
                self._objects[axis.name, label, namesakes[label]] = choice
                namesakes[label] += 1

    def encode(self, params: Params) -> Json:
        """Return JSON data for params. An object that is not among the choices becomes text."""
        return {name: self._encode(name, value) for name, value in params.items()}

    def _encode(self, name: str, value: Any) -> Any:
        try:
            return self._names.get((name, id(value))) or encode_value(value)
        except NotPlain:
            return _label(value)

    def decode(self, data: Json) -> Params:
        """Undo `encode`."""
        return {
            name: self._objects[name, item["object"], item["index"]]
            if isinstance(item, dict) and "object" in item
            else decode_value(item)
            for name, item in data.items()
        }

    def _describe(self, name: str) -> Json:
        variable = self.space.variables[name]
        entry: Json = {"name": name, "type": type(variable).__name__}
        if isinstance(variable, Real | Integer):
            number = int if isinstance(variable, Integer) else float
            entry |= {
                "low": number(variable.low),
                "high": number(variable.high),
                "log": bool(variable.log),
                "step": None if variable.step is None else number(variable.step),
            }
        elif isinstance(variable, Categorical):
            entry |= {
                "choices": self._describe_choices(name, variable),
                "ordered": bool(variable.ordered),
            }
        else:
            entry |= _describe_distribution(variable.frozen)
        if variable.when:
            entry["when"] = {
                parent: self._encode_allowed(parent, values)
                for parent, values in variable.when.items()
            }
        return entry

    def _describe_choices(self, name: str, variable: Categorical) -> Any:
        choices = variable.choices
        if isinstance(choices, range) and variable.ordered:
            return {"range": [choices.start, choices.stop, choices.step]}
        return self._encode_allowed(name, choices)

    def _encode_allowed(self, name: str, values: Iterable[Any]) -> list[Any]:
        axis = self.space.axes[self.space.columns[name]]
        return [self._encode(name, axis.accept(value)) for value in values]


def _describe_distribution(frozen: Any) -> Json:
    family = getattr(frozen, "dist", None)
    name = getattr(family, "name", None)
    if family is not None and type(family) is type(_family(name)):
        with suppress(NotPlain):
            arguments = {"args": list(frozen.args), "kwds": frozen.kwds}
            return {"family": name} | {key: encode_value(item) for key, item in arguments.items()}
    quartiles = (getattr(frozen, "ppf", None) or frozen.icdf)([0.25, 0.5, 0.75])
    return {"family": None, "quartiles": [f"{quartile:.6g}" for quartile in quartiles]}


def _family(name: Any) -> Any:
    """Return the distribution of that name in `scipy.stats`, and never anything else there."""
    from scipy import stats

    family = getattr(stats, str(name), None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def rebuild_variable(entry: Json) -> Variable:
    """Return the variable of one entry of a description, or raise `NotPlain`."""
    when = {
        parent: decode_value(values) for parent, values in entry.get("when", {}).items()
    } or None
    match entry:
        case {"type": "Real" | "Integer", "low": low, "high": high, "log": log, "step": step}:
            kind = Real if entry["type"] == "Real" else Integer
            return kind(low, high, log=log, step=step, when=when)
        case {"type": "Categorical", "choices": {"range": limits}}:
            return Categorical(range(*limits), ordered=True, when=when)
        case {"type": "Categorical", "choices": choices, "ordered": ordered}:
            return Categorical(decode_value(choices), ordered=ordered, when=when)
        case {"type": "Distribution", "family": None}:
            raise NotPlain("a distribution that is not one of SciPy's families")
        case {"type": "Distribution", "family": name, "args": args, "kwds": kwds}:
            return Distribution(_family(name)(*decode_value(args), **decode_value(kwds)), when=when)
    raise TypeError(f"{entry} describes no variable")


def first_difference(saved: Mapping[str, Json], given: Mapping[str, Json]) -> str | None:
    """Say how two descriptions differ, apart from the order of things that have none."""
    for name in {**saved, **given}:
        if name not in saved or name not in given:
            return f"{name!r} is only in the {'file' if name in saved else 'given space'}"
        old, new = _in_standard_order(saved[name]), _in_standard_order(given[name])
        for key in {**old, **new}:
            if old.get(key) != new.get(key):
                return f"{name!r} has {key} {old.get(key)} in the file and {new.get(key)} here"
    return None


def _in_standard_order(entry: Json) -> Json:
    def ordered(items: list[Any]) -> list[Any]:
        return sorted(items, key=lambda item: json.dumps(item, sort_keys=True))

    when = {parent: ordered(values) for parent, values in entry.get("when", {}).items()}
    choices = {"choices": ordered(entry["choices"])} if entry.get("ordered") is False else {}
    return entry | choices | {"when": when}
