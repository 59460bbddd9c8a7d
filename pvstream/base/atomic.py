"""File-system steps that a reader sees whole or not at all, wherever the writer is stopped."""

import ctypes
import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_SCRATCH_PREFIX = ".pvstream-"
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def scratch_path(folder: Path) -> Path:
    """An unused hidden name in `folder`. Unlike `tempfile`, this leaves modes to the umask."""
    return folder / f"{_SCRATCH_PREFIX}{secrets.token_hex(8)}"


def is_scratch(name: str) -> bool:
    """Whether `scratch_path` gave this name."""
    return name.startswith(_SCRATCH_PREFIX)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Make a failure name the file that was wanted, and not a scratch name or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error


@contextmanager
def new_file(path: Path, durable: bool) -> Iterator[BinaryIO]:
    """Create a file. If `durable`, it is on the disk when the block ends."""
    with path.open("xb") as file:
        yield file
        if durable:
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def staging(path: Path, before_swap: Callable[[], None] | None = None) -> Iterator[Path]:
    """A name to write under. The file takes the place of `path` once it is whole and on disk."""
    scratch = scratch_path(path.parent)
    with blamed_on(path):
        try:
            yield scratch
            with scratch.open("rb") as file:
                os.fsync(file.fileno())
            if before_swap:
                before_swap()
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """As `staging`, with the file open."""
    with staging(path) as scratch, new_file(scratch, durable=False) as file:
        yield file


def relink(link: Path, target: str) -> None:
    """Point a symbolic link at `target`, with no moment at which it is missing."""
    scratch = scratch_path(link.parent)
    with blamed_on(link):
        try:
            scratch.symlink_to(target)
            scratch.replace(link)
        finally:
            scratch.unlink(missing_ok=True)


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    rename = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if rename is None:
        return False
    if rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0:
        return True
    code = ctypes.get_errno()
    if code in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
        return False
    raise OSError(code, os.strerror(code), str(second))


def sync_folder(folder: Path) -> None:
    """Put a folder's entries on the disk."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def discard(path: Path) -> None:
    """Delete a file or folder. A folder loses its name first, so none is seen half empty."""
    with suppress(FileNotFoundError):
        if path.is_symlink() or not path.is_dir():
            path.unlink()
        else:
            shutil.rmtree(path.rename(scratch_path(path.parent)))


def sweep(folder: Path) -> None:
    """Delete what stopped writers and replaced revisions have left in `folder`."""
    for name in os.listdir(folder):  # noqa: PTH208 - a Path for each of years of days is slow
        if is_scratch(name):
            # Another user's leftover must not stop the forecasts.
            with suppress(PermissionError):
                discard(folder / name)
