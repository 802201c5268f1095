"""A file that follows an optimizer point by point, and has one writer."""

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
            self._journal.fold()  # A path that cannot be written fails before the first evaluation.
        elif storage.has_records(path):
            with suppress(OSError):  # A finished run may be read from anywhere.
                self._journal.fold()

    def record(self) -> None:
        """Put on the disk the results that were told or forgotten, if any."""
        with self._run_lock:
            if self._journal.is_behind:
                self._journal.record()

    def record_pending(self) -> None:
        """Put on the disk a point that was just asked, with the state that asking left."""
        with self._run_lock:
            self._journal.record()

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Leave the file as one JSON document, however the block ends."""
        try:
            yield
        except BaseException:
            with suppress(OSError):  # in favor of the error that ended the run
                self._close()
            raise
        self._close()

    def _close(self) -> None:
        if os.getpid() == self._process:  # and not a fork of the objective's, on its way out
            with self._run_lock:
                self._journal.close()
