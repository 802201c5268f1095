"""Match a given space to a run that release 0.1.0 began, which read some choices differently.

That release passed every array through NumPy's ``tolist``, which turns times into dates or integers
and records into tuples, and it treated equal dates as different choices. Such a run keeps the
values that its objective has seen, even after it is saved in a later version of the format.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rbfsearch.common.literals import Json, NotPlain, as_key, decode_value, encode_value
from rbfsearch.space import Categorical, Space, Variable
from rbfsearch.space.axes import is_number
from rbfsearch.storage.codec import EncodedChoices, ParamsCodec
from rbfsearch.storage.description import describe_space


def matching_variable(saved: Json | None, spec: Any, variable: Variable, version: int) -> Variable:
    """Return `spec` as 0.1.0 converted it if that gives the saved choices, or else `variable`."""
    if not isinstance(variable, Categorical) or isinstance(variable.choices, range):
        return variable
    if saved is None or not isinstance(saved.get("choices"), list):
        return variable
    for converted in _old_conversions(spec, variable):
        alone = Space({saved["name"]: replace(converted, when=None)})
        if _choice_keys(describe_space(ParamsCodec(alone, version))[0]) == _choice_keys(saved):
            return converted
    return variable


def _old_conversions(spec: Any, variable: Categorical) -> Iterator[Categorical]:
    """Yield the variable that 0.1.0 made of `spec`, and then that variable as 0.1.0 saved it."""
    if isinstance(spec, list | tuple) or np.ndim(spec) > 0:
        listed: Any = spec if isinstance(spec, list | tuple) else np.asarray(spec)
        choices = listed.tolist() if getattr(listed, "ndim", None) == 1 else list(listed)
        ordered = all((is_number(c) or type(c) is np.timedelta64) and c == c for c in choices)
        with suppress(TypeError):  # Months and days, for example, have no order.
            variable = Categorical(sorted(choices) if ordered else choices, ordered=ordered)
    yield variable
    yield replace(variable, choices=[_without_numpy(choice) for choice in variable.choices])


def _without_numpy(choice: Any) -> Any:
    with suppress(NotPlain, RecursionError):
        return decode_value(encode_value(choice, version=1))
    return choice.tolist() if isinstance(choice, np.generic) or choice is np.ma.masked else choice


def _choice_keys(entry: Json) -> tuple[bool, list[str]]:
    """Reduce a description to its choices, without the indices that tell equal labels apart."""
    keys = [as_key(_label(encoded) or encoded) for encoded in entry["choices"]]
    return entry["ordered"], keys if entry["ordered"] else sorted(keys)


def merge_equal_objects(
    space: Iterable[Json], params: Iterable[Json], originals: EncodedChoices
) -> None:
    """Give the index 0 to equal objects that a file tells apart, and that are now one choice."""
    mentions = [pair for each in params for pair in each.items()]
    for entry in space:
        for name, listed in [(entry["name"], entry.get("choices")), *entry.get("when", {}).items()]:
            mentions += [(name, encoded) for encoded in listed or ()]
    counts = Counter((name, _label(data)) for name, pairs in originals.items() for _, data in pairs)
    for name, encoded in mentions:
        if (label := _label(encoded)) and counts[name, label] == 1:
            encoded["index"] = 0


def _label(encoded: Any) -> Any:
    return encoded.get("object") if isinstance(encoded, dict) else None


def undo_edits(params: Json, originals: EncodedChoices) -> None:
    """Mend params from version 1 of the format, which wrote a choice as the objective left it.

    A choice is recognized if it only gained entries, or only lost some, and no other choice fits.
    """
    for name in params.keys() & originals.keys():
        known = [encoded for _, encoded in originals[name]]
        if isinstance(params[name], dict | list) and params[name] not in known:
            fitting = [encoded for encoded in known if _is_related(params[name], encoded)]
            if len(fitting) == 1:
                params[name] = fitting[0]


def _is_related(data: Any, encoded: Any) -> bool:
    with suppress(NotPlain):
        one, other = decode_value(data), decode_value(encoded)
        return _extends(one, other) or _extends(other, one)
    return False


def _extends(whole: Any, part: Any) -> bool:
    if isinstance(whole, dict) and isinstance(part, dict):
        return all(key in whole and _extends(whole[key], item) for key, item in part.items())
    if isinstance(whole, list | tuple) and type(part) is type(whole):
        return len(part) <= len(whole) and all(map(_extends, whole, part))
    return bool(whole == part)
