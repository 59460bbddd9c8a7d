"""One snapshot as one SQLite file, which is never changed once written. See state/README.md.

NumPy is imported only where arrays are met, so that a summary can be read without it.
"""

import errno
import json
import math
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvstream.base.errors import StateError

FORMAT_VERSION = 2

_APPLICATION_ID = int.from_bytes(b"PVST")
_CHUNK_BYTES = 2**24
_NUMERIC_KINDS = "biufmM"
_ARRAY_KEY = "$array"
_SCHEMA = f"""
PRAGMA page_size = 16384;
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL, crc32 INTEGER NOT NULL);
CREATE TABLE chunks (array INTEGER, start INTEGER, bytes BLOB NOT NULL, PRIMARY KEY (array, start));
"""


class DamagedSnapshot(StateError):
    """A snapshot cannot be read, or fails a checksum."""


@dataclass(frozen=True)
class Snapshot:
    """`summary` and `config` are plain JSON. `state` may also hold arrays."""

    summary: dict[str, Any]
    config: dict[str, Any]
    state: dict[str, Any]


def write_snapshot(snapshot: Snapshot, path: Path) -> None:
    """Write a new file. The caller makes it durable and gives it its name."""
    try:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(_SCHEMA)
            encode = _ArrayWriter(database)
            for name, document in vars(snapshot).items():
                text = json.dumps(document, default=encode)
                row = name, text, zlib.crc32(text.encode())
                database.execute("INSERT INTO documents VALUES (?, ?, ?)", row)
            database.commit()
    except sqlite3.OperationalError as error:
        code = errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO
        raise OSError(code, str(error), str(path)) from error


def read_snapshot(path: Path) -> Snapshot:
    """Read a whole snapshot, checking every byte of its contents. An older format is migrated."""
    with _opened(path) as database:

        def decode(node: dict[str, Any]) -> Any:
            return _read_array(database, node) if _ARRAY_KEY in node else node

        snapshot = Snapshot(
            json.loads(_read_text(database, "summary")),
            json.loads(_read_text(database, "config")),
            json.loads(_read_text(database, "state"), object_hook=decode),
        )
        version = _pragma(database, "user_version")
    if version == 1:
        from pvstream.storage.state.migration import from_format_1

        from_format_1(snapshot.state)
    return snapshot


def read_summary_only(path: Path) -> dict[str, Any]:
    """Read a snapshot's summary, with the version of its format."""
    with _opened(path) as database:
        summary = json.loads(_read_text(database, "summary"))
        return {"format_version": _pragma(database, "user_version"), **summary}


class _ArrayWriter:
    """Stores each array that the JSON encoder meets, and gives it a reference in its place."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._count = 0

    def __call__(self, value: object) -> Any:
        import numpy as np

        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in _NUMERIC_KINDS:
            raise TypeError(f"a state holds JSON values and numeric arrays, not {value!r}")
        self._count += 1
        data = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
        for start in range(0, len(data), _CHUNK_BYTES):
            row = self._count, start, data[start : start + _CHUNK_BYTES]
            self._database.execute("INSERT INTO chunks VALUES (?, ?, ?)", row)
        return {
            _ARRAY_KEY: self._count,
            "dtype": value.dtype.str,
            "shape": value.shape,
            "crc32": zlib.crc32(data),
        }


def _read_array(database: sqlite3.Connection, reference: dict[str, Any]) -> Any:
    import numpy as np

    dtype = np.dtype(reference["dtype"])
    if dtype.kind not in _NUMERIC_KINDS:
        raise ValueError(f"an array of type {dtype} is not numeric")
    data = np.zeros(math.prod(reference["shape"]) * dtype.itemsize, np.uint8)
    query = "SELECT start, bytes FROM chunks WHERE array = ?"
    for start, chunk in database.execute(query, (reference[_ARRAY_KEY],)):
        data[start : start + len(chunk)] = np.frombuffer(chunk, np.uint8)
    if zlib.crc32(data.data) != reference["crc32"]:
        raise ValueError(f"array {reference[_ARRAY_KEY]} fails its checksum")
    return data.view(dtype).reshape(reference["shape"])


def _read_text(database: sqlite3.Connection, name: str) -> str:
    row = database.execute("SELECT json, crc32 FROM documents WHERE name = ?", (name,)).fetchone()
    if row is None or zlib.crc32(str(row[0]).encode()) != row[1]:
        raise ValueError(f"its {name} is missing or fails its checksum")
    return str(row[0])


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    # SQLite says "unable to open" for every cause. A missing permission is not damage.
    path.open("rb").close()
    # An immutable file needs no lock and no journal, so reading needs no right to write.
    address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            if _pragma(database, "application_id") != _APPLICATION_ID:
                raise ValueError("it is not a pvstream state")
            if (version := _pragma(database, "user_version")) > FORMAT_VERSION:
                raise StateError(
                    f"{path}: format version {version} is newer than version {FORMAT_VERSION}, "
                    "which this pvstream reads; upgrade pvstream. Nothing was changed"
                )
            yield database
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise DamagedSnapshot(f"{path} is damaged ({error})") from error
