"""One writer per file.

The operating system holds the lock, on a hidden file beside the saved one, so the lock ends with
the process however that ends. The hidden file's existence means nothing; it is removed on release.
"""

from __future__ import annotations

import errno
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rbfsearch.storage.files import RETRY_SECONDS, beside

# How long to wait for a lock: enough for a process that was just killed, or is in a call of `save`.
WAIT_SECONDS = 1.0

logger = logging.getLogger("rbfsearch")

# The locks that this process has open.
_open_locks: set[WriteLock] = set()


class WriteLock:
    """The sole right to write a file, among all threads and processes.

    Attributes
    ----------
    owner : object
        The run whose checkpoint the file is. That run may `save` to the file while it is locked.
    """

    def __init__(self, path: Path) -> None:
        self.owner: object = None
        self._path, self._lock_path = path, beside(path, "lock")
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Take the lock, or raise `BlockingIOError` if another run has it."""
        deadline = time.monotonic() + WAIT_SECONDS
        while not self._attempt():
            if time.monotonic() > deadline:
                raise BlockingIOError(
                    errno.EAGAIN,
                    "Cannot save: another run is writing this file and has it locked; wait "
                    "for that run to end, or use another file. If another user's run was killed, "
                    f"delete {self._lock_path.name}",
                    str(self._path),
                )
            time.sleep(RETRY_SECONDS)

    def _attempt(self) -> bool:
        existed = os.path.lexists(self._lock_path)
        try:
            return self._lock(os.O_RDWR | os.O_CREAT)
        except OSError as error:
            if isinstance(error, PermissionError) and (existed or os.path.lexists(self._lock_path)):
                return self._lock_other_users_file()
            # Go on without a lock. Either the file system has none, or the folder cannot be
            # written, and then saving will fail with a clearer error.
            logger.info("%s cannot be locked against a second writer: %s", self._path, error)
            self.release()
            return True

    def _lock_other_users_file(self) -> bool:
        """Lock a lock file that this user cannot write. An unreadable one counts as held."""
        self._close()
        try:
            return self._lock(os.O_RDONLY)
        except OSError:
            self._close()
            return False

    def _lock(self, flags: int) -> bool:
        self._descriptor = os.open(self._lock_path, flags, 0o666)
        _open_locks.add(self)
        if _try_lock(self._descriptor) and _is_at(self._descriptor, self._lock_path):
            return True
        self._close()
        return False

    def release(self) -> None:
        """Give the lock up, if it is held, and remove its file."""
        if self._descriptor is None:
            return
        if sys.platform == "win32":  # Windows cannot remove an open file.
            self._close()
        with suppress(OSError):
            self._lock_path.unlink()
        self._close()

    def _close(self) -> None:
        _open_locks.discard(self)
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)


@contextmanager
def locked(path: Path) -> Iterator[WriteLock]:
    """Hold a file's lock, or raise `BlockingIOError` if another run has it."""
    lock = WriteLock(path)
    try:
        lock.acquire()
        yield lock
    finally:
        lock.release()


def is_locked_for(path: Path, owner: object) -> bool:
    """Whether a file is the live checkpoint of a run in this process."""
    lock_path = beside(path, "lock")
    return any(lock.owner is owner and lock._lock_path == lock_path for lock in list(_open_locks))


def _is_at(descriptor: int, path: Path) -> bool:
    """Whether an open file is still at a path. The lock's last holder may have removed it."""
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def _close_inherited() -> None:
    """Close the locks that a forked child inherits, since it might outlive its parent."""
    for lock in list(_open_locks):
        lock._close()


if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int) -> bool:
        with suppress(PermissionError):
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            return True
        return False

else:
    import fcntl

    def _try_lock(descriptor: int) -> bool:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    os.register_at_fork(after_in_child=_close_inherited)
