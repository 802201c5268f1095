"""Saved runs: one versioned document of plain data, described in docs/saving.md.

``document`` has its sections, for which ``description`` writes variables, ``codec`` params,
``literals`` plain values and ``state`` the strategy's notes. It is kept in ``files`` and in
``pickles``, and ``loading`` checks one that may have been damaged.
"""

from rbfsearch.storage.codec import ParamsCodec
from rbfsearch.storage.document import FORMAT, RunParts
from rbfsearch.storage.files import save
from rbfsearch.storage.loading import SavedRun
from rbfsearch.storage.pickles import PackedRun, pack

__all__ = ["FORMAT", "PackedRun", "ParamsCodec", "RunParts", "SavedRun", "pack", "save"]
