"""A snapshot's arrays: as chunks inside it, or as pieces beside it."""

import errno
import sqlite3
import threading
import weakref
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pvstream.storage.state import pieces as pieces_module
from pvstream.storage.state.pieces import Pieces
from pvstream.storage.state.stored_array import Source, StoredArray, Stretches, byte_parts

KEY = "$array"

# A block of sites is a short stretch of each array, and a chunk is read whole.
_CHUNK_BYTES = 2**16
_NUMERIC_KINDS = "biufmM"
_STRETCH = """
SELECT start, bytes FROM chunks WHERE array = :array AND start < :end
AND start >= (SELECT max(start) FROM chunks WHERE array = :array AND start <= :start)
"""


class ChunkFile:
    """An open snapshot. It stays whole, even once a later one has taken its name."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self.database, self.path, self._lock = database, path, threading.Lock()
        weakref.finalize(self, database.close)

    def read_into(self, array: int, stretches: Stretches) -> None:
        """As `Source.read_into`, for the array of that number."""
        for offset, memory in stretches:
            end, filled = offset + len(memory), 0
            try:
                with self._lock:
                    wanted = {"array": array, "start": offset, "end": end}
                    for start, chunk in self.database.execute(_STRETCH, wanted):
                        inside = memoryview(chunk)[max(offset - start, 0) : end - start]
                        at, filled = max(start - offset, 0), filled + len(inside)
                        memory[at : at + len(inside)] = inside
            except sqlite3.Error as error:
                raise ChunkError(errno.EIO, str(error), str(self.path)) from error
            if filled != len(memory):
                raise ChunkError(errno.EIO, f"array {array} is cut short", str(self.path))


class ChunkError(OSError):
    """The chunks of an array cannot be read."""


class Chunks:
    """The source of an array that lies inside a snapshot."""

    def __init__(self, file: ChunkFile, array: int, crc32: int) -> None:
        self._file, self._array, self._crc32 = file, array, crc32

    def check(self, crc32: int) -> None:
        """Raise unless this is the checksum with which the array was written."""
        if crc32 != self._crc32:
            problem = f"array {self._array} fails its checksum"
            raise ChunkError(errno.EIO, problem, str(self._file.path))

    def read_into(self, stretches: Stretches) -> None:
        """As `Source.read_into`."""
        self._file.read_into(self._array, stretches)


class ArrayWriter:
    """Stores each array that the JSON encoder meets, and gives it a reference in its place."""

    def __init__(self, database: sqlite3.Connection, beside: Pieces | None) -> None:
        self._database, self._beside, self._count = database, beside, 0
        self.pieces: set[str] = set()
        self.copied: list[tuple[StoredArray, int, int]] = []
        """The lazy arrays that are now inside, with their numbers and checksums."""

    def __call__(self, value: object) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if (
            not isinstance(value, np.ndarray | StoredArray)
            or value.dtype.kind not in _NUMERIC_KINDS
        ):
            raise TypeError(f"a state holds JSON values and numeric arrays, not {value!r}")
        reference: dict[str, Any] = {"dtype": value.dtype.str, "shape": value.shape}
        if isinstance(value, StoredArray):
            reference["lazy"] = True
        source = value.source if isinstance(value, StoredArray) else None
        if self._beside and value.nbytes >= pieces_module.LEAST_BYTES:
            self.pieces.add(name := self._beside.commit(value))
            return {KEY: name} | reference
        self._count, checksum = self._count + 1, 0
        for offset, data in byte_parts(value):
            starts = range(0, len(data), _CHUNK_BYTES)
            rows = ((self._count, offset + at, data[at : at + _CHUNK_BYTES]) for at in starts)
            self._database.executemany("INSERT INTO chunks VALUES (?, ?, ?)", rows)
            checksum = zlib.crc32(data, checksum)
        # Or damage since the last commit would get a good checksum.
        if isinstance(source, Chunks):
            source.check(checksum)
        if isinstance(value, StoredArray):
            self.copied.append((value, self._count, checksum))
        return {KEY: self._count} | reference | {"crc32": checksum}


def read_array(reference: dict[str, Any], file: ChunkFile, pieces: Pieces) -> Any:
    """The array, lazy if it was when written. Raises `ValueError` unless every byte is right."""
    place, dtype = reference[KEY], np.dtype(reference["dtype"])
    if dtype.kind not in _NUMERIC_KINDS:
        raise ValueError(f"an array of type {dtype} is not numeric")
    source: Source = (
        pieces.named(place) if isinstance(place, str) else Chunks(file, place, reference["crc32"])
    )
    stored = StoredArray(tuple(reference["shape"]), dtype, source)
    try:
        array = stored if reference.get("lazy") else _whole(stored)
        if isinstance(source, Chunks):
            checksum = 0
            for _, data in byte_parts(array):
                checksum = zlib.crc32(data, checksum)
            source.check(checksum)
    except ChunkError as error:
        raise ValueError(error.strerror) from error
    return array


def _whole(stored: StoredArray) -> np.ndarray[Any, Any]:
    data = np.empty(stored.nbytes, np.uint8)
    stored.source.read_into([(0, data.data)])
    return data.view(stored.dtype).reshape(stored.shape)
