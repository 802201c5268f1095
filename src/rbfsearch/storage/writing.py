"""Write a run as one document, or as a journal: a document followed by a line per change."""

from __future__ import annotations

import json
import secrets
from contextlib import nullcontext
from pathlib import Path

from rbfsearch.common.literals import Json
from rbfsearch.storage import files
from rbfsearch.storage.description import describe_space
from rbfsearch.storage.document import (
    Digest,
    RunParts,
    assemble,
    encode_evaluations,
    encode_status,
)
from rbfsearch.storage.locks import is_locked_for, locked
from rbfsearch.storage.patches import differences

# A journal is rewritten as one document once it is larger than MAX_GROWTH times its first document
# plus MIN_COMPACTED_BYTES. Only a large working state brings that about. The cost per result stays
# constant on average.
MAX_GROWTH = 16
MIN_COMPACTED_BYTES = 32 * 2**20

_dump = json.JSONEncoder(allow_nan=False).encode


def save(path: Path, run: RunParts) -> list[str]:
    """Write a run as one document, unless the file is another run's live checkpoint.

    If the file has changed since the run last read or wrote it, keep a copy and return a warning.
    """
    content = _document_bytes(run, encode_status(run, run.codec.encode, Digest(run)))
    key, new, copy = files.identity(path), files.checksum(content), None
    is_own_checkpoint = is_locked_for(path, run.strategy)
    with nullcontext() if is_own_checkpoint else locked(path):
        if key in run.files and not is_own_checkpoint:
            copy = files.copy_if_unknown(path, {run.files[key], new})
        files.replace(path, content, f"{secrets.token_hex(4)}.tmp")
    run.files[key] = new
    if copy is None:
        return []
    warning = (
        f"{str(path)!r} had changed since this optimizer last read or wrote it, as when someone "
        f"else saves there. What was replaced is kept in {str(copy)!r}; load that copy, tell this "
        "optimizer the results that it lacks, and save again"
    )
    return [warning]


class Journal:
    """Keeps a file up to date with a run, at a cost per result that does not grow with the history.

    Each record is a JSON Patch of the document on a line of its own. A line that a kill cuts
    short is not valid JSON, so a result and the state that goes with it are loaded together or not
    at all. The caller holds the file's lock.
    """

    def __init__(self, path: Path, run: RunParts) -> None:
        self._path, self._run = path, run
        self._history, self._digest = run.strategy.history, Digest(run)
        self._position, self._status = self._present_position(), self._present_status()
        self._stamp: files.Stamp | None = None  # None unless the file is known to be up to date
        self._size_limit = 0
        self._has_written = False

    def record(self) -> None:
        """Put on the disk what has changed since the last record."""
        (edits, count), status = self._position, self._present_status()
        if edits != self._history.n_edits:  # Results were forgotten, so nothing can be appended.
            self.compact()
            return
        told = encode_evaluations(self._history.evaluations[count:], self._run.codec.encode)
        patch = [{"op": "add", "path": "/evaluations/-", "value": entry} for entry in told]
        patch += differences(self._status, status)
        stamp, self._stamp, self._has_written = self._stamp, None, True
        self._position, self._status = self._present_position(), status
        if stamp is not None and stamp[1] < self._size_limit:
            self._stamp = files.append(self._path, f"{_dump(patch)}\n".encode("ascii"), stamp)
        if self._stamp is None:
            self.compact()

    def compact(self) -> None:
        """Replace the file with one document, of the run as it was at its latest record or result.

        Later changes are left out, since an exception may have ended an `ask` halfway.
        """
        if self.is_behind:
            self._position, self._status = self._present_position(), self._present_status()
        content = _document_bytes(self._run, self._status)
        self._stamp = files.replace(self._path, content, "tmp")
        self._run.files[files.identity(self._path)] = files.checksum(content)
        self._size_limit = MAX_GROWTH * len(content) + MIN_COMPACTED_BYTES
        self._has_written = True

    def close(self) -> None:
        """Leave the file as one document, unless it was only read."""
        if self._has_written or self.is_behind:
            self.compact()

    @property
    def is_behind(self) -> bool:
        """Whether results were told or forgotten since the last record."""
        return self._position != self._present_position()

    def _present_position(self) -> tuple[int, int]:
        """Return two counts, one of which changes whenever a result is told or forgotten."""
        return self._history.n_edits, len(self._history.evaluations)

    def _present_status(self) -> Json:
        return encode_status(self._run, self._run.codec.encode, self._digest)


def _document_bytes(run: RunParts, status: Json) -> bytes:
    """Return JSON with a line per section and per item of a list, for people and `diff`."""
    document = assemble(run, describe_space(run.codec), run.codec.encode, status)
    lines = []
    for key, section in document.items():
        if isinstance(section, list) and section:
            items = ",\n".join(f"    {_dump(item)}" for item in section)
            lines.append(f'  "{key}": [\n{items}\n  ]')
        else:
            lines.append(f'  "{key}": {_dump(section)}')
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode("ascii")
