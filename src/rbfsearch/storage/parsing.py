"""Turn a file into a document, or say why it cannot be read."""

from __future__ import annotations

import json
import logging
from pathlib import Path
from typing import Any

from rbfsearch.common.literals import Json
from rbfsearch.storage.document import FORMAT, VERSION, WRONG_SHAPE
from rbfsearch.storage.patches import apply_patch

# A file of any size is read if it begins as `save` writes it. A file that an editor has
# rearranged cannot be told from a foreign one without reading all of it, so it has this limit.
MAX_BYTES = 256 * 2**20
CHUNK_BYTES = 16 * 2**20

_OPENING = f'{{"format":"{FORMAT}"'
_FOREIGN = "it is not a JSON file saved by rbfsearch"
_UNDECODABLE = "\N{REPLACEMENT CHARACTER}"
_MISENCODED = "it is truncated, or in a legacy encoding; save it as UTF-8"

logger = logging.getLogger("rbfsearch")


def parse_document(content: bytearray) -> Json:
    """Return a file's sections with its records applied, or raise ValueError with the cause."""
    text = _decode(content)
    document, end = _parse(text)
    version = _check_version(document)
    records = text[end:].split("\n")
    if version == 1 and end < len(text):
        raise ValueError("it is damaged: text follows the end of the JSON")
    first_line = text.count("\n", 0, end) + 1
    for number, line in enumerate(records, first_line):
        if line.strip():
            _replay(document, line, number, is_last=number == first_line + len(records) - 1)
    return {**document, "version": version}


def read_content(path: Path) -> bytearray:
    """Return a file's bytes, or raise ValueError if it is endless, or large and foreign."""
    with path.open("rb") as file:
        content = bytearray(file.read(1024))
        is_ours = _start_without_spaces(_decode(content)).startswith(_OPENING)
        size = path.stat().st_size
        while (is_ours or max(size, len(content)) <= MAX_BYTES) and (
            chunk := file.read(CHUNK_BYTES)
        ):
            if chunk.count(0) == CHUNK_BYTES:  # a sparse file or a device, which may have no end
                raise ValueError("it is damaged or foreign: it has a long run of zero bytes")
            content += chunk
    if not is_ours and (size := max(size, len(content))) > MAX_BYTES:
        raise ValueError(
            f"it does not begin as a saved run does, and is too large to search for one "
            f"({size >> 20} MiB; the limit is {MAX_BYTES >> 20})"
        )
    return content


def looks_saved(content: bytes) -> bool:
    """Whether a file begins as JSON does, and so is meant as a saved run and not as a table."""
    return _decode(bytearray(content[:1024])).startswith("{")


def _decode(content: bytearray) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte-order mark, as editors leave them."""
    return content.decode(json.detect_encoding(content), errors="replace").strip()


def _start_without_spaces(text: str) -> str:
    return "".join(text[:100].split())


def _parse(text: str) -> tuple[Any, int]:
    """Return the JSON that a text begins with, and where it ends."""
    if not text:
        raise ValueError("it is empty, so it was truncated or never saved")
    if f'"{FORMAT}"' not in text and not _OPENING.startswith(_start_without_spaces(text)):
        raise ValueError(_FOREIGN)  # This avoids parsing what may be a large file.
    try:
        document, end = json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        if _UNDECODABLE in text:
            raise ValueError(_MISENCODED) from None
        raise ValueError(
            f"it is truncated or damaged: the JSON breaks off at line {error.lineno}, "
            f"column {error.colno}"
        ) from None
    except ValueError:
        raise ValueError("it is damaged: a number has too many digits") from None
    except RecursionError:
        raise ValueError("it is damaged: the JSON is nested too deeply") from None
    if text.find(_UNDECODABLE, 0, end) >= 0:
        raise ValueError(_MISENCODED)
    return document, end


def _check_version(document: Any) -> int:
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
    return version


def _replay(document: Json, line: str, number: int, *, is_last: bool) -> None:
    """Apply one record. A kill can cut only the last one short, and it is then left out."""
    damaged = f"it is damaged in the record on line {number}"
    try:
        patch = json.loads(line)
    except (ValueError, RecursionError):
        if not is_last:
            raise ValueError(
                f"{damaged}; delete that line and all after it to keep the results before it"
            ) from None
        logger.info("The checkpoint's last record, on line %d, is incomplete and left out.", number)
        return
    if _UNDECODABLE in line:
        raise ValueError(f"{damaged}, or in a legacy encoding; save it as UTF-8")
    try:
        apply_patch(document, patch)
    except WRONG_SHAPE as error:
        raise ValueError(f"{damaged}: {error!r}") from None


def has_records(path: Path) -> bool:
    """Whether anything follows the document in a file that loads."""
    text = _decode(read_content(path))
    return _parse(text)[1] < len(text)
