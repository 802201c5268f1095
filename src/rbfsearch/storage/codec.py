"""Params as JSON data.

The objective receives the user's own choices, and may edit one that is mutable, such as a dict. So
each such choice is encoded once, when the optimizer is made. From then on it is always saved as
that *original* value.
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
EncodedChoices = dict[str, list[tuple[Any, Any]]]

_SCALARS = {type(None), bool, int, float, str}


class ParamsCodec:
    """Writes and reads the params of one space, in one version of the format.

    Attributes
    ----------
    originals : dict
        The original value of each choice, other than None, booleans, numbers and text.
    """

    def __init__(self, space: Space, version: int = 2) -> None:
        self.space, self.version = space, version
        self.set_originals(self.encode_choices())

    def encode_choices(self) -> EncodedChoices:
        """Encode the choices as they are now."""
        return {
            axis.name: pairs
            for axis in self.space.axes
            if isinstance(axis, ChoiceAxis) and (pairs := list(self._encode_each(axis.choices)))
        }

    def _encode_each(self, choices: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        n_with_label: Counter[str] = Counter()
        for choice in choices:
            if type(choice) in _SCALARS:
                continue
            try:
                yield choice, encode_value(choice, self.version)
            except (NotPlain, RecursionError):
                text = label(choice)
                yield choice, {"object": text, "index": n_with_label[text]}
                n_with_label[text] += 1

    def set_originals(self, originals: EncodedChoices) -> None:
        """Save and recognize the choices by these values from now on."""
        self.originals = originals
        self._by_id = {name: {id(c): d for c, d in pairs} for name, pairs in originals.items()}
        self._by_data: dict[str, dict[str, Any]] = {}  # filled on demand

    def encode(self, params: Params) -> Json:
        """Return JSON data for params. An object that is not among the choices becomes text."""
        return {name: self.encode_one(name, value) for name, value in params.items()}

    def encode_one(self, name: str, value: Any) -> Any:
        """Return JSON data for the value of one variable."""
        originals = self._by_id.get(name, {})
        return originals[id(value)] if id(value) in originals else encode_or_label(value)

    def decode(self, data: Json) -> Params:
        """Undo `encode`."""
        return {name: self._decode_one(name, item) for name, item in data.items()}

    def _decode_one(self, name: str, data: Any) -> Any:
        if name in self.originals:
            if name not in self._by_data:
                self._by_data[name] = {as_key(d): choice for choice, d in self.originals[name]}
            with suppress(KeyError):
                return self._by_data[name][as_key(data)]
        try:
            return decode_value(data)
        except NotPlain:
            raise ValueError(f"{name!r} has no choice {data}") from None
