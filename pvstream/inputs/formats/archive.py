"""Compressed files and archives. Nothing in them is ever written to the disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from pvstream.base.errors import InputError
from pvstream.inputs.formats import limits

ZIP_START = b"PK\x03\x04"

_CODECS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
# The two modules of archives let most of these escape from a damaged one.
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, pa.ArrowException),
    *(OSError, EOFError, RuntimeError, ValueError, OverflowError),
)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_CHUNK_BYTES = 2**22
_MAX_DEPTH = 3


def is_compressed(start: bytes) -> bool:
    """Whether a file that begins so is one compressed stream."""
    return any(re.match(magic, start) for magic in _CODECS)


def is_packed(raw: bytes) -> bool:
    """Whether a file is compressed or is an archive. A workbook is neither."""
    if not raw.startswith(ZIP_START):
        return is_compressed(raw) or is_tar(raw)
    try:
        return _WORKBOOK_PARTS.isdisjoint(zipfile.ZipFile(io.BytesIO(raw)).namelist())
    except _DAMAGE:
        return True


def is_tar(start: bytes) -> bool:
    """Whether a file that begins so is a tar archive."""
    return start[257:263] in (b"ustar\0", b"ustar ")


class Unpacker:
    """Unpacks one file. All that is in it, at any depth, counts towards the same limits."""

    def __init__(self, source: str) -> None:
        self._source, self._unpacked_bytes, self._files = source, 0, 0

    def members(self, raw: bytes, name: str = "", depth: int = 0) -> Iterator[tuple[str, bytes]]:
        """The name and content of each plain file, in order of name. A bare stream has no name."""
        if not is_packed(raw):
            yield name, raw
            return
        if depth == _MAX_DEPTH:
            raise InputError(f"{self._source}: it is packed too many times over; unpack it first")
        try:
            for inner, file in self._open(raw):
                parts = PurePosixPath(inner).parts
                if not any(part == "__MACOSX" or re.match(r"\.\w|\._|~\$", part) for part in parts):
                    path = "/".join(filter(None, (name, inner)))
                    yield from self.members(self._read(file), path, depth + 1)
        except _DAMAGE as error:
            if isinstance(error, InputError):
                raise
            kind = "zip archive or workbook" if raw.startswith(ZIP_START) else "compressed file"
            raise InputError(f"{self._source}: a damaged or unfinished {kind} ({error})") from None

    def _open(self, raw: bytes) -> Iterator[tuple[str, Any]]:
        file = io.BytesIO(raw)
        if raw.startswith(ZIP_START):
            archive = zipfile.ZipFile(file)
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
            self._count_files(len(entries))
            limits.refuse_much_unpacked(sum(entry.file_size for entry in entries), self._source)
            for entry in entries:
                if entry.flag_bits & 1:
                    raise InputError(f"{self._source}: it needs a password; unpack it first")
                if not entry.filename.endswith("/"):
                    yield entry.filename, archive.open(entry)
        elif is_compressed(raw):
            yield "", next(codec for magic, codec in _CODECS.items() if re.match(magic, raw))(file)
        else:
            # Its files take the place of the archive, if that was unpacked from another.
            self._unpacked_bytes = max(self._unpacked_bytes - len(raw), 0)
            with tarfile.open(fileobj=file, mode="r:") as tar:
                for _ in tar:
                    self._count_files(1)
                for member in sorted(tar, key=lambda member: member.name):
                    if member.isfile():
                        yield member.name, tar.extractfile(member)

    def _count_files(self, count: int) -> None:
        self._files += count
        limits.refuse_above(limits.MAX_TABLES, self._files, "packed files", self._source)

    def _read(self, file: Any) -> bytes:
        content = io.BytesIO()
        while chunk := file.read(_CHUNK_BYTES):
            self._unpacked_bytes += content.write(chunk)
            limits.refuse_much_unpacked(self._unpacked_bytes, self._source)
        return content.getvalue()


def ends_early(raw: bytes) -> bool:
    """Whether a compressed stream or a tar archive stops before its end."""
    if not is_compressed(raw):
        return bool(len(raw) % 512 or any(raw[-1024:]))
    codec = next(codec for magic, codec in _CODECS.items() if re.match(magic, raw))
    try:
        file = codec(io.BytesIO(raw))
        for _ in range(limits.MAX_FILE_BYTES // _CHUNK_BYTES + 1):
            if not file.read(_CHUNK_BYTES):
                break
    except _DAMAGE as error:
        return isinstance(error, EOFError) or "runcated" in str(error)
    return False
