"""A table with named columns, from any kind of file, that can say where each cell came from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.base.arrays import Ints, Mask
from pvstream.base.errors import InputError
from pvstream.inputs.names import normalize, quote, split_unit

# Times and sites stand among the first columns of a wide table.
SEARCHED_COLUMNS = 50


class NoTableError(InputError):
    """A file holds no table of weather or power, as opposed to one with a fault in it."""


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
    warnings: tuple[str, ...] = ()
    stated: Mapping[str, object] = field(default_factory=dict)
    """Keys of `[weather]` and `[observations]` that the file itself settles, such as `label`."""

    def __len__(self) -> int:
        return len(self.lines)

    @classmethod
    def from_arrow(cls, table: pa.Table, source: str, note: str) -> Self:
        """A table whose columns have types."""
        fetch = _ArrowColumns(table, source)
        return cls(source, table.column_names, fetch, np.arange(1, len(table) + 1), notes=(note,))

    def take(self, rows: Ints) -> Self:
        """Some of the rows."""
        if isinstance(self.fetch, _ArrowColumns):
            return replace(self, fetch=self.fetch.take(rows), lines=self.lines[rows])

        def fetch(indices: Sequence[int]) -> pa.Array:
            positions = np.arange(len(indices))[:, None] * len(self) + rows
            return self.fetch(indices).take(positions.ravel())

        return replace(self, fetch=fetch, lines=self.lines[rows])

    def with_column(self, column: int, name: str, cells: pa.Array) -> Self:
        """The table with one column replaced, or with one more at its end."""

        def fetch(indices: Sequence[int]) -> pa.Array:
            if column not in indices:
                return self.fetch(indices)
            return _one_after_another([cells if i == column else self.fetch([i]) for i in indices])

        names = [*self.names[:column], name, *self.names[column + 1 :]]
        return replace(self, names=names, fetch=fetch)

    def distinct(self, column: int) -> tuple[pa.Array, Ints]:
        """The different cells of a column as they first appear, and which of them each row has."""
        if isinstance(self.fetch, _ArrowColumns) and (coded := self.fetch.coded(column)):
            cells, index = coded
            used = pc.unique(index)
            encoded = cells.take(used).dictionary_encode(null_encoding="encode")
            renumber = np.zeros(len(cells), np.int32)
            renumber[used.to_numpy()] = encoded.indices.to_numpy()
            return encoded.dictionary, renumber[index.to_numpy()]
        encoded = self.fetch([column]).dictionary_encode(null_encoding="encode")
        return encoded.dictionary, encoded.indices.to_numpy()

    def text(self, column: int) -> list[str]:
        """The cells of a column as text, or empty ones if it cannot be read as such."""
        try:
            return list(self.fetch([column]).cast(pa.large_string()).fill_null("").to_pylist())
        except (InputError, pa.ArrowException):
            return [""] * len(self)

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
        if pa.types.is_timestamp(cell.type) and cell.is_valid:
            shown = str(np.datetime64(cell.value, cell.type.unit))
        else:
            shown = str(cell) if cell.is_valid else ""
        return InputError(f"{self.place(int(row), column)}: {quote(shown)} {cause}")

    @cached_property
    def _indices(self) -> list[dict[str, list[int]]]:
        indices: list[dict[str, list[int]]] = [{}, {}, {}]
        for column, name in enumerate(self.names):
            keys = name, normalize(name), normalize(split_unit(name)[0])
            for index, key in zip(indices, keys, strict=True):
                index.setdefault(key, []).append(column)
        return indices


@dataclass(frozen=True, eq=False)
class _ArrowColumns:
    """The `fetch` of a table that Arrow holds, which touches only the cells that are asked for."""

    table: pa.Table
    source: str
    rows: Ints | None = None

    def __call__(self, indices: Sequence[int]) -> pa.Array:
        try:
            return _one_after_another([_simplify(self._column(index)) for index in indices])
        except pa.ArrowException as error:
            name = quote(self.table.field(indices[0]).name)
            raise InputError(f"{self.source}, column {name}: cannot be read ({error})") from None

    def take(self, rows: Ints) -> Self:
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def coded(self, column: int) -> tuple[pa.Array, pa.Array] | None:
        """The dictionary and the indices of a column of text that is held so."""
        kind = self.table.field(column).type
        if not pa.types.is_dictionary(kind) or kind.value_type != pa.string():
            return None
        cells = self._column(column)
        return None if cells.null_count else (_simplify(cells.dictionary), cells.indices)

    def _column(self, index: int) -> pa.Array:
        cells = self.table.column(index)
        if self.rows is None:
            return cells.combine_chunks()
        cells = cells.slice(0, int(self.rows.max(initial=0)) + 1)
        return cells.combine_chunks().take(self.rows)


def is_text(cells: pa.Array) -> bool:
    """Whether a table gave text. Text has no nulls: an empty cell is an empty string."""
    return bool(pa.types.is_large_string(cells.type))


def as_mask(condition: pa.Array) -> Mask:
    """An Arrow condition for NumPy."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False), bool)


def _one_after_another(columns: list[pa.Array]) -> pa.Array:
    if len({column.type for column in columns}) > 1:
        columns = [column.cast(pa.large_string()).fill_null("") for column in columns]
    return columns[0] if len(columns) == 1 else pa.concat_arrays(columns)


def _simplify(cells: pa.Array) -> pa.Array:
    """Numbers and timestamps as they are, and all else as trimmed text."""
    if pa.types.is_dictionary(cells.type):
        taken = _simplify(cells.dictionary).take(cells.indices)
        return taken.fill_null("") if is_text(taken) else taken
    kept = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp)
    if any(is_kind(cells.type) for is_kind in kept):
        return cells
    return pc.utf8_trim_whitespace(cells.cast(pa.large_string())).fill_null("")
