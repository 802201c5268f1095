"""A tree of plain dataclasses as JSON data, restored bit for bit and checked by its type hints.

Leaves are None, booleans, numbers, text and NumPy arrays; inner nodes are dataclasses, lists,
tuples and dicts with text or integer keys. Only the hints, never the file, decide what is built.
A field is saved under the phrase in its ``Annotated`` hint, so renaming it changes no file.
"""

from __future__ import annotations

import base64
import dataclasses
import math
from contextlib import suppress
from functools import cache
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np


def encode_float(number: float) -> float | str:
    """Spell NaN and the infinities, which JSON lacks, as the text that `float` reads back."""
    return float(number) if math.isfinite(number) else str(float(number))


@cache
def _saved_fields(kind: type) -> dict[str, tuple[str, Any]]:
    """Return the name and type of each field of a dataclass, by the phrase that stands for it."""
    hints = get_type_hints(kind, include_extras=True)
    return {get_args(hint)[1]: (name, get_args(hint)[0]) for name, hint in hints.items()}


def encode_tree(node: Any) -> Any:
    """Return the JSON data for a tree."""
    if dataclasses.is_dataclass(node):
        kind: type = type(node)
        fields = _saved_fields(kind)
        return {key: encode_tree(getattr(node, name)) for key, (name, _) in fields.items()}
    if isinstance(node, np.ndarray):
        # The memory order is kept, because BLAS rounds differently for C and for Fortran order.
        order: Literal["C", "F"] = "F" if np.isfortran(node) else "C"
        data = base64.b64encode(node.tobytes(order)).decode()
        return {"dtype": node.dtype.str, "shape": list(node.shape), "order": order, "data": data}
    if isinstance(node, list | tuple):
        return [encode_tree(item) for item in node]
    if isinstance(node, dict):
        return {str(key): encode_tree(item) for key, item in node.items()}
    if isinstance(node, np.generic):
        node = node.item()
    return encode_float(node) if isinstance(node, float) else node


def decode_tree(data: Any, hint: Any) -> Any:
    """Build the tree of type `hint` from JSON data, or raise ValueError if it has another shape."""
    kind, arguments = get_origin(hint) or hint, get_args(hint)
    if hasattr(kind, "__value__"):  # an alias from a `type` statement, as NumPy 2.5's NDArray is
        return decode_tree(data, kind.__value__)
    if kind in (Union, UnionType):
        for alternative in arguments:
            with suppress(ValueError):
                return decode_tree(data, alternative)
    elif isinstance(data, dict):
        return _decode_object(data, kind, arguments)
    elif isinstance(data, list):
        return _decode_sequence(data, kind, arguments)
    elif kind is float and (type(data) in (int, float) or data in ("nan", "inf", "-inf")):
        return float(data)
    elif data in arguments if kind is Literal else isinstance(data, kind):
        return data
    raise ValueError(f"expected {hint}, got {data!r}")


def _decode_object(data: dict[str, Any], kind: Any, arguments: tuple[Any, ...]) -> Any:
    if kind is dict:
        return {arguments[0](key): decode_tree(item, arguments[1]) for key, item in data.items()}
    if kind is np.ndarray and data.keys() == {"dtype", "shape", "order", "data"}:
        flat = np.frombuffer(base64.b64decode(data["data"]), data["dtype"])
        return flat.reshape(data["shape"], order=data["order"]).copy(order="K")
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        fields = _saved_fields(kind)
        if data.keys() == fields.keys():
            return kind(**{n: decode_tree(data[key], hint) for key, (n, hint) in fields.items()})
    raise ValueError(f"expected {kind}, got the fields {list(data)}")


def _decode_sequence(data: list[Any], kind: Any, arguments: tuple[Any, ...]) -> Any:
    if kind not in (list, tuple):
        raise ValueError(f"expected {kind}, got a list")
    if kind is list or arguments[-1] is ...:
        arguments = arguments[:1] * len(data)
    return kind(decode_tree(item, hint) for item, hint in zip(data, arguments, strict=True))
