"""Match a given space to a run that release 0.1.0 began, which read some choices differently.

It passed every array through NumPy's ``tolist``, which makes dates or integers of times and tuples
of records, and it kept equal dates apart. Such a run keeps the values that its objective has seen,
so it needs this in every later version of the format too.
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
from rbfsearch.storage.codec import Forms, ParamsCodec
from rbfsearch.storage.description import describe_space


def reading_that_fits(saved: Json | None, spec: Any, variable: Variable, version: int) -> Variable:
    """Return an old reading of `spec` if it has the saved choices, or else `variable`."""
    if not isinstance(variable, Categorical) or isinstance(variable.choices, range):
        return variable
    if saved is None or not isinstance(saved.get("choices"), list):
        return variable
    for reading in _readings(spec, variable):
        alone = Space({saved["name"]: replace(reading, when=None)})
        if _outline(describe_space(ParamsCodec(alone, version))[0]) == _outline(saved):
            return reading
    return variable


def _readings(spec: Any, variable: Categorical) -> Iterator[Categorical]:
    """Yield the old reading, or the nearest to it, and then what a file kept of that."""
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


def _outline(entry: Json) -> tuple[bool, list[str]]:
    """Reduce a description to its choices, without the indices that tell namesakes apart."""
    keys = [as_key(_label(form) or form) for form in entry["choices"]]
    return entry["ordered"], keys if entry["ordered"] else sorted(keys)


def merge_namesakes(space: Iterable[Json], params: Iterable[Json], forms: Forms) -> None:
    """Point the equal objects that a file tells apart to the one choice that they now are."""
    mentions = [pair for each in params for pair in each.items()]
    for entry in space:
        for name, listed in [(entry["name"], entry.get("choices")), *entry.get("when", {}).items()]:
            mentions += [(name, form) for form in listed or ()]
    counts = Counter((name, _label(form)) for name, pairs in forms.items() for _, form in pairs)
    for name, form in mentions:
        if (label := _label(form)) and counts[name, label] == 1:
            form["index"] = 0


def _label(form: Any) -> Any:
    return form.get("object") if isinstance(form, dict) else None


def undo_edits(params: Json, forms: Forms) -> None:
    """Mend params from version 1 of the format, which wrote a choice as the objective left it.

    One is recognized if it only gained entries, or only lost some, and no other choice fits.
    """
    for name in params.keys() & forms.keys():
        known = [form for _, form in forms[name]]
        if isinstance(params[name], dict | list) and params[name] not in known:
            fitting = [form for form in known if _is_related(params[name], form)]
            if len(fitting) == 1:
                params[name] = fitting[0]


def _is_related(data: Any, form: Any) -> bool:
    with suppress(NotPlain):
        one, other = decode_value(data), decode_value(form)
        return _extends(one, other) or _extends(other, one)
    return False


def _extends(whole: Any, part: Any) -> bool:
    if isinstance(whole, dict) and isinstance(part, dict):
        return all(key in whole and _extends(whole[key], item) for key, item in part.items())
    if isinstance(whole, list | tuple) and type(part) is type(whole):
        return len(part) <= len(whole) and all(map(_extends, whole, part))
    return bool(whole == part)
