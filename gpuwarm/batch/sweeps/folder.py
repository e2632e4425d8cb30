"""What a data set needs of the file system: one writer, and files that appear whole.

Polars reads every file under a folder that is not empty, hidden or not. So the lock is an empty file, and a
draft is kept out of the folder wherever the system allows.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpuwarm.core.errors import InputError

LOCK, DRAFT = ".lock", ".draft"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the system's lock on a folder, which ends with this process however that ends."""
    descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError.of("folder_locked", folder=folder) from None
        yield
    finally:
        os.close(descriptor)


def discard_drafts(folder: Path) -> None:
    for draft in _drafts(folder):
        with suppress(OSError):
            draft.unlink()


def publish(path: Path, content: bytes) -> None:
    """Make or replace a file, which no reader and no crash can see in part. The folder must be locked."""
    beside, inside = _drafts(path.parent)
    with suppress(OSError, AttributeError):
        return _link_unnamed(path, content)
    try:
        _rename(beside, path, content)
    except OSError as error:
        if error.errno not in (errno.EXDEV, errno.EACCES, errno.EPERM, errno.EROFS, errno.ENAMETOOLONG):
            raise
        _rename(inside, path, content)


def _drafts(folder: Path) -> tuple[Path, Path]:
    real = folder.resolve()
    return real.parent / f".{real.name}{DRAFT}", real / DRAFT


def _write(descriptor: int, content: bytes) -> None:
    with open(descriptor, "wb", closefd=False) as file:
        file.write(content)
    os.fsync(descriptor)


def _link_unnamed(path: Path, content: bytes) -> None:
    """Linux can write a file that has no name until it is complete, on most local file systems."""
    descriptor = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
    try:
        _write(descriptor, content)
        # The path is absolute, so src_dir_fd serves only to select linkat, which follows the link.
        os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
    finally:
        os.close(descriptor)


def _rename(draft: Path, path: Path, content: bytes) -> None:
    try:
        with draft.open("xb") as file:
            _write(file.fileno(), content)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
