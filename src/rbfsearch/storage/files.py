"""Writes that a crash cannot undo, and errors that name the file."""

from __future__ import annotations

import errno
import hashlib
import os
import shutil
import stat
import sys
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Most file systems allow 255 bytes in a name, and some that encrypt allow 143.
MAX_STEM_BYTES = 100
# Windows cannot replace a file while a reader or a virus scanner has it open, so `replace` waits.
WAIT_SECONDS = 3.0 if sys.platform == "win32" else 0.0
RETRY_SECONDS = 0.02

# A file's inode and size, which change when anybody else replaces it or adds to it.
Stamp = tuple[int, int]


def beside(path: Path, suffix: str) -> Path:
    """Return the path of a hidden companion of a file, the same through any symbolic link."""
    target = Path(os.path.realpath(path))
    name = os.fsencode(target.name)
    stem = target.name if len(name) <= MAX_STEM_BYTES else hashlib.sha256(name).hexdigest()
    return target.parent / f".{stem}.{suffix}"


def identity(path: Path) -> str:
    """Return the same text for every path of one file. It is a checksum, to keep paths private."""
    return checksum(os.fsencode(os.path.normcase(os.path.realpath(path))))


def checksum(content: bytes | bytearray) -> str:
    """Return text that differs whenever the content does."""
    return hashlib.sha256(content).hexdigest()


def copy_if_unknown(path: Path, known_checksums: Container[str]) -> Path | None:
    """Copy a file that is about to be replaced, unless it is gone or its content is known."""
    if not path.exists():
        return None
    with _saving(path):
        _refuse_if_read_only(path)
        content = path.read_bytes()
    if (found := checksum(content)) in known_checksums:
        return None
    # The stem and the suffix are cut, so that the name stays within 255 bytes.
    copy = path.with_name(f"{path.stem[:50]}.replaced-{found[:8]}{path.suffix[:8]}")
    replace(copy, content, "tmp")
    with suppress(OSError):  # a file system without permissions
        shutil.copymode(path, copy)
    return copy


def replace(path: Path, content: bytes, temporary_suffix: str) -> Stamp:
    """Replace a file in one step, once its new content is on the disk."""
    target, temporary = Path(os.path.realpath(path)), beside(path, temporary_suffix)
    try:
        with _saving(path):
            _refuse_if_read_only(target)
            temporary.unlink(missing_ok=True)  # A killed process may have left one.
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
                inode = os.fstat(file.fileno()).st_ino
            with suppress(OSError):  # a new file, or a file system without permissions
                shutil.copymode(target, temporary)
            _rename(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # Windows and some network file systems cannot flush a directory
        _flush_directory(target.parent)
    return inode, len(content)


def _refuse_if_read_only(path: Path) -> None:
    """Raise an error for a read-only file, which a rename, or root, would overwrite anyway."""
    with suppress(FileNotFoundError):
        if not path.stat().st_mode & stat.S_IWUSR:
            remedy = "the file is read-only; make it writable, or use another file"
            raise PermissionError(errno.EACCES, remedy)


def _rename(temporary: Path, target: Path) -> None:
    deadline = time.monotonic() + WAIT_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            temporary.replace(target)
            return
        time.sleep(RETRY_SECONDS)
    temporary.replace(target)


def append(path: Path, content: bytes, stamp: Stamp) -> Stamp | None:
    """Append and flush to the disk. Return None instead if the file is changed or read-only."""
    with _saving(path), suppress(FileNotFoundError, PermissionError), path.open("r+b") as file:
        _refuse_if_read_only(path)
        found = os.fstat(file.fileno())
        if (found.st_ino, found.st_size) == stamp:
            file.seek(found.st_size)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            return found.st_ino, found.st_size + len(content)
    return None


@contextmanager
def _saving(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"Cannot save: {error.strerror or error}", str(path)) from error


def _flush_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
