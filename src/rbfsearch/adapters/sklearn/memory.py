"""How much a search may keep, so that it peaks under twice the memory of one plain fit."""

import pickle
from contextlib import suppress
from types import FunctionType
from typing import Any

# For all that a search adds to a fit. A process that has imported scikit-learn holds more.
SPARE_BYTES = 120 * 2**20


class _Tally:
    """A file that only counts."""

    size = 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes


class _Measurer(pickle.Pickler):
    def persistent_id(self, thing: Any) -> int | None:
        """Skip code, which is shared and which may not pickle."""
        return 0 if isinstance(thing, FunctionType | type) else None


def size_of(thing: Any) -> int:
    """Return about how many bytes an object holds, without copying its arrays."""
    tally = _Tally()
    with suppress(AttributeError, TypeError, pickle.PicklingError):
        _Measurer(tally, protocol=5, buffer_callback=tally.write).dump(thing)
    return tally.size
