"""The file in which `minimize` records each point and each result."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rbfsearch import storage
from rbfsearch.optimizer import RBFOptimizer, parts_of


class Checkpoint:
    """The journal of an optimizer, in a file whose lock the caller holds."""

    def __init__(self, path: Path, lock: storage.WriteLock, optimizer: RBFOptimizer) -> None:
        run = parts_of(optimizer)
        lock.owner = run.strategy
        self._journal, self._run_lock = storage.Journal(path, run), run.lock
        self._process = os.getpid()
        if optimizer.budget is None or optimizer.n_told < optimizer.budget:
            # Write at once, so that a bad path fails before the first evaluation.
            self._journal.compact()
        elif storage.has_records(path):
            with suppress(OSError):  # A finished run may be opened from a read-only place.
                self._journal.compact()

    def record(self) -> None:
        """Put on the disk the results that were told or forgotten, if any."""
        with self._run_lock:
            if self._journal.is_behind:
                self._journal.record()

    def record_pending(self) -> None:
        """Put on the disk a point that was just asked, with the strategy's new state."""
        with self._run_lock:
            self._journal.record()

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Leave the file as one JSON document, however the block ends."""
        try:
            yield
        except BaseException:
            with suppress(OSError):  # The error that ended the run matters more.
                self._close()
            raise
        self._close()

    def _close(self) -> None:
        # A child that the objective forked also gets here when it exits, and must not write.
        if os.getpid() == self._process:
            with self._run_lock:
                self._journal.close()
