"""The most that one file may hold. Each limit is checked before the memory is spent."""

from pvstream.base.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
# Workbooks and JSON become Python objects, which take about ten times their text.
MAX_DOCUMENT_BYTES = 250_000_000
MAX_ROWS = 20_000_000
MAX_CELLS = 120_000_000
MAX_SHEET_CELLS = 30_000_000


def refuse_above(limit: int, count: int, things: str, source: str) -> None:
    """Raise if a file holds more than `limit` of something."""
    if count > limit:
        raise InputError(
            f"{source}: {count:,} {things} are more than the limit of {limit:,} for one file; "
            "split it by site or by period"
        )


def refuse_large_table(rows: int, cells: int, source: str) -> None:
    """Raise if a table has too many rows or cells."""
    refuse_above(MAX_ROWS, rows, "rows", source)
    refuse_above(MAX_CELLS, cells, "cells", source)
