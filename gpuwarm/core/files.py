"""Writing files safely: a path is checked before the work starts, and a file is replaced whole or not at all."""

import os
import platform
import shutil
import sys
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from gpuwarm.core.checks import bad_value
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Option

if sys.platform != "win32":
    import fcntl

_ABANDONED_AFTER = 86_400  # seconds without a write; another machine's locks may not show here, so only age tells
_LOCKED_WITHIN = 10  # seconds; an empty draft that is younger may be about to be locked


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once it is complete. A failure leaves the old file whole."""
    target = _real(path)
    draft = _draft(target)
    try:
        _remove_dead_drafts(target.parent)
        with draft.open("xb") as file, _locked(file):
            try:
                yield file
                file.close()
                with suppress(OSError):
                    shutil.copymode(target, draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise _cannot_write(path, error.strerror or error) from None


def _cannot_write(path: Any, reason: object, remedy: str = "choose another place") -> InputError:
    return InputError.of("cannot_write", path=path, reason=reason, remedy=remedy)


def _draft(target: Path) -> Path:
    return target.with_name(f".{_host()}-{uuid.uuid4().hex}.part")


def _host() -> str:
    return f"gpuwarm-{zlib.crc32(platform.node().encode()):08x}"


@contextmanager
def _locked(file: BinaryIO) -> Iterator[None]:
    """Mark a draft as being written. The lock outlasts the closing of the file, but not the death of the process."""
    if sys.platform == "win32":  # An open file cannot be deleted there.
        yield
        return
    with open(os.dup(file.fileno()), "wb") as holder:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(holder, fcntl.LOCK_EX)
        yield


@cache
def _remove_dead_drafts(folder: Path) -> None:
    """Delete the drafts that killed writers left. A sweep writes many files, so each folder is listed only once."""
    for draft in folder.glob(".gpuwarm-*.part"):
        with suppress(OSError):
            if _is_dead(draft):
                draft.unlink()


def _is_dead(draft: Path) -> bool:
    """Raises OSError if its writer holds the lock."""
    status = draft.stat()
    age = time.time() - status.st_mtime
    if age > _ABANDONED_AFTER:
        return True
    if not draft.name.startswith(f".{_host()}-") or (not status.st_size and age < _LOCKED_WITHIN):
        return False
    if sys.platform != "win32":
        with draft.open("rb+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    return True


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, by any link or spelling. They need not exist."""
    try:
        return first.samefile(second)
    except OSError:
        return _real(first) == _real(second)


def checked_output(option: Option | str, path: Any, suffixes: Sequence[str], inputs: Iterable[Path] = ()) -> Path:
    """The path of a file that is to be written, if it ends in one of `suffixes`, can be, and is not an input."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise bad_value(option, "a file's path", repr(path), f"write it like result{suffixes[0]}")
    given = Path(os.path.expanduser(path))
    target = _real(given)
    if any(same_file(given, Path(source)) for source in inputs):
        raise InputError.of("output_overwrites_input", option=option, path=path)
    if given.suffix.lower() not in suffixes:
        raise InputError.of("unknown_output_format", option=option, path=path, endings=suffixes)
    try:
        if not target.parent.is_dir():
            raise _cannot_write(path, f"there is no folder {target.parent}", "make it first")
        if target.exists() and not target.is_file():
            raise _cannot_write(path, "it is a folder or a device", "name a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise _cannot_write(path, "it is read-only", "choose another name")
        # Permission bits do not tell of read-only mounts or quotas, so only trying does.
        probe = _draft(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _cannot_write(path, error.strerror or error) from None
    return given


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
