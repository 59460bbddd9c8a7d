"""Excel and OpenDocument workbooks as sheets."""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections import Counter

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from pvstream.base.errors import InputError
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.sheet import Sheet, build_sheet

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error),
    *(EOFError, OSError, OverflowError, RuntimeError, ValueError),
)
_FILLED_CELL = re.compile(rb"""c\s[^<>]*?\br=["']([A-Z]{1,7})(\d{1,10})[^<>]*[^/<>]>""")
_SHARED_CELL = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})""")


def read_workbook(raw: bytes, source: str) -> list[Sheet]:
    """The visible sheets of a workbook."""
    try:
        limits.refuse_above(limits.MAX_DOCUMENT_BYTES, len(raw), "bytes of a workbook", source)
        if raw.startswith(b"PK"):
            _refuse_large_sheets(zipfile.ZipFile(io.BytesIO(raw)), source)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = []
        for entry in workbook.sheets_metadata:
            if entry.visible != SheetVisibleEnum.Visible:
                continue
            cells = workbook.get_sheet_by_name(entry.name).to_python(skip_empty_area=False)
            rows = (list(map(_as_text, row)) if row.count("") < len(row) else [] for row in cells)
            place, note = f"{source}, sheet {entry.name!r}", f"workbook, sheet {entry.name!r}"
            sheets.append(build_sheet(enumerate(rows, 1), place, entry.name, None, note))
    except BaseException as error:
        # A panic of the parser, which is written in Rust, is no Exception and cannot be imported.
        is_damage = isinstance(error, _DAMAGE) or type(error).__name__ == "PanicException"
        if isinstance(error, InputError) or not is_damage:
            raise
        raise InputError(f"{source}: not a workbook that can be read ({error})") from None
    return sheets


def _refuse_large_sheets(archive: zipfile.ZipFile, source: str) -> None:
    """A sheet is unpacked as a full rectangle, so one stray cell far out can cost gigabytes.

    Its own statement of its size may be absent or wrong, so the cells are looked at.
    """
    size_bytes = sum(member.file_size for member in archive.infolist())
    limits.refuse_above(limits.MAX_DOCUMENT_BYTES, size_bytes, "unpacked bytes", source)
    shared_bytes, uses = list[int](), Counter[bytes]()
    for name in archive.namelist():
        if name.lower().endswith("sharedstrings.xml"):
            shared_bytes = list(map(len, re.split(rb"<(?:\w+:)?si\b", archive.read(name))[1:]))
        elif name.lower().endswith(".xml") and b"sheetData" in (text := archive.read(name)):
            uses.update(match[1] for match in _SHARED_CELL.finditer(text))
            columns, last_row = {b"A"}, 1
            for cell in _FILLED_CELL.finditer(text):
                columns.add(cell[1])
                last_row = max(last_row, int(cell[2]))
            last = max(columns, key=lambda letters: (len(letters), letters))
            width = sum((code - 64) * 26**place for place, code in enumerate(last[::-1]))
            limits.refuse_above(
                limits.MAX_SHEET_CELLS,
                width * last_row,
                f"cells, up to {last.decode()}{last_row} with the empty ones,",
                source,
                "delete any stray cell far out, or split it by site or by period",
            )
    known = ((int(key), count) for key, count in uses.items() if int(key) < len(shared_bytes))
    limits.refuse_much_unpacked(sum(shared_bytes[key] * count for key, count in known), source)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent marks the point as a decimal one, whatever text cells beside it use.
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
