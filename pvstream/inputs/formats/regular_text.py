"""The quick way through a large text file, in which Arrow splits the rows and reads the numbers.

It is for files that have nothing below their header but rows of the same width, each with a
stamp. It gives up on any other, which is then read line by line.
"""

import csv
import re
from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pvstream.inputs.formats import limits
from pvstream.inputs.formats.stamps import looks_like_stamp
from pvstream.inputs.formats.table import Table

_TEXT = pa.dictionary(pa.int32(), pa.string())
# Arrow's work for each column outweighs its gain in a very wide file.
_MAX_COLUMNS = 5_000
_BLOCK_BYTES = 2**22


def read_regular(
    raw: bytes, encoding: str, head: Table, holds_values: Callable[[str], bool]
) -> Table | None:
    """The whole table of which `head` is the beginning, or None if it is not regular.

    Columns whose heading `holds_values` are read as numbers, if they are all plain ones.
    """
    width, first_line = len(head.names), int(head.lines[0])
    first = [head.first_row.text(column)[0] for column in range(min(width, 10))]
    time = next((column for column, cell in enumerate(first) if looks_like_stamp(cell)), None)
    is_plain = not head.warnings and not any("skipped" in note for note in head.notes)
    if time is None or not is_plain or not 1 < width <= _MAX_COLUMNS or encoding != "utf-8-sig":
        return None
    above = re.match(rb"(?:[^\r\n]*\r?\n){%d}" % (first_line - 1), raw)
    if above is None:
        return None
    end = len(raw) - 100 + len(raw[-100:].rstrip(b"\r\n")) if len(raw) > 100 else len(raw)
    rows = raw.count(b"\n", above.end(), end) + 1
    limits.refuse_large_table(rows, width, rows * width, head.source)

    # Among semicolons, a point may well group thousands.
    numeric = [holds_values(name) and head.separator != ";" for name in head.names]
    body = memoryview(raw)[above.end() : end]
    arrow = _parse(body, head, [pa.float64() if is_number else _TEXT for is_number in numeric])
    if arrow is None and any(numeric):
        arrow = _parse(body, head, [pa.string() if is_number else _TEXT for is_number in numeric])
    if arrow is None or len(arrow) != rows or not _is_regular(arrow, time):
        return None
    whole = Table.from_arrow(arrow.rename_columns(head.names), head.source, "")
    return replace(head, fetch=whole.fetch, lines=whole.lines + first_line - 1)


def _parse(body: memoryview, head: Table, types: list[pa.DataType]) -> pa.Table | None:
    names = list(map(str, range(len(types))))
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=head.separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)), null_values=[""]
            ),
        ).unify_dictionaries()
    except ValueError:
        return None


def _is_regular(arrow: pa.Table, time: int) -> bool:
    """Whether no row is a total or a header, and each cell is as the careful reader has it."""
    for index, column in enumerate(arrow.columns):
        if column.type == pa.float64():
            continue
        cells = column.chunk(0).dictionary if column.type == _TEXT else column
        lengths = pc.min_max(pc.utf8_length(cells)).as_py()
        if (
            lengths["max"] > csv.field_size_limit()
            or pc.any(pc.match_substring(cells, '"')).as_py()
        ):
            return False
        if index == time:
            shapes = pc.unique(pc.replace_substring_regex(cells, r"\d", "0")).to_pylist()
            if not all(looks_like_stamp(shape.strip()) for shape in shapes):
                return False
            if lengths["max"] > lengths["min"] + 8:
                return False
    return bool(arrow.column(time).type == _TEXT)
