"""A file that follows an optimizer result by result, and has one writer."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rbfsearch import storage
from rbfsearch.optimizer import RBFOptimizer


class Checkpoint:
    """An optimizer and its journal."""

    def __init__(self, optimizer: RBFOptimizer, journal: storage.Journal) -> None:
        self.optimizer, self._journal = optimizer, journal
        self._process = os.getpid()

    def record(self) -> None:
        """Put on the disk the results that were told or forgotten, if any."""
        with self.optimizer._lock:
            if self._journal.is_behind:
                self._journal.record()

    def record_pending(self) -> None:
        """Put on the disk a point that was just asked, with the state that asking left."""
        with self.optimizer._lock:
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
            with self.optimizer._lock:
                self._journal.close()


@contextmanager
def open_checkpoint(
    path: Path, space: Mapping[str, Any], *, budget: int | None, **options: Any
) -> Iterator[Checkpoint]:
    """Lock a file, and resume the run in it or begin one. `options` go to `RBFOptimizer`."""
    lock = storage.WriteLock(path)
    try:
        lock.acquire()
        if path.exists():
            options.setdefault("direction", "minimize")
            optimizer = RBFOptimizer.load(path, space=space, budget=budget, **options)
        else:
            optimizer = RBFOptimizer(space, budget=budget, **options)
        run = optimizer._parts()
        lock.owner, journal = run.strategy, storage.Journal(path, run)
        if budget is None or optimizer.n_told < budget:
            journal.fold()  # A path that cannot be written fails before the first evaluation.
        elif storage.has_records(path):
            with suppress(OSError):  # A finished run may be read from anywhere.
                journal.fold()
        yield Checkpoint(optimizer, journal)
    finally:
        lock.release()
