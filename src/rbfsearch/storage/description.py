"""The variables of a space as JSON data, in the user's terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from rbfsearch.common.literals import Json, NotPlain, as_key, decode_value, encode_value
from rbfsearch.space import Categorical, Distribution, Fidelity, Integer, Real, Variable
from rbfsearch.space.variables import ordinary
from rbfsearch.storage.codec import EncodedChoices, ParamsCodec


def describe_space(codec: ParamsCodec) -> list[Json]:
    """Return an entry for each variable, in order."""
    present = codec.encode_choices()
    return [
        _describe(codec, name, variable) | _describe_edits(codec, name, present)
        for name, variable in codec.space.variables.items()
    ]


def _describe(codec: ParamsCodec, name: str, variable: Variable) -> Json:
    entry: Json = {"name": name, "type": _type_name(variable, codec.version)}
    if isinstance(variable, Real | Integer):
        number = int if isinstance(variable, Integer) else float
        entry |= {
            "low": number(variable.low),
            "high": number(variable.high),
            "log": bool(variable.log),
            "step": None if variable.step is None else number(variable.step),
        }
        entry |= {"periodic": True} if isinstance(variable, Real) and variable.periodic else {}
    elif isinstance(variable, Fidelity):
        levels = _describe(codec, name, ordinary(variable))
        entry |= {"low": levels["low"], "high": levels["high"], "whole": levels["step"] is not None}
        entry["resumable"] = bool(variable.resumable)
    elif isinstance(variable, Categorical):
        choices, ordered = variable.choices, bool(variable.ordered)
        if isinstance(choices, range) and ordered:
            entry["choices"] = {"range": encode_value([choices.start, choices.stop, choices.step])}
        else:
            entry["choices"] = _encode_values(codec, name, choices)
        entry["ordered"] = ordered
        if variable.descriptors is not None:
            entry["descriptors"] = list(map(list, variable.descriptors))
    else:
        entry |= _describe_distribution(variable.frozen)
    if variable.when:
        entry["when"] = {
            parent: _encode_values(codec, parent, values)
            for parent, values in variable.when.items()
        }
    return entry


def _type_name(variable: Variable, version: int) -> str:
    kinds = (kind for kind in type(variable).__mro__ if kind in _KINDS or version == 1)
    return next(kinds).__name__


_KINDS = (Real, Integer, Categorical, Distribution, Fidelity)


def _encode_values(codec: ParamsCodec, name: str, values: Iterable[Any]) -> list[Any]:
    axis = codec.space.axes[codec.space.columns[name]]
    choices = {id(choice) for choice, _ in codec.originals.get(name, ())}
    return [codec.encode_one(name, v if id(v) in choices else axis.accept(v)) for v in values]


def _describe_edits(codec: ParamsCodec, name: str, present: EncodedChoices) -> Json:
    """Pair the original and present values of edited choices, so that `load` knows both."""
    pairs = ([codec.encode_one(name, choice), encoded] for choice, encoded in present.get(name, ()))
    edits = [pair for pair in pairs if as_key(pair[0]) != as_key(pair[1])]
    return {"edited": edits} if edits else {}


def recall_originals(saved: Mapping[str, Json], present: EncodedChoices) -> EncodedChoices:
    """Return the original values of given choices that are as the saved run left them."""
    originals = dict(present)
    for name in saved.keys() & present.keys():
        edits = saved[name].get("edited", [])
        original_of = {as_key(later): earlier for earlier, later in edits}
        if edits and original_of.keys() <= {as_key(encoded) for _, encoded in present[name]}:
            originals[name] = [(c, original_of.get(as_key(now), now)) for c, now in present[name]]
    return originals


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
    """Return the attribute of that name in `scipy.stats`, but only if it is a distribution."""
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
            if entry["type"] == "Integer":
                return Integer(low, high, log=log, step=step, when=when)
            periodic = entry.get("periodic", False)
            return Real(low, high, log=log, step=step, when=when, periodic=periodic)
        case {"type": "Fidelity", "low": low, "high": high, "whole": whole, "resumable": resumable}:
            number = int if whole else float  # Some JSON tools write 1.0 as 1.
            return Fidelity(number(low), number(high), resumable=resumable)
        case {"type": "Categorical", "choices": {"range": limits}}:
            return Categorical(range(*decode_value(limits)), ordered=True, when=when)
        case {"type": "Categorical", "choices": choices, "ordered": ordered}:
            rows = entry.get("descriptors")
            return Categorical(decode_value(choices), ordered=ordered, when=when, descriptors=rows)
        case {"type": "Distribution", "family": None}:
            raise NotPlain("a distribution that is not one of SciPy's families")
        case {"type": "Distribution", "family": name, "args": args, "kwds": kwds}:
            return Distribution(_family(name)(*decode_value(args), **decode_value(kwds)), when=when)
    raise TypeError(f"{entry} describes no variable")


def first_difference(saved: Mapping[str, Json], given: Mapping[str, Json]) -> str | None:
    """Say how two descriptions differ, ignoring the order of unordered choices."""
    for name in {**saved, **given}:
        if name not in saved or name not in given:
            return f"{name!r} is only in the {'file' if name in saved else 'given space'}"
        old, new = _in_standard_order(saved[name]), _in_standard_order(given[name])
        for key in {**old, **new}:
            if old.get(key) != new.get(key):
                return f"{name!r} has {key} {old.get(key)} in the file and {new.get(key)} here"
    return None


def _in_standard_order(entry: Json) -> Json:
    when = {parent: sorted(values, key=as_key) for parent, values in entry.get("when", {}).items()}
    if "descriptors" in entry:
        pairs = zip(map(as_key, entry["choices"]), entry["descriptors"], strict=True)
        entry = entry | {"descriptors": dict(pairs)}
    if entry.get("ordered") is False:
        entry = entry | {"choices": sorted(entry["choices"], key=as_key)}
    return entry | {"when": when, "edited": None}
