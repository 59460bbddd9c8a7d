"""The folder of large arrays, one file each, which are never changed once they are filled.

A new piece has a hidden name, and goes with the last array that uses it. A commit either copies it
into the snapshot, or names it by its SHA-256 and leaves it here. See state/README.md.
"""

import errno
import fcntl
import hashlib
import math
import os
import re
import weakref
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pvstream.base import atomic
from pvstream.base.blocks import threads
from pvstream.base.lazy import ALL
from pvstream.storage.state.stored_array import StoredArray, Stretches, byte_parts

FOLDER = "pieces"
# Smaller arrays stay in memory, and inside every snapshot.
LEAST_BYTES = 2**16

_DIGEST = re.compile("[0-9a-f]{64}")


class Piece:
    """One file. Its `folder` lives as long as it does, and with that any hold on it."""

    def __init__(self, folder: "Pieces", path: Path) -> None:
        self.folder, self.path = folder, path
        self.is_new = atomic.is_scratch(path.name)

    def read_into(self, stretches: Stretches) -> None:
        """Raises `OSError` if the file has been cut short."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            for offset, memory in stretches:
                while memory:
                    if not (count := os.preadv(descriptor, [memory], offset)):
                        raise OSError(errno.EIO, "the file is cut short", str(self.path))
                    offset, memory = offset + count, memory[count:]
        finally:
            os.close(descriptor)

    def write(self, stretches: Stretches) -> None:
        """Fill a part of a new piece."""
        with atomic.blamed_on(self.path.parent), self.path.open("r+b", buffering=0) as file:
            for offset, memory in stretches:
                while memory:
                    count = os.pwrite(file.fileno(), memory, offset)
                    offset, memory = offset + count, memory[count:]


class _NewArray(StoredArray):
    source: Piece

    def __setitem__(self, key: slice | tuple[slice, slice], values: NDArray[Any]) -> None:
        first, second = key if isinstance(key, tuple) else (key, ALL)
        self.source.write(self.stretches(np.ascontiguousarray(values, self.dtype), first, second))


class Pieces:
    """Those of one state folder."""

    def __init__(self, state_folder: Path) -> None:
        self._path = state_folder / FOLDER
        self._in_use: weakref.WeakSet[Piece] = weakref.WeakSet()
        self.sound: set[str] = set()
        """The names of those that are known to be whole and on the disk."""

    def hold(self) -> None:
        """For a reader: keep the writer from deleting pieces, while this object lives."""
        with suppress(FileNotFoundError, NotADirectoryError):
            descriptor = os.open(self._path, os.O_RDONLY)
            weakref.finalize(self, os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_SH)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """As `np.empty`. A large array can be filled only by stretches of its first two axes."""
        if math.prod(shape) * np.dtype(dtype).itemsize < LEAST_BYTES:
            return np.empty(shape, dtype)
        return _NewArray(shape, dtype, self._new()).as_array()

    def verify(self, names: Collection[str]) -> None:
        """Raise `ValueError` unless all these are whole."""
        with ThreadPoolExecutor(threads()) as pool:
            list(pool.map(self.named, names))

    def named(self, name: str) -> Piece:
        """A committed piece. Raises `ValueError` unless it is whole."""
        if not _DIGEST.fullmatch(name):
            raise ValueError(f"{name!r} is not the name of a piece")
        piece = Piece(self, self._path / name)
        if name not in self.sound:
            try:
                with piece.path.open("rb") as file:
                    found = hashlib.file_digest(file, "sha256").hexdigest()
            except FileNotFoundError:
                raise ValueError(f"its piece {piece.path} is missing") from None
            if found != name:
                raise ValueError(f"its piece {piece.path} fails its checksum")
            self.sound.add(name)
        self._in_use.add(piece)
        return piece

    def commit_new(self, state: object) -> None:
        """Commit the new lazy arrays in a state, on every core."""
        new = {id(a.source): a for a in _stored_arrays(state) if getattr(a.source, "is_new", False)}
        with ThreadPoolExecutor(threads()) as pool:
            list(pool.map(self.commit, new.values()))

    def commit(self, array: NDArray[Any] | StoredArray) -> str:
        """Put an array on the disk unless it is there, and give the name of its piece."""
        piece = array.source if isinstance(array, StoredArray) else None
        if isinstance(piece, Piece) and piece.folder is self and not piece.is_new:
            return piece.path.name
        digest = hashlib.sha256()
        for _, part in byte_parts(array):
            digest.update(part)
        if (name := digest.hexdigest()) not in self.sound:
            if not (isinstance(piece, Piece) and piece.is_new):
                piece = self._new()
                for stretch in byte_parts(array):
                    piece.write([stretch])
            with piece.path.open("rb") as file:
                os.fsync(file.fileno())
            piece.path.replace(self._path / name)
            self.sound.add(name)
        if isinstance(array, StoredArray):
            array.source = self.named(name)
        return name

    def sync(self) -> None:
        """Put the pieces' names on the disk, and that of their folder."""
        for folder in self._path, self._path.parent:
            atomic.sync_folder(folder)

    def delete_others(self, named: Collection[str]) -> None:
        """Delete what is neither `named` nor in use. While a reader has a hold, nothing goes."""
        kept = {*named, *(piece.path.name for piece in self._in_use)}
        with suppress(FileNotFoundError, BlockingIOError), self._alone():
            for path in self._path.iterdir():
                is_ours = _DIGEST.fullmatch(path.name) or atomic.is_scratch(path.name)
                if is_ours and path.name not in kept:
                    self.sound.discard(path.name)
                    path.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Delete the pieces that no commit has named, and then the folder if it is empty."""
        with suppress(OSError):
            atomic.sweep(self._path)
            self._path.rmdir()

    def _new(self) -> Piece:
        piece = Piece(self, atomic.scratch_path(self._path))
        with atomic.blamed_on(self._path):
            self._path.mkdir(exist_ok=True)
            piece.path.touch(exist_ok=False)
        weakref.finalize(piece, _unlink, piece.path)
        self._in_use.add(piece)
        return piece

    @contextmanager
    def _alone(self) -> Iterator[None]:
        descriptor = os.open(self._path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield
        finally:
            os.close(descriptor)


def _stored_arrays(node: object) -> Iterator[StoredArray]:
    if isinstance(node, StoredArray):
        yield node
    elif isinstance(node, dict | list | tuple):
        for each in node.values() if isinstance(node, dict) else node:
            if not isinstance(each, str):
                yield from _stored_arrays(each)


def _unlink(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
