"""Saved runs: one versioned document of plain data, described in docs/saving.md.

To save, ``writing`` has ``document`` assemble the sections from an optimizer's `RunParts`. To load,
``parsing`` reads the file, ``loading`` checks it against the user's arguments, and ``document``
fills a fresh optimizer. ``pickles`` use the same document, with the user's objects left in it.

description     The section of the variables. That of the options is written by `Options` itself.
codec           Params as JSON data.
state           The strategy's working state as JSON data.
edited_choices  Restores a space whose choices the objective has edited.
files, locks    Writes that survive a crash, and one writer for each file.
patches         JSON Patch, in which a checkpoint records each change.
compat          Opens what earlier releases saved.
"""

from rbfsearch.storage.codec import ParamsCodec
from rbfsearch.storage.document import FORMAT, RunParts
from rbfsearch.storage.loading import SavedRun, cancel_forbidden
from rbfsearch.storage.locks import WriteLock, locked
from rbfsearch.storage.parsing import has_records
from rbfsearch.storage.pickles import PackedRun, pack
from rbfsearch.storage.writing import Journal, save

__all__ = [
    "FORMAT",
    "Journal",
    "PackedRun",
    "ParamsCodec",
    "RunParts",
    "SavedRun",
    "WriteLock",
    "cancel_forbidden",
    "has_records",
    "locked",
    "pack",
    "save",
]
