"""A table with named columns, from any kind of file, that can say where each cell came from."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Ints, Mask
from pvstream.base.errors import InputError
from pvstream.inputs.names import normalize, quote, split_unit


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text, or of typed values where the file has types."""

    source: str
    names: Sequence[str]
    fetch: Callable[[Sequence[int]], pa.Array]
    """The cells of some columns, one column after the other."""
    lines: Ints
    line_word: str = "row"
    captions: Sequence[Sequence[str]] = ()
    """Rows between the names and the data, which may give units."""
    preamble: str = ""
    """All the text above the data, in lower case."""
    separator: str | None = None
    sheet: str | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    @classmethod
    def from_arrow(cls, table: pa.Table, source: str, note: str) -> Self:
        """A table whose columns have types."""

        def fetch(indices: Sequence[int]) -> pa.Array:
            try:
                columns = [_simplify(table.column(index).combine_chunks()) for index in indices]
                if len({column.type for column in columns}) > 1:
                    columns = [column.cast(pa.large_string()).fill_null("") for column in columns]
            except pa.ArrowException as error:
                name = quote(table.column_names[indices[0]])
                raise InputError(f"{source}, column {name}: cannot be read ({error})") from None
            return columns[0] if len(columns) == 1 else pa.concat_arrays(columns)

        return cls(source, table.column_names, fetch, np.arange(1, len(table) + 1), notes=(note,))

    def take(self, rows: Ints) -> Self:
        """Some of the rows."""

        def fetch(indices: Sequence[int]) -> pa.Array:
            positions = np.arange(len(indices))[:, None] * len(self) + rows
            return self.fetch(indices).take(positions.ravel())

        return replace(self, fetch=fetch, lines=self.lines[rows])

    @cached_property
    def first_row(self) -> Self:
        """The table cut to its first row."""
        return self.take(np.arange(1))

    def find(self, name: str) -> int | None:
        """The column of this name: as written, else in any case and spacing, else with a unit."""
        for index, key in zip(self._indices, (name, normalize(name), normalize(name)), strict=True):
            found = index.get(key, [])
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both named "
                    f"{quote(name)}; rename or remove one"
                )
            if found:
                return found[0]
        return None

    def find_first(self, names: Iterable[str | None]) -> int | None:
        """The column of the first of these names that the table has."""
        found = map(self.find, filter(None, names))
        return next((column for column in found if column is not None), None)

    def unit_hints(self, column: int) -> list[str]:
        """What the heading and the rows under it may be saying of a column's unit."""
        below = [row[column].strip("[]() ") for row in self.captions if column < len(row)]
        return [hint for hint in (split_unit(self.names[column])[1], *below) if hint]

    def place(self, row: int, column: int | None = None) -> str:
        """Where a row or a cell is, for a message."""
        place = f"{self.source}, {self.line_word} {self.lines[row]}"
        return place if column is None else f"{place}, column {self.title(column)}"

    def title(self, column: int) -> str:
        """A column's name in quotes, or its number if it has none."""
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    def cell_error(self, row: int | np.intp, column: int, cause: str) -> InputError:
        """The error for a bad cell."""
        cell = self.fetch([column])[int(row)]
        shown = str(cell) if cell.is_valid else ""
        if pa.types.is_timestamp(cell.type) and cell.is_valid:
            shown = str(np.datetime64(cell.value, cell.type.unit))
        return InputError(f"{self.place(int(row), column)}: {quote(shown)} {cause}")

    @cached_property
    def _indices(self) -> list[dict[str, list[int]]]:
        indices: list[dict[str, list[int]]] = [{}, {}, {}]
        for column, name in enumerate(self.names):
            keys = name, normalize(name), normalize(split_unit(name)[0])
            for index, key in zip(indices, keys, strict=True):
                index.setdefault(key, []).append(column)
        return indices


def is_text(cells: pa.Array) -> bool:
    """Whether a table gave text. Text has no nulls: an empty cell is an empty string."""
    return bool(pa.types.is_large_string(cells.type))


def as_mask(condition: pa.Array) -> Mask:
    """An Arrow condition for NumPy."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False), bool)


def _simplify(cells: pa.Array) -> pa.Array:
    """Numbers and timestamps as they are, and all else as trimmed text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kept = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp)
    if any(is_kind(cells.type) for is_kind in kept):
        return cells
    return pc.utf8_trim_whitespace(cells.cast(pa.large_string())).fill_null("")
