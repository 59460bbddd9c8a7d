"""Signs that a file in the inbox is still being written."""

import enum
import fcntl
import json
import os
import re
import signal
from pathlib import Path
from typing import BinaryIO

from pvstream.inputs.formats import archive, limits
from pvstream.inputs.formats.grid import grid_kind

_TEMPORARY_NAME = re.compile(
    r"^[.~]|~$|\.(tmp|temp|part|partial|filepart|crdownload|swp|_COPYING_)(\.|$)", re.IGNORECASE
)
_TAIL_BYTES = 2**18
_LARGEST_PARSED_JSON = 2**26
_NOT_TEXT = re.compile(rb"[\x01-\x08\x0e-\x19]")
_JSON_START = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(\[\s*)?[{\[]")
_ZIP_END = b"PK\x05\x06"


class Completeness(enum.Enum):
    """What can be told of a file without waiting."""

    COMPLETE = enum.auto()
    UNCERTAIN = enum.auto()
    """Its last line has no ending, or the system will not say whether it is open."""
    TRUNCATED = enum.auto()
    OPEN = enum.auto()


def has_temporary_name(name: str) -> bool:
    """Whether a name is one that programs give a file until it is whole.

    >>> [has_temporary_name(name) for name in ("a.csv.part", ".a.csv.Xq3", "a.parquet")]
    [True, True, False]
    """
    return _TEMPORARY_NAME.search(name) is not None


def check_completeness(path: Path) -> Completeness:
    """Look at a regular file. One that cannot be opened is left for its reader to refuse."""
    try:
        with path.open("rb") as file:
            is_open = _is_open_for_writing(file)
            completeness = Completeness.OPEN if is_open else _judge_content(file)
    except OSError:
        return Completeness.UNCERTAIN
    return (
        Completeness.UNCERTAIN
        if completeness is Completeness.COMPLETE and is_open is None
        else completeness
    )


def _is_open_for_writing(file: BinaryIO) -> bool | None:
    """Linux refuses a read lease on such a file, but tells only the file's owner or root."""
    try:
        # A writer that turns up during the lease sends a signal, by default a fatal one.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return True
    except (OSError, AttributeError):
        return None
    return False


def _judge_content(file: BinaryIO) -> Completeness:
    head, size = file.read(512), file.seek(0, os.SEEK_END)
    file.seek(max(size - _TAIL_BYTES, 0))
    tail = file.read(_TAIL_BYTES)
    if head.startswith((b"PAR1", b"ARROW1")):
        is_whole = size > 12 and tail.endswith((b"PAR1", b"ARROW1"))
    elif head.startswith(archive.ZIP_START):
        is_whole = _ZIP_END in tail
    elif archive.is_compressed(head) or archive.is_tar(head):
        file.seek(0)
        is_whole = size > limits.MAX_FILE_BYTES or not archive.ends_early(file.read())
    elif grid_kind(head) == "GRIB":
        # Each message ends so, and more may follow.
        is_between = tail.rstrip(b"\0").endswith(b"7777")
        return Completeness.UNCERTAIN if is_between else Completeness.TRUNCATED
    elif grid_kind(head):
        return _judge_netcdf(head, size)
    elif _JSON_START.match(head.replace(b"\0", b"")) and size <= _LARGEST_PARSED_JSON:
        file.seek(0)
        return _judge_json(file.read())
    else:
        # Without its zero bytes, UTF-16 has the line ends and separators of any other text.
        return _judge_text(tail.replace(b"\0", b"")) if size else Completeness.TRUNCATED
    return Completeness.COMPLETE if is_whole else Completeness.TRUNCATED


def _judge_netcdf(head: bytes, size: int) -> Completeness:
    """HDF5 states its own length. The classic format has nothing to tell by."""
    position = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}.get(head[8:9])
    if head.startswith(b"CDF") or position is None:
        return Completeness.UNCERTAIN
    is_whole = size >= max(int.from_bytes(head[position : position + 8], "little"), position + 8)
    return Completeness.COMPLETE if is_whole else Completeness.TRUNCATED


def _judge_json(content: bytes) -> Completeness:
    """One document, or else a record on each line. Only the syntax is ASCII in every encoding."""
    content = content.replace(b"\0", b"").decode("ascii", "ignore").encode()
    if _is_json(content):
        return Completeness.COMPLETE
    first, _, rest = content.strip().partition(b"\n")
    if not (_is_json(first) and _is_json(rest.rpartition(b"\n")[2])):
        return Completeness.TRUNCATED
    return Completeness.COMPLETE if content.endswith(b"\n") else Completeness.UNCERTAIN


def _is_json(content: bytes) -> bool:
    try:
        # Open-Meteo may write a bare nan.
        json.loads(content.replace(b"nan", b"NaN"))
    except (ValueError, RecursionError):
        return False
    return True


def _judge_text(tail: bytes) -> Completeness:
    if tail.endswith((b"\n", b"\r")) or _NOT_TEXT.search(tail):
        return Completeness.COMPLETE
    *_, before, last = b"", b"", *tail.splitlines()
    separator = next((mark for mark in (b"\t", b";") if mark in before), b",")
    return (
        Completeness.TRUNCATED
        if last.count(separator) < before.count(separator)
        else Completeness.UNCERTAIN
    )
