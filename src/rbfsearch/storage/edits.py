"""Restore a run whose objective has edited its choices.

A space orders its choices, and merges equal ones, by their content. To come out as it was, it is
built from their first forms, and the user's own objects are then put in their places.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rbfsearch.common.literals import NotPlain, as_key, decode_value, encode_or_label
from rbfsearch.space import Categorical, Fidelity, Variable
from rbfsearch.space.choices import ChoiceAxis
from rbfsearch.storage.codec import Forms, ParamsCodec


class EditedSpace:
    """Variables whose choices may have changed since they had `first_forms`.

    Attributes
    ----------
    unedited : dict
        The variables as they first were, to make an optimizer with.
    """

    def __init__(self, variables: Mapping[str, Variable], first_forms: Forms) -> None:
        self._variables, self._first_forms = variables, first_forms
        self._copies: dict[int, Any] = {}  # by the id of the edited choice
        self._edited: dict[int, Any] = {}  # by the id of its unedited copy
        for choice, form in (pair for pairs in first_forms.values() for pair in pairs):
            with suppress(NotPlain):  # A space knows such objects by identity alone.
                copy = decode_value(form)
                if as_key(encode_or_label(choice)) != as_key(form):
                    self._edited[id(self._copies.setdefault(id(choice), copy))] = choice
        self.unedited = {name: self._unedit(variable) for name, variable in variables.items()}

    def _unedit(self, variable: Variable) -> Variable:
        if not self._copies or isinstance(variable, Fidelity):
            return variable
        if isinstance(variable, Categorical) and not isinstance(variable.choices, range):
            variable = replace(variable, choices=_swap(variable.choices, self._copies))
        when = {name: _swap(values, self._copies) for name, values in (variable.when or {}).items()}
        return replace(variable, when=when or None)

    def put_back(self, codec: ParamsCodec) -> None:
        """Give the user's objects their places in the space that was made of `unedited`."""
        space = codec.space
        if self._copies:
            space.variables.update(self._variables)
            for column, axis in enumerate(space.axes):
                if isinstance(axis, ChoiceAxis) and axis.name in self._first_forms:
                    space.axes[column] = _EditedAxis(axis, _swap(axis.choices, self._edited))
        codec.use_forms(codec.forms | self._first_forms)


def _swap(values: Any, replacements: Mapping[int, Any]) -> list[Any]:
    return [replacements.get(id(value), value) for value in values]


class _EditedAxis(ChoiceAxis):
    """An axis as it would be had its choices been edited in place."""

    def __init__(self, unedited: ChoiceAxis, choices: list[Any]) -> None:
        super().__init__(unedited.name, unedited.choices, ordered=unedited.ordered)
        self.choices = choices
        self._places = {id(choice): index for index, choice in enumerate(choices)}

    def _index(self, value: Any) -> int:
        return self._places[id(value)] if id(value) in self._places else super()._index(value)
