"""Params as JSON data.

The objective receives the user's own choices and may edit them. So a choice that can change is
written down once, when the optimizer is made, and goes by that *first form* from then on.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from rbfsearch.common.literals import (
    Json,
    NotPlain,
    as_key,
    decode_value,
    encode_or_label,
    encode_value,
    label,
)
from rbfsearch.space import Params, Space
from rbfsearch.space.choices import ChoiceAxis

# For each variable, pairs of a choice and its JSON data.
Forms = dict[str, list[tuple[Any, Any]]]

_SCALARS = {type(None), bool, int, float, str}


class ParamsCodec:
    """Writes and reads the params of one space, in one version of the format.

    Attributes
    ----------
    forms : dict
        The first forms of all choices but JSON's own scalars.
    """

    def __init__(self, space: Space, version: int = 2) -> None:
        self.space, self.version = space, version
        self.use_forms(self.present_forms())

    def present_forms(self) -> Forms:
        """Write the choices down as they are now."""
        return {
            axis.name: forms
            for axis in self.space.axes
            if isinstance(axis, ChoiceAxis) and (forms := list(self._write_down(axis.choices)))
        }

    def _write_down(self, choices: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        namesakes: Counter[str] = Counter()
        for choice in choices:
            if type(choice) in _SCALARS:
                continue
            try:
                yield choice, encode_value(choice, self.version)
            except (NotPlain, RecursionError):
                text = label(choice)
                yield choice, {"object": text, "index": namesakes[text]}
                namesakes[text] += 1

    def use_forms(self, forms: Forms) -> None:
        """Let choices go by these forms."""
        self.forms = forms
        self._by_id = {name: {id(c): form for c, form in pairs} for name, pairs in forms.items()}
        self._by_form: dict[str, dict[str, Any]] = {}  # filled on demand

    def encode(self, params: Params) -> Json:
        """Return JSON data for params. An object that is not among the choices becomes text."""
        return {name: self.encode_one(name, value) for name, value in params.items()}

    def encode_one(self, name: str, value: Any) -> Any:
        """Return JSON data for the value of one variable."""
        forms = self._by_id.get(name, {})
        return forms[id(value)] if id(value) in forms else encode_or_label(value)

    def decode(self, data: Json) -> Params:
        """Undo `encode`."""
        return {name: self._decode_one(name, item) for name, item in data.items()}

    def _decode_one(self, name: str, data: Any) -> Any:
        if name in self.forms:
            if name not in self._by_form:
                self._by_form[name] = {as_key(form): choice for choice, form in self.forms[name]}
            with suppress(KeyError):
                return self._by_form[name][as_key(data)]
        try:
            return decode_value(data)
        except NotPlain:
            raise ValueError(f"{name!r} has no choice {data}") from None
