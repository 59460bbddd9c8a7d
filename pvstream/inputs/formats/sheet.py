"""Rows of text cells, before anything is known of their meaning."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Ints
from pvstream.inputs.formats import limits

HEAD_ROWS = 200

_HEAD_CELLS = 500_000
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
        fitting = int((self.widths[:HEAD_ROWS].cumsum() <= _HEAD_CELLS).sum())
        return [self.row(index) for index in range(min(len(self), max(fitting, 5)))]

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


def build_sheet(
    rows: Iterable[tuple[int, list[str]]],
    source: str,
    name: str | None,
    separator: str | None,
    note: str,
) -> Sheet:
    """A sheet of rows that each come with the number of their line."""
    chunks: list[pa.Array] = []
    cells: list[str] = []
    widths, lines = array("q"), array("q")

    def pack() -> None:
        chunks.append(pc.utf8_trim_whitespace(pa.array(cells, pa.large_string())))
        cells.clear()
        limits.refuse_large_table(len(lines), 0, sum(map(len, chunks)), source)

    for line, row in rows:
        if row and (row[0].strip() or "".join(row).strip()):
            cells += row
            widths.append(len(row))
            lines.append(line)
            if len(cells) > _CHUNK_CELLS:
                pack()
    pack()
    width = np.array(widths, np.int64)
    limits.refuse_above(limits.MAX_COLUMNS, int(width.max(initial=0)), "columns", source)
    starts, joined = width.cumsum() - width, pa.concat_arrays(chunks)
    return Sheet(source, name, separator, note, joined, starts, width, np.array(lines, np.int64))
