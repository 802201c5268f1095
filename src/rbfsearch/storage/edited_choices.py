"""Restore a run whose objective has edited its choices.

A space sorts its choices by their content, and merges equal ones. So a space that was built from
edited choices could differ from the saved one. It is therefore built from copies of the original
values, and the copies are then replaced by the user's own objects.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rbfsearch.common.literals import NotPlain, as_key, decode_value, encode_or_label
from rbfsearch.space import Categorical, Fidelity, Params, Variable
from rbfsearch.space.choices import ChoiceAxis
from rbfsearch.storage.codec import EncodedChoices, ParamsCodec


class EditedSpace:
    """Variables whose choices may have changed since they had the values in `originals`.

    Attributes
    ----------
    unedited : dict
        The variables with their original choices, to make an optimizer with.
    """

    def __init__(self, variables: Mapping[str, Variable], originals: EncodedChoices) -> None:
        self._variables, self._originals = variables, originals
        self._copies: dict[int, Any] = {}  # by the id of the edited choice
        self._edited: dict[int, Any] = {}  # by the id of its unedited copy
        for choice, encoded in (pair for pairs in originals.values() for pair in pairs):
            with suppress(NotPlain):  # A space compares other objects only by identity.
                copy = decode_value(encoded)
                if as_key(encode_or_label(choice)) != as_key(encoded):
                    self._edited[id(self._copies.setdefault(id(choice), copy))] = choice
        self.unedited = {name: self._unedit(variable) for name, variable in variables.items()}

    def _unedit(self, variable: Variable) -> Variable:
        if not self._copies or isinstance(variable, Fidelity):
            return variable
        if isinstance(variable, Categorical) and not isinstance(variable.choices, range):
            variable = replace(variable, choices=_swap(variable.choices, self._copies))
        when = {name: _swap(values, self._copies) for name, values in (variable.when or {}).items()}
        return replace(variable, when=when or None)

    def unedit_params(self, params: Params) -> Params:
        """Return params of the space `unedited`, given ones that hold the user's own objects."""
        return dict(zip(params, _swap(params.values(), self._copies), strict=True))

    def put_back(self, codec: ParamsCodec) -> None:
        """Replace the copies by the user's objects, in the space that was made of `unedited`."""
        space = codec.space
        if self._copies:
            space.variables.update(self._variables)
            for column, axis in enumerate(space.axes):
                if isinstance(axis, ChoiceAxis) and axis.name in self._originals:
                    space.axes[column] = _EditedAxis(axis, _swap(axis.choices, self._edited))
        codec.set_originals(codec.originals | self._originals)


def _swap(values: Any, replacements: Mapping[int, Any]) -> list[Any]:
    return [replacements.get(id(value), value) for value in values]


class _EditedAxis(ChoiceAxis):
    """An axis whose choices were edited after it was built. It finds them by identity."""

    def __init__(self, unedited: ChoiceAxis, choices: list[Any]) -> None:
        super().__init__(unedited.name, unedited.choices, ordered=unedited.ordered)
        self.choices = choices
        self._places = {id(choice): index for index, choice in enumerate(choices)}

    def _index(self, value: Any) -> int:
        return self._places[id(value)] if id(value) in self._places else super()._index(value)
