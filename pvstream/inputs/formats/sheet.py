"""Text files and workbooks as rows of text cells, before anything is known of their meaning."""

import codecs
import csv
import datetime as dt
import io
import itertools
import re
import zipfile
import zlib
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from pvstream.base.arrays import Ints
from pvstream.base.errors import InputError
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.stamps import looks_like_stamp

HEAD_ROWS = 200

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("gb18030", "cp932", "cp949", "cp950", "cp850", "cp852", "cp866", "mac_roman"),
    # UTF-8 with a stray byte in it.
    "utf-8",
)
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_BROKEN_WORKBOOK = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    ValueError,
)
_SAMPLE_BYTES = 4_000_000
_CHUNK_CELLS = 500_000


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that are not blank, of any width, with the spaces around each cell removed."""

    source: str
    name: str | None
    """Its name in a workbook. A text file is one sheet with no name."""
    separator: str | None
    note: str
    cells: pa.Array
    row_starts: Ints
    """The index in `cells` at which each row begins."""
    widths: Ints
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        """The cells of a row."""
        return list(self.cells.slice(self.row_starts[index], self.widths[index]).to_pylist())

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows, in which any header must lie."""
        return [self.row(index) for index in range(min(len(self), HEAD_ROWS))]

    def columns(self, indices: Sequence[int]) -> pa.Array:
        """The cells of some columns, one column after the other; empty where a row is short."""
        wanted = np.array(indices)[:, None]
        positions, is_absent = (self.row_starts + wanted).ravel(), (wanted >= self.widths).ravel()
        return self.cells.take(pa.array(positions, mask=is_absent)).fill_null("")

    def take(self, rows: Ints | slice) -> "Sheet":
        """Some of the rows."""
        return replace(
            self, row_starts=self.row_starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )


def find_encoding(raw: bytes, expected: Iterable[str], source: str) -> str:
    """The encoding of a text. Of the old code pages, the one that spells most `expected` names."""
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    start = raw[:400]
    if marked is None and len(re.findall(rb"[\x00-\x08]", start)) > max(len(start) / 50, 4):
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
            raise InputError(f"{source}: not a CSV, Excel, Parquet, Arrow or JSON file")
        marked = "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii() and not marked:
        return "utf-8-sig"
    try:
        raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or raw.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{source}: byte {error.start:,} is not valid {marked or 'utf-8'}; "
                "the file is damaged or cut short"
            ) from None
        names = [name.casefold() for name in expected if not name.isascii()][:50]

        def names_spelled(encoding: str) -> int:
            text = raw[:_SAMPLE_BYTES].decode(encoding, "replace").casefold()
            return sum(name in text for name in names)

        return max(_CODE_PAGES, key=names_spelled) if names else _CODE_PAGES[0]
    return marked or "utf-8-sig"


def read_text(raw: bytes, encoding: str, source: str, max_rows: int | None = None) -> Sheet:
    """Split delimited text."""

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(raw), encoding, errors="replace", newline="")

    if not encoding.startswith(("utf-16", "utf-32")):
        limits.refuse_above(limits.MAX_ROWS, raw.count(b"\n"), "rows", source)
    separator = _find_separator(list(itertools.islice(lines(), HEAD_ROWS)))
    if max_rows is None and encoding == "utf-8-sig":
        limits.refuse_above(limits.MAX_CELLS, raw.count(separator.encode()), "cells", source)
    spelling = encoding.removesuffix("-sig").upper()
    note = f"text in {spelling}, separated by {_SEPARATORS.get(separator, repr(separator))}"

    def rows(*, strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict)
        line = 1
        try:
            for row in itertools.islice(reader, max_rows):
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            if "expected after" in str(error) and reader.line_num == line:
                raise
            raise InputError(
                f"{source}, line {line}: a quote is never closed, or this is not a table"
            ) from None

    try:
        return _build_sheet(rows(strict=True), source, None, separator, note)
    except csv.Error:
        # Text after a closing quote, as in a title, loses nothing.
        return _build_sheet(rows(strict=False), source, None, separator, note)


def read_workbook(raw: bytes, source: str) -> list[Sheet]:
    """The visible sheets of an Excel or OpenDocument workbook."""
    try:
        size = len(raw)
        if raw.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            size = sum(member.file_size for member in archive.infolist())
            _refuse_large_sheets(archive, source)
        limits.refuse_above(limits.MAX_DOCUMENT_BYTES, size, "unpacked bytes", source)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = []
        for entry in workbook.sheets_metadata:
            if entry.visible != SheetVisibleEnum.Visible:
                continue
            cells = workbook.get_sheet_by_name(entry.name).to_python(skip_empty_area=False)
            rows = (list(map(_as_text, row)) for row in cells)
            place, note = f"{source}, sheet {entry.name!r}", f"workbook, sheet {entry.name!r}"
            sheets.append(_build_sheet(enumerate(rows, 1), place, entry.name, None, note))
    except _BROKEN_WORKBOOK as error:
        raise InputError(f"{source}: not a workbook that can be read ({error})") from None
    return sheets


def _refuse_large_sheets(archive: zipfile.ZipFile, source: str) -> None:
    """A sheet is unpacked as a full rectangle, so one stray cell far out can cost gigabytes."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4000))
            if corner:
                width = sum((code - 64) * 26**place for place, code in enumerate(corner[1][::-1]))
                cells = f"cells, up to {corner[1].decode()}{int(corner[2])} with the empty ones,"
                limits.refuse_above(limits.MAX_SHEET_CELLS, width * int(corner[2]), cells, source)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent marks the point as a decimal one, whatever text cells beside it use.
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _find_separator(lines: list[str]) -> str:
    declared = re.match(r'"?sep=([^\r\n"])', lines[0], re.IGNORECASE) if lines else None
    if declared:
        return declared[1]

    def fit(separator: str) -> tuple[int, int]:
        rows = [row for line in lines if len(row := line.split(separator)) > 1]
        edges = ([*row[:6], *row[-6:]] for row in rows)
        stamped = sum(any(looks_like_stamp(cell.strip(' "\r\n')) for cell in row) for row in edges)
        return stamped, max(Counter(map(len, rows)).values(), default=0)

    return max(_SEPARATORS, key=fit)


def _build_sheet(
    rows: Iterable[tuple[int, list[str]]],
    source: str,
    name: str | None,
    separator: str | None,
    note: str,
) -> Sheet:
    chunks: list[pa.Array] = []
    cells: list[str] = []
    widths, lines = array("q"), array("q")

    def pack() -> None:
        chunks.append(pc.utf8_trim_whitespace(pa.array(cells, pa.large_string())))
        cells.clear()
        limits.refuse_large_table(len(lines), sum(map(len, chunks)), source)

    for line, row in rows:
        if row and (row[0].strip() or "".join(row).strip()):
            cells += row
            widths.append(len(row))
            lines.append(line)
            if len(cells) > _CHUNK_CELLS:
                pack()
    pack()
    width = np.array(widths, np.int64)
    starts, joined = width.cumsum() - width, pa.concat_arrays(chunks)
    return Sheet(source, name, separator, note, joined, starts, width, np.array(lines, np.int64))
