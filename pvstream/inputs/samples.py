"""What every reader produces: values in our names and units, stamped in UTC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from typing import Literal, Self

import numpy as np
import pyarrow as pa

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.config.inputs import MEASURED

# The run of a sample that has none. It sorts before every real one.
NO_RUN = -(2**40)
_MANY_ROWS = 500_000

Kind = Literal["start", "end", "instant", "counter", "held", "plan"]


def with_source(variable: str, source: str) -> str:
    """The name of one source's variable, such as `ghi@icon`. The source "" adds nothing."""
    return f"{variable}@{source}" if source else variable


def split_source(name: str) -> tuple[str, str]:
    """The variable and the source in a name.

    >>> split_source("ghi@icon"), split_source("ghi")
    (('ghi', 'icon'), ('ghi', ''))
    """
    variable, _, source = name.partition("@")
    return variable, source


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows of one or more variables with no value missing. Times are Unix seconds.

    `kind` says what a row's stamp marks. With `is_amount`, a value is a rate times the hours that
    it covers. A counter is a running total of such amounts. A held value lasts for its length, or
    with none until the next row. A plan's variables are `available` or `limit`, and then `end_s`.
    """

    kind: Kind
    is_amount: bool
    variables: tuple[str, ...]
    keys: Ints
    """(5, row): site, run, stamp, length and arrival."""
    values: Floats
    """(variable, row)."""

    @property
    def site(self) -> Ints:
        """An index into the site names of the batch or history that holds these rows."""
        return self.keys[0, :]

    @property
    def issued_s(self) -> Ints:
        """The time of the weather run, or `NO_RUN`."""
        return self.keys[1, :]

    @property
    def time_s(self) -> Ints:
        """The stamp."""
        return self.keys[2, :]

    @property
    def length_s(self) -> Ints:
        """The time from row to row, or 0 where the file was too short to show it."""
        return self.keys[3, :]

    @property
    def arrival(self) -> Ints:
        """Where rows overlap, the one with the higher number counts."""
        return self.keys[4, :]

    @property
    def is_measured(self) -> bool:
        """Whether these are observations, not weather."""
        return self.variables[0] in MEASURED

    def by_source(self) -> dict[str, Self]:
        """The variables of each source, under their plain names."""
        names = [split_source(name) for name in self.variables]
        parts = {}
        for source in dict.fromkeys(source for _, source in names):
            own = [index for index, name in enumerate(names) if name[1] == source]
            values = self.values if len(own) == len(names) else self.values[own]
            parts[source] = replace(self, variables=tuple(names[i][0] for i in own), values=values)
        return parts

    def __len__(self) -> int:
        return int(self.keys.shape[1])

    def take(self, rows: Ints | Mask | slice) -> Self:
        """Some of the rows."""
        if isinstance(rows, slice):
            return replace(self, keys=self.keys[:, rows], values=self.values[:, rows])
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, keys=self.keys.take(rows, 1), values=self.values.take(rows, 1))

    def renumbered(self, new_site: Ints, arrival_offset: int = 0) -> Self:
        """With site i now `new_site[i]`, and its rows left out where that is -1."""
        if not arrival_offset and (new_site == np.arange(len(new_site))).all():
            return self
        keys = self.keys.copy()
        keys[0] = new_site[self.site]
        keys[4] += arrival_offset
        moved = replace(self, keys=keys)
        return moved if (keys[0] >= 0).all() else moved.take(keys[0] >= 0)


@dataclass(frozen=True, eq=False)
class Batch:
    """All that one file holds. `notes` say how it was read, `warnings` what needs a look."""

    sites: tuple[str, ...] = ()
    samples: tuple[Samples, ...] = ()
    preset: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return sum(map(len, self.samples))

    def from_source(self, source: str) -> Self:
        """With the weather that has no source yet given to this one."""

        def rename(part: Samples) -> Samples:
            if part.is_measured or part.kind == "plan":
                return part
            names = (name if "@" in name else with_source(name, source) for name in part.variables)
            return replace(part, variables=tuple(names))

        return replace(self, samples=tuple(map(rename, self.samples)))


def make_room(rows: int) -> None:
    """Before many rows are copied, give back what Arrow has freed: NumPy cannot use it."""
    if rows > _MANY_ROWS:
        pa.default_memory_pool().release_unused()


def group_by_form(parts: Iterable[Samples]) -> list[list[Samples]]:
    """The parts that can be merged: those of one kind, with the same variables."""
    form = attrgetter("kind", "is_amount", "variables")
    return [list(group) for _, group in groupby(sorted(parts, key=form), form)]


def merge(parts: Sequence[Samples]) -> Samples:
    """Rows of one form as one, sorted by site, run and stamp. Of equal ones the last counts."""
    keys = np.concatenate([part.keys for part in parts], axis=1)
    values = np.concatenate([part.values for part in parts], axis=1)
    joined = replace(parts[0], keys=keys, values=values)
    joined = joined.take(np.lexsort(keys[[4, 2, 1, 0]]))
    is_last = np.ones(len(joined), bool)
    is_last[:-1] = (joined.keys[:3, 1:] != joined.keys[:3, :-1]).any(0)
    return joined if is_last.all() else joined.take(is_last)


def join_batches(batches: Sequence[Batch], *, overrides: bool = True) -> Batch:
    """Several batches as one, in which each `overrides` those before it or has other variables."""
    if len(batches) == 1:
        return batches[0]
    index: dict[str, int] = {}
    samples: list[Samples] = []
    for arrival, batch in enumerate(batches):
        new_site = np.array([index.setdefault(name, len(index)) for name in batch.sites], int)
        samples += [part.renumbered(new_site, arrival * overrides) for part in batch.samples]
    return Batch(
        tuple(index),
        tuple(samples),
        next((batch.preset for batch in batches if batch.preset), None),
        tuple(dict.fromkeys(note for batch in batches for note in batch.notes)),
        tuple(dict.fromkeys(warning for batch in batches for warning in batch.warnings)),
    )


def expand_ranges(firsts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For ranges of `counts` numbers from `firsts`: the range and the number of each member."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (firsts - counts.cumsum() + counts)[owner]


def series_starts(site: Ints, issued_s: Ints) -> Mask:
    """For sorted rows: where a new site or run begins."""
    starts = np.ones(len(site), bool)
    starts[1:] = (site[1:] != site[:-1]) | (issued_s[1:] != issued_s[:-1])
    return starts
