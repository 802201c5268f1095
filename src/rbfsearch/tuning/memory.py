"""How much a search may keep, so that it peaks under twice the memory of one plain fit."""

import pickle
from contextlib import suppress
from types import FunctionType
from typing import Any

# The memory for all that a search keeps beside the fit under way. It is less than what importing
# scikit-learn takes, so that it cannot double the memory of the process.
SPARE_BYTES = 120 * 2**20


class _ByteCounter:
    """A file that only counts."""

    size = 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes


class _DataPickler(pickle.Pickler):
    def persistent_id(self, thing: Any) -> int | None:
        """Skip code, which is shared and which may not pickle."""
        return 0 if isinstance(thing, FunctionType | type) else None


def size_of(thing: Any) -> int:
    """Return about how many bytes an object holds, without copying its arrays."""
    counter = _ByteCounter()
    with suppress(AttributeError, TypeError, pickle.PicklingError):
        _DataPickler(counter, protocol=5, buffer_callback=counter.write).dump(thing)
    return counter.size
