"""JSON files that a crash cannot leave half written, and errors that say why one won't open."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from rbfsearch.storage import document
from rbfsearch.storage.description import describe_space
from rbfsearch.storage.document import FORMAT, VERSION, Digest, RunParts

MAX_BYTES = 256 * 2**20  # about a million evaluations


def save(path: Path, run: RunParts) -> None:
    """Write a run."""
    codec = run.codec
    evaluations = document.encode_evaluations(run.strategy.history.evaluations, codec.encode)
    status = document.encode_status(run, codec.encode, Digest(run))
    write_document(path, document.assemble(run, describe_space(codec), evaluations, status))


def write_document(path: Path, sections: dict[str, Any]) -> None:
    """Replace a file in one step, once its new contents are on the disk."""
    text = _lay_out(sections)
    target = path.resolve()  # a symbolic link stays one
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(text.encode("ascii"))
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # a new file, or a file system without permissions
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot save: {error.strerror or error}", str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # Windows and some network file systems cannot flush a directory
        _flush_directory(target.parent)


def _lay_out(document: dict[str, Any]) -> str:
    """Write JSON with a line for each section and each item of a list, for people and `diff`."""
    dump = json.JSONEncoder(allow_nan=False).encode
    lines = []
    for key, section in document.items():
        if isinstance(section, list) and section:
            items = ",\n".join(f"    {dump(item)}" for item in section)
            lines.append(f'  "{key}": [\n{items}\n  ]')
        else:
            lines.append(f'  "{key}": {dump(section)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _flush_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_document(path: Path) -> dict[str, Any]:
    """Return a file's sections, or raise ValueError with the reason why it is not ours to read."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"it is too large to be a saved run ({size >> 20} MiB; the limit is {MAX_BYTES >> 20})"
        )
    document = _parse(_decode(path.read_bytes()))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(_FOREIGN)
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"it is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"it was saved by a newer release, in format version {version}, and this release "
            f"reads up to version {VERSION}; upgrade rbfsearch"
        )
    return document


_FOREIGN = "it is not a JSON file saved by rbfsearch"


def _decode(content: bytes) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte-order mark, as editors leave them."""
    return content.decode(json.detect_encoding(content), errors="replace").strip()


def _parse(text: str) -> Any:
    if not text:
        raise ValueError("it is empty, so it was truncated or never saved")
    opening = "".join(text[:100].split())
    if f'"{FORMAT}"' not in text and not f'{{"format":"{FORMAT}"'.startswith(opening):
        raise ValueError(_FOREIGN)  # without parsing what may be a large file
    if "\N{REPLACEMENT CHARACTER}" in text:
        raise ValueError("it is truncated, or in a legacy encoding; save it as UTF-8")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"it is truncated or damaged: the JSON breaks off at line {error.lineno}, "
            f"column {error.colno}"
        ) from None
    except RecursionError:
        raise ValueError("it is damaged: the JSON is nested too deeply") from None
