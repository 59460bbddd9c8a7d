"""Reading a table by the settings in `[weather]` and `[observations]`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pvstream.base.arrays import Ints, Mask
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import KEY_COLUMNS
from pvstream.config.units import POWER_VARIABLES, WEATHER_UNITS, Unit, find_unit, units_of
from pvstream.inputs.formats.stamps import Stamps
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote_some, site_index, site_of_file
from pvstream.inputs.samples import Batch, Kind, join_batches
from pvstream.inputs.tables.assemble import ParsedColumn, RowKeys, assemble
from pvstream.inputs.tables.layout import Layout, find_key, find_time
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.times import TimeReader

_MEANINGS = {
    "start": "mean from its stamp on",
    "end": "mean up to its stamp",
    "instant": "value at its stamp",
    "counter": "running counter",
}


def read_layouts(
    table: Table, layouts: Sequence[Layout], titles: Sequence[str], config: Config
) -> Batch:
    """The weather and the observations of one table."""
    readers = [_LayoutReader(table, layout, titles, config) for layout in layouts]
    batch = join_batches([part for reader in readers for part in reader.read()])
    used = {column for reader in readers for column in reader.used}
    unknown_sites = {column for layout in layouts for column in layout.unknown_sites} - used
    listed = used | unknown_sites
    unused = [name for column, name in enumerate(table.names) if name and column not in listed]
    notes = [*table.notes, *batch.notes]
    notes += [f"columns not used: {quote_some(unused)}"] if unused else []
    warnings = list(batch.warnings)
    if unknown_sites:
        names = quote_some([table.names[column] for column in sorted(unknown_sites)])
        warnings.append(f"{table.source}: columns left out, as no site has their name: {names}")
    return replace(batch, notes=tuple(notes), warnings=tuple(warnings))


def read_sites(table: Table, column: int, config: Config) -> tuple[list[str], Ints]:
    """The sites of a column, spelled as in the config where it has them, and each row's site."""
    encoded = table.fetch([column]).dictionary_encode(null_encoding="encode")
    index, written = encoded.indices.to_numpy(), encoded.dictionary.cast(pa.string()).to_pylist()
    for position, name in enumerate(written):
        if not name:
            raise table.cell_error((index == position).argmax(), column, "is empty: which site?")
    known, numbers = site_index(config), dict[str, int]()
    number = [numbers.setdefault(known.find(name) or name, len(numbers)) for name in written]
    return list(numbers), np.array(number)[index]


class _LayoutReader:
    """Reads one layout."""

    def __init__(self, table: Table, layout: Layout, titles: Sequence[str], config: Config) -> None:
        self._table, self._layout, self._titles, self._config = table, layout, titles, config
        settings, section = layout.settings, layout.section
        self._times = TimeReader(table, settings, settings.timezone or config.day.timezone)
        self._numbers = NumberReader(table, layout.columns, settings)
        self._time, self._date = find_time(table, layout, config)
        self._site = find_key(table, settings, "site", config)
        self._issued = find_key(table, settings, "issued", config) if section == "weather" else None
        self._notes: list[str] = []
        self.used = {*layout.columns, self._time, self._date, self._site, self._issued} - {None}

    def read(self) -> list[Batch]:
        table, layout = self._table, self._layout
        stamps = self._times.stamps(self._time, self._date)
        issued_s = self._times.runs_s(self._issued)
        self._note_times(stamps)
        batches = []
        if layout.long:
            sites, site = self._sites()
            parsed = [self._parse_column(name, [column]) for name, column in layout.long.items()]
            is_idle = _is_idle(parsed, len(table))
            time_s, kept = self._times.to_utc(stamps, self._time, (site, issued_s), is_idle)
            rows = RowKeys(sites, site, issued_s, time_s, table.place)
            batches.append(self._assemble(rows, parsed, kept))
        for variable, by_site in layout.wide.items():
            parsed, count = [self._parse_column(variable, list(by_site.values()))], len(by_site)
            series, is_idle = (np.zeros(len(table), int), issued_s), _is_idle(parsed, len(table))
            time_s, kept = self._times.to_utc(stamps, self._time, series, is_idle)
            rows = RowKeys(
                list(by_site),
                np.repeat(np.arange(count), len(table)),
                np.tile(issued_s, count),
                np.tile(time_s, count),
                lambda row: table.place(row % len(table)),
            )
            batches.append(self._assemble(rows, parsed, np.tile(kept, count)))
        if self._numbers.decimal == ",":
            self._notes.append("numbers with a decimal comma")
        return [*batches, Batch(notes=tuple(self._notes), warnings=self._absent_columns())]

    def _assemble(self, rows: RowKeys, parsed: list[ParsedColumn], kept: Mask) -> Batch:
        if not kept.all():
            self._notes.append("idle rows in the hour that the clocks skipped are left out")
            original, place = np.flatnonzero(kept), rows.place
            keys = rows.site[kept], rows.issued_s[kept], rows.time_s[kept]
            rows = RowKeys(rows.sites, *keys, lambda row: place(int(original[row])))
            parsed = [replace(column, values=column.values[kept]) for column in parsed]
        return assemble(rows, parsed, self._config, self._layout.settings.interval)

    def _sites(self) -> tuple[list[str], Ints]:
        table = self._table
        if self._site is not None:
            self._notes.append(f"site: column {table.title(self._site)}")
            return read_sites(table, self._site, self._config)
        if theirs := self._layout.settings.columns.get("site"):
            self._notes.append(f"site: there is no column {theirs!r}")
        name = site_of_file(self._titles, self._config, table.source)
        self._notes.append(f"site: {name!r}, for every row")
        return [name], np.zeros(len(table), int)

    def _note_times(self, stamps: Stamps) -> None:
        table = self._table
        columns = " and ".join(table.title(c) for c in (self._date, self._time) if c is not None)
        zone = "with their own offset" if stamps.is_utc.all() else f"in {self._times.timezone}"
        details = ", ".join(filter(None, [columns, stamps.spelling, zone]))
        self._notes.append(f"time: column {details}")
        if self._issued is not None:
            self._notes.append(f"issued: column {table.title(self._issued)}")

    def _parse_column(self, variable: str, columns: list[int]) -> ParsedColumn:
        table, config = self._table, self._config
        values = self._numbers.read(columns, allow_boolean=variable == "curtailed")
        origin = f"column {table.title(columns[0])}"
        if len(columns) > 1:
            origin += f" and {len(columns) - 1:,} more, one for each site"
        kind: Kind = self._layout.settings.label or "start"
        is_counter = self._layout.section == "observations" and config.observations.counter
        if variable == "curtailed":
            self._notes.append(f"curtailed: {origin}")
            kind = "end" if kind == "end" or is_counter else "start"
            return ParsedColumn(variable, (np.nan_to_num(values) != 0).astype(float), kind)

        is_accumulated = variable in config.weather.accumulated
        spellings = [self._unit_spelling(variable, column) for column in columns]
        units = [self._unit(variable, name, is_counter or is_accumulated) for name in spellings]
        if len(set(units)) > 1:
            raise InputError(f"{table.source}: the columns of {variable} differ in their units")
        if units[0].is_amount and kind == "instant" and not (is_counter or is_accumulated):
            raise InputError(
                f"{table.source}, {origin}: {spellings[0]} is an amount over an interval, so "
                f'[{self._layout.section}] label must be "start" or "end", not "instant"'
            )
        kind = "counter" if is_counter else kind
        meaning = "total since the run began" if is_accumulated else _MEANINGS[kind]
        meaning = meaning.replace("mean", "sum") if units[0].is_amount else meaning
        ours = WEATHER_UNITS.get(variable, "unit of capacity" if variable == "power" else "")
        unit = spellings[0] or ours or "an extra input"
        self._notes.append(f"{variable}: {origin}, {unit}, {meaning}")
        return ParsedColumn(variable, values, kind, units[0], is_accumulated)

    def _unit_spelling(self, variable: str, column: int) -> str | None:
        """The unit that the config gives, or else the heading."""
        config = self._config
        given = (
            config.observations.unit if variable == "power" else config.weather.units.get(variable)
        )
        hints = [*self._table.unit_hints(column), self._table.names[column]]
        return given or next((hint for hint in hints if find_unit(variable, hint)), None)

    def _unit(self, variable: str, spelling: str | None, is_total: bool) -> Unit:
        unit = find_unit(variable, spelling) if spelling else None
        is_power = variable in POWER_VARIABLES
        if is_total and units_of(variable) and not (unit.is_amount if unit else is_power):
            key = "[observations] unit" if variable == "power" else f"[weather.units] {variable}"
            amounts = [name for name, known in units_of(variable).items() if known.is_amount]
            raise InputError(
                f"{self._table.source}: {variable} is a running total, so {key} must be one of "
                f"{', '.join(amounts)}"
            )
        if unit is None:
            return Unit(is_amount=is_total)
        if is_power:
            settings = self._config.observations
            ours = find_unit(variable, settings.capacity_unit or settings.unit or "") or unit
            return unit._replace(factor=unit.factor / ours.factor)
        return unit

    def _absent_columns(self) -> tuple[str, ...]:
        layout = self._layout
        absent = [
            theirs
            for ours, theirs in layout.settings.columns.items()
            if theirs and ours not in (*layout.long, *layout.wide, *KEY_COLUMNS) and not layout.wide
        ]
        if layout.settings.columns.get("issued") and self._issued is None:
            absent.append(layout.settings.columns["issued"])
        where = f"{self._table.source}: [{layout.section}.columns] names columns that it lacks"
        return (f"{where}: {quote_some(absent)}",) if absent else ()


def _is_idle(parsed: Sequence[ParsedColumn], rows: int) -> Mask:
    """Rows that show no output: zero, missing, or a counter that stands still."""
    is_idle = np.ones(rows, bool)
    for column in parsed:
        values = column.values.reshape(-1, rows)
        if column.kind == "counter" and rows > 1:
            values = np.diff(values, prepend=values[:, 1:2])
        is_idle &= (np.nan_to_num(values) == 0).all(0)
    return is_idle
