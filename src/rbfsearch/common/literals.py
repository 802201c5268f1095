r"""Plain Python values as JSON data, and labels for the objects that a file cannot hold.

==================================  ==============================================================
``(8, 4)``                          ``{"tuple": [8, 4]}``
``{0: 1.5}``                        ``{"dict": [[0, 1.5]]}``
``math.inf``                        ``{"float": "inf"}``
``b"\xff"``                         ``{"bytes": "ff"}``
A date or a time without a zone     ``{"date": "2024-02-29"}``, or ``datetime`` or ``time``
``timedelta(days=1)``               ``{"timedelta": [1, 0, 0]}``: days, seconds, microseconds
``np.datetime64(5, "D")``           ``{"datetime64": [5, "D", 1]}``: ticks, unit, its multiple
An integer of over 2,000 bits       ``{"int": "0x1f..."}``
Text with a pair of surrogates      ``{"characters": ["\ud83d", "\ude00"]}``
``SVC(C=2)``                        ``{"object": "SVC(C=2)", "index": 0}``, of those so named
==================================  ==============================================================

An ordered ``range`` of choices is ``{"range": [start, stop, step]}``. Version 1 of the format names
bytes and dates as it does other objects.
"""

from __future__ import annotations

import json
import math
import re
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

Json = dict[str, Any]

# Python can be set to refuse integers of more than 640 decimal digits.
MAX_DECIMAL_BITS = 2000
# JSON would join these two characters into one.
_SURROGATE_PAIR = re.compile("[\ud800-\udbff][\udc00-\udfff]")
_CALENDAR: dict[str, Any] = {"date": date, "datetime": datetime, "time": time}


class NotPlain(ValueError):
    """An object that a file can name but not hold."""


def encode_value(value: Any, version: int = 2) -> Any:
    """Return JSON data for a plain value. What JSON lacks becomes an object with one key."""
    if version > 1 and (tagged := _encode_uncommon(value)):
        return tagged
    if isinstance(value, np.generic):
        item = value.item()
        if not isinstance(item, np.generic):  # as a long double stays
            return encode_value(item, version)
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [encode_value(item, version) for item in value]
    if kind is tuple:
        return {"tuple": encode_value(list(value), version)}
    if kind is dict:
        return {"dict": [encode_value(list(pair), version) for pair in value.items()]}
    raise NotPlain(kind)


def _encode_uncommon(value: Any) -> Json | None:
    """Return JSON data for the values that version 1 of the format did not keep."""
    kind = type(value)
    if kind is int and value.bit_length() > MAX_DECIMAL_BITS:
        return {"int": hex(value)}
    if kind is str and _SURROGATE_PAIR.search(value):
        return {"characters": list(value)}
    if kind is bytes:
        return {"bytes": value.hex()}
    if kind in (date, datetime, time) and getattr(value, "tzinfo", None) is None:
        return {kind.__name__: value.isoformat()}
    if kind is timedelta:
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if kind in (np.datetime64, np.timedelta64):
        return {kind.__name__: [int(value.astype(np.int64)), *np.datetime_data(value.dtype)]}
    return None


def decode_value(data: Any) -> Any:
    """Undo `encode_value`."""
    if isinstance(data, list):
        return [decode_value(item) for item in data]
    if not isinstance(data, dict):
        return data
    if "object" in data:
        raise NotPlain(data["object"])
    ((tag, content),) = data.items()
    return _CALENDAR[tag].fromisoformat(content) if tag in _CALENDAR else _DECODERS[tag](content)


def _numpy_time(kind: str, ticks: int, unit: str, multiple: int) -> Any:
    suffix = "" if unit == "generic" else f"[{multiple:d}{unit}]"
    return np.array(ticks, np.int64).astype(kind + suffix)[()]


_DECODERS: dict[str, Any] = {
    "float": float,
    "int": lambda digits: int(digits, 16),
    "characters": "".join,
    "bytes": bytes.fromhex,
    "tuple": lambda items: tuple(decode_value(items)),
    "dict": lambda pairs: dict(decode_value(pairs)),
    "timedelta": lambda parts: timedelta(*parts),
    "datetime64": lambda parts: _numpy_time("datetime64", *parts),
    "timedelta64": lambda parts: _numpy_time("timedelta64", *parts),
}


def label(thing: Any) -> str:
    """Name an object the same way in every process."""
    try:
        text = str(sorted(map(repr, thing))) if isinstance(thing, set | frozenset) else repr(thing)
    except Exception:  # noqa: BLE001  (the user's own code, which must not cost a result)
        text = f"<{type(thing).__name__}>"
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))
    return text.encode(errors="backslashreplace").decode()


def encode_or_label(value: Any) -> Any:
    """Return JSON data for a plain value, and text for any other."""
    try:
        return encode_value(value)
    except (NotPlain, RecursionError):
        return label(value)


def as_key(data: Any) -> str:
    """Return text that is equal for equal JSON data, and tells 1 from 1.0 and from true."""
    return json.dumps(data, sort_keys=True)
