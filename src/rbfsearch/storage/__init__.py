"""Saved runs: one versioned JSON format, described in docs/saving.md."""

from rbfsearch.storage.run import SavedRun, save
from rbfsearch.storage.variables import SpaceCodec

__all__ = ["SavedRun", "SpaceCodec", "save"]
