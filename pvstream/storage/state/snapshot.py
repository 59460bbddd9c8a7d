"""One snapshot as one SQLite file, which is never changed once written. See state/README.md.

NumPy is imported only where arrays are met, so that a summary can be read without it.
"""

import errno
import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvstream.base.errors import StateError

if TYPE_CHECKING:
    from pvstream.storage.state.array_codec import ArrayWriter
    from pvstream.storage.state.pieces import Pieces

FORMAT_VERSION = 2

_APPLICATION_ID = int.from_bytes(b"PVST")
_SCHEMA = f"""
PRAGMA page_size = 16384;
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL, crc32 INTEGER NOT NULL);
CREATE TABLE chunks (array INTEGER, start INTEGER, bytes BLOB NOT NULL, PRIMARY KEY (array, start));
CREATE TABLE pieces (name TEXT PRIMARY KEY) WITHOUT ROWID;
"""


class DamagedSnapshot(StateError):
    """A snapshot cannot be read, or fails a checksum."""


@dataclass(frozen=True)
class Snapshot:
    """`summary` and `config` are plain JSON. `state` may also hold arrays."""

    summary: dict[str, Any]
    config: dict[str, Any]
    state: dict[str, Any]


def write_snapshot(snapshot: Snapshot, path: Path, beside: "Pieces | None" = None) -> "ArrayWriter":
    """Write a new file, whole unless its large arrays are to lie `beside` it.

    The caller makes it durable and gives it its name.
    """
    from pvstream.storage.state.array_codec import ArrayWriter

    if beside:
        beside.commit_new(snapshot.state)
    try:
        with closing(sqlite3.connect(path)) as database:
            database.executescript(_SCHEMA)
            arrays = ArrayWriter(database, beside)
            for name, document in vars(snapshot).items():
                text = json.dumps(document, default=arrays)
                row = name, text, zlib.crc32(text.encode())
                database.execute("INSERT INTO documents VALUES (?, ?, ?)", row)
            database.executemany("INSERT INTO pieces VALUES (?)", zip(sorted(arrays.pieces)))
            database.commit()
    except sqlite3.OperationalError as error:
        code = errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO
        raise OSError(code, str(error), str(path)) from error
    if beside and arrays.pieces:
        beside.sync()
    return arrays


def read_from(path: Path, written: "ArrayWriter") -> None:
    """Let the arrays that were copied into a snapshot be read from there, and free their files."""
    from pvstream.storage.state.array_codec import ChunkFile, Chunks

    if written.copied:
        with _blamed_on(path):
            file = ChunkFile(_connect(path), path)
        for array, number, checksum in written.copied:
            array.source = Chunks(file, number, checksum)


def read_snapshot(path: Path, pieces: "Pieces | None" = None) -> Snapshot:
    """Check every byte of a snapshot, and read all but its lazy arrays. An older one is migrated.

    Only the writer gives its `pieces`. Anyone else holds them for as long as those arrays live.
    """
    from pvstream.storage.state.array_codec import KEY, ChunkFile, read_array
    from pvstream.storage.state.pieces import Pieces

    if pieces is None:
        pieces = Pieces(path.parent)
        pieces.hold()
    with _blamed_on(path):
        file = ChunkFile(database := _connect(path), path)
        pieces.verify(_piece_names(database))

        def decode(node: dict[str, Any]) -> Any:
            return read_array(node, file, pieces) if KEY in node else node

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


def read_piece_names(path: Path) -> set[str]:
    """The pieces that a snapshot needs beside it."""
    with _opened(path) as database:
        return _piece_names(database)


def _piece_names(database: sqlite3.Connection) -> set[str]:
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'pieces'").fetchone():
        return set()
    return {name for (name,) in database.execute("SELECT name FROM pieces")}


def _read_text(database: sqlite3.Connection, name: str) -> str:
    row = database.execute("SELECT json, crc32 FROM documents WHERE name = ?", (name,)).fetchone()
    if row is None or zlib.crc32(str(row[0]).encode()) != row[1]:
        raise ValueError(f"its {name} is missing or fails its checksum")
    return str(row[0])


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


def _connect(path: Path) -> sqlite3.Connection:
    # SQLite says "unable to open" for every cause. A missing permission is not damage.
    path.open("rb").close()
    # An immutable file needs no lock and no journal, so reading needs no right to write.
    address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    with ExitStack() as unless_good:
        database = sqlite3.connect(address, uri=True, check_same_thread=False)
        unless_good.callback(database.close)
        if _pragma(database, "application_id") != _APPLICATION_ID:
            raise ValueError("it is not a pvstream state")
        if (version := _pragma(database, "user_version")) > FORMAT_VERSION:
            raise StateError(
                f"{path}: format version {version} is newer than version {FORMAT_VERSION}, "
                "which this pvstream reads; upgrade pvstream. Nothing was changed"
            )
        unless_good.pop_all()
    return database


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise DamagedSnapshot(f"{path} is damaged ({error})") from error


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    with _blamed_on(path), closing(_connect(path)) as database:
        yield database
