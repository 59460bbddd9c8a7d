"""Delimited text as a sheet: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from pvstream.base.errors import InputError
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.sheet import HEAD_ROWS, Sheet, build_sheet
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import NoTableError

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
_SAMPLE_BYTES = 4_000_000


def find_encoding(raw: bytes, expected: Iterable[str], source: str) -> str:
    """The encoding of a text. Of the old code pages, the one that spells most `expected` names."""
    marked = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    # A power cut leaves long runs of zero bytes, which say nothing of the encoding.
    start = re.sub(rb"\0{8,}", b"", raw[:100_000])[:400]
    if marked is None and len(re.findall(rb"[\x00-\x08]", start)) > max(len(start) / 50, 4):
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
            raise NoTableError(
                f"{source}: not a CSV, Excel, Parquet, Arrow, JSON, NetCDF or GRIB file"
            )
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


def drop_zero_bytes(raw: bytes, encoding: str, source: str) -> tuple[bytes, tuple[str, ...]]:
    """A text without the zero bytes that a power cut leaves, and a warning if it had any."""
    if encoding.startswith(("utf-16", "utf-32")) or (first := raw.find(b"\0")) < 0:
        return raw, ()
    kept, position, cut_lines = io.BytesIO(), 0, 0
    for zeros in re.finditer(rb"\0+", raw):
        before, position = raw[position : zeros.start()], zeros.end()
        # What stands before a run of them on its line may have lost digits.
        if len(zeros[0]) > 1:
            whole = max(before.rfind(b"\n"), before.rfind(b"\r")) + 1
            before, cut_lines = before[:whole], cut_lines + (whole < len(before))
        kept.write(before)
    kept.write(raw[position:])
    line = raw.count(b"\n", 0, first) + 1
    warning = f"{source}, line {line}: zero (NUL) bytes, such as a power cut leaves, are dropped"
    warning += f"; lines that they cut off are skipped: {cut_lines:,}" if cut_lines else ""
    return kept.getvalue(), (warning,)


def read_text(raw: bytes, encoding: str, source: str, max_rows: int | None = None) -> Sheet:
    """Split delimited text."""

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(raw), encoding, errors="replace", newline="")

    head = list(itertools.islice(lines(), HEAD_ROWS))
    separator = _find_separator(head)
    widest = max((line.count(separator) + 1 for line in head), default=0)
    limits.refuse_above(limits.MAX_COLUMNS, widest, "columns", source)
    if max_rows is None:
        limits.refuse_above(limits.MAX_ROWS, raw.count(b"\n"), "rows", source)
        limits.refuse_above(limits.MAX_CELLS, raw.count(separator.encode()), "cells", source)
    spelling = encoding.removesuffix("-sig").upper()
    note = f"text in {spelling}, separated by {_SEPARATORS.get(separator, repr(separator))}"

    def rows(text: Iterable[str], *, strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)
        line = 1
        try:
            for row in itertools.islice(reader, max_rows):
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            if "expected after" in str(error) and reader.line_num <= line + 1:
                raise csv.Error(reader.line_num > line) from None
            cause = "a quote is never closed, or this is not a table"
            if "field limit" in str(error):
                long = f"a cell is longer than the limit of {csv.field_size_limit():,} characters"
                is_open = reader.line_num > line
                cause = f"{long}; it spans lines, so is a quote never closed?" if is_open else long
            raise InputError(f"{source}, line {line}: {cause}") from None

    def without_open_quote(line: str) -> str:
        """A line that ends within quotes as a single cell, which marks it as cut off."""
        return line.replace('"', "").replace(separator, " ") if line.count('"') % 2 else line

    try:
        return build_sheet(rows(lines(), strict=True), source, None, separator, note)
    except csv.Error as error:
        # Text after a closing quote, as in a title, loses nothing.
        text = map(without_open_quote, lines()) if error.args[0] else lines()
        return build_sheet(rows(text, strict=False), source, None, separator, note)


def _find_separator(lines: list[str]) -> str:
    declared = re.match(r'"?sep=([^\r\n"])', lines[0], re.IGNORECASE) if lines else None
    if declared:
        return declared[1]

    def fit(separator: str) -> tuple[int, int]:
        split = [line for line in lines if separator in line]
        edges = ([*line.split(separator, 6), *line.rsplit(separator, 6)] for line in split)
        stamped = sum(any(looks_like_stamp(cell.strip(' "\r\n')) for cell in row) for row in edges)
        return stamped, max(Counter(line.count(separator) for line in split).values(), default=0)

    return max(_SEPARATORS, key=fit)
