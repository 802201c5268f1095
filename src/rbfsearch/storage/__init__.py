"""Saved runs: one versioned document of plain data, described in docs/saving.md.

=====================================  ==========================================================
``document``                           The sections, and how an optimizer is filled from them
``description``, ``codec``,            What the sections hold: variables, params, plain values,
``literals``, ``state``                and the strategy's working state
``writing``, ``parsing``, ``loading``  To a file or a journal, back, and checked against the user's
``pickles``                            The same document, with the user's objects left in it
``edits``                              Choices that the objective has edited
``files``, ``locks``, ``patches``      Safe writes, one writer, and JSON Patch
=====================================  ==========================================================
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
