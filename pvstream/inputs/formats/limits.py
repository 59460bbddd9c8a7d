"""The most that one file may hold. Each limit is checked before the memory is spent."""

from pvstream.base.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
# Workbooks and JSON become Python objects, which take about ten times their text.
MAX_DOCUMENT_BYTES = 250_000_000
MAX_JSON_OBJECTS = 10_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 250_000
MAX_CELLS = 120_000_000
MAX_SHEET_CELLS = 30_000_000
MAX_TABLES = 20_000


def refuse_above(
    limit: int, count: int, things: str, source: str, advice: str = "split it by site or by period"
) -> None:
    """Raise if a file holds more than `limit` of something."""
    if count > limit:
        raise InputError(
            f"{source}: {count:,} {things} are more than the limit of {limit:,} for one file; "
            + advice
        )


def refuse_large_table(rows: int, columns: int, cells: int, source: str) -> None:
    """Raise if a table has too many rows, columns or cells."""
    refuse_above(MAX_ROWS, rows, "rows", source)
    refuse_above(MAX_COLUMNS, columns, "columns", source)
    refuse_above(MAX_CELLS, cells, "cells", source)


def refuse_much_unpacked(size_bytes: int, source: str) -> None:
    """Raise if a packed file is larger than a plain one may be."""
    refuse_above(MAX_FILE_BYTES, size_bytes, "bytes or more, once unpacked,", source)
