"""Changes to JSON data, as the ``add``, ``remove`` and ``replace`` of JSON Patch (RFC 6902)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from rbfsearch.common.literals import Json


def differences(old: Any, new: Any, path: str = "") -> Iterator[Json]:
    """Yield the operations that turn `old` into `new`, keeping the order of keys."""
    # Texts are compared, since 1 == 1.0 == True and 0.0 == -0.0.
    if repr(old) == repr(new):
        return
    if isinstance(old, dict) and isinstance(new, dict) and list(old) == list(new):
        for key in new:
            escaped = key.replace("~", "~0").replace("/", "~1")
            yield from differences(old[key], new[key], f"{path}/{escaped}")
    elif isinstance(old, list) and isinstance(new, list):
        yield from _list_differences(old, new, path)
    else:
        yield {"op": "replace", "path": path, "value": new}


def _list_differences(old: list[Any], new: list[Any], path: str) -> Iterator[Json]:
    """Skip the items that the lists share at both ends, so that a queue needs a short patch."""
    head = _count_shared(old, new)
    tail = _count_shared(old[head:][::-1], new[head:][::-1])
    if 2 * (head + tail) <= len(old):
        yield {"op": "replace", "path": path, "value": new}
        return
    for _ in range(head, len(old) - tail):
        yield {"op": "remove", "path": f"{path}/{head}"}
    for index in range(head, len(new) - tail):
        yield {"op": "add", "path": f"{path}/{index}", "value": new[index]}


def _count_shared(first: list[Any], second: list[Any]) -> int:
    alike = (repr(one) == repr(other) for one, other in zip(first, second, strict=False))
    return sum(takewhile(bool, alike))


def apply_patch(document: Json, patch: Any) -> None:
    """Carry out a list of operations in place."""
    if not isinstance(patch, list):
        raise TypeError("it is not a list of operations")
    for operation in patch:
        _, *route, last = (
            token.replace("~1", "/").replace("~0", "~") for token in operation["path"].split("/")
        )
        parent: Any = document
        for token in route:
            parent = parent[_position(parent, token)]
        place = _position(parent, last)
        match operation["op"]:
            case "add" if isinstance(parent, list):
                parent.insert(int(place), operation["value"])
            case "add" | "replace":
                parent[place] = operation["value"]
            case "remove":
                del parent[place]
            case unknown:
                raise ValueError(f"{unknown!r} is not an operation")


def _position(parent: Any, token: str) -> int | str:
    if not isinstance(parent, list):
        return token
    return len(parent) if token == "-" else int(token)
