"""Reading a table by the settings in `[weather]` and `[observations]`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from pvstream.base.arrays import Ints, Mask
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.inputs import KEY_COLUMNS
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote_some, site_of_file
from pvstream.inputs.samples import NO_RUN, Batch, join_batches, make_room
from pvstream.inputs.tables import doubts
from pvstream.inputs.tables.assemble import ParsedColumn, RowKeys, assemble
from pvstream.inputs.tables.layout import Layout, find_key, find_layouts, for_source, source_of_file
from pvstream.inputs.tables.plans import read_plans
from pvstream.inputs.tables.rows import (
    by_source,
    by_zone,
    distinct_cells,
    read_sites,
    select_rows,
    sum_parts,
    zone_of,
)
from pvstream.inputs.tables.time_columns import find_time
from pvstream.inputs.tables.times import TimeReader
from pvstream.inputs.tables.values import ValueReader

# Weather and power that stand in the same rows need their keys worked out only once.
_CLOCK_KEYS = {"timezone", "date_order", "ignore_offset"}
_SharedKeys = dict[tuple[object, ...], tuple[RowKeys, Mask]]


def read_layouts(
    table: Table, layouts: Sequence[Layout], titles: Sequence[str], config: Config
) -> Batch:
    """The weather and the observations of one table, or its plans."""
    if layouts[0].is_plan:
        return read_plans(table, layouts[0], titles, config)
    parts, used = [], set[int | None]()
    shared: _SharedKeys = {}
    file_source = source_of_file(table.source, config)
    for layout in layouts:
        chosen, remarks = select_rows(table, layout.settings)
        used |= {table.find(name) for name in layout.settings.rows}
        parts.append(remarks)
        sources = {"": chosen}
        if layout.section == "weather":
            used.add(column := find_key(table, layout.settings, "source", config))
            sources = by_source(chosen, column, file_source, config)
        for source, own in sources.items():
            settled = for_source(
                config, source if source in config.weather.sources else file_source
            )
            found = [layout] if source == file_source else find_layouts(own, titles, settled)
            for own_layout in found:
                if len(own) and own_layout.section == layout.section:
                    reader = _LayoutReader(own, own_layout, titles, settled, shared)
                    parts += [part.from_source(source) for part in reader.read()]
                    used |= reader.used
        if any(sources):
            parts.append(Batch(notes=(f"sources: {quote_some(list(filter(None, sources)))}",)))
    if all(part.warnings and not part.notes for part in parts):
        raise InputError(parts[0].warnings[0])
    batch = join_batches([part for part in parts if part.samples] or [Batch()], overrides=False)
    batch = replace(
        batch,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
    unknown_sites = {column for layout in layouts for column in layout.unknown_sites} - used
    listed = used | unknown_sites
    unused = [name for column, name in enumerate(table.names) if name and column not in listed]
    notes = [*table.notes, *batch.notes]
    notes += [f"columns not used: {quote_some(unused)}"] if unused else []
    found_doubts = [*doubts.of_samples(batch.samples), *doubts.of_headings(layouts, table, unused)]
    warnings = [*batch.warnings, *(f"{table.source}: {doubt}" for doubt in found_doubts)]
    if unknown_sites:
        names = quote_some([table.names[column] for column in sorted(unknown_sites)])
        warnings.append(f"{table.source}: columns left out, as no site has their name: {names}")
    return replace(batch, notes=tuple(notes), warnings=tuple(warnings))


class _LayoutReader:
    """Reads one layout."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        titles: Sequence[str],
        config: Config,
        shared: _SharedKeys,
    ) -> None:
        self._shared, self._is_absolute = shared, False
        self._table, self._layout, self._titles, self._config = table, layout, titles, config
        settings, is_weather = layout.settings, layout.section == "weather"
        self._when = when = find_time(table, layout, config)
        self._settings = settings.model_copy(update={"label": when.label})
        self._notes: list[str] = []
        self._warnings = list(when.warnings)
        self._values = ValueReader(table, layout, when.label, config, self._notes, self._warnings)
        self._site = find_key(table, settings, "site", config)
        self._issued = find_key(table, settings, "issued", config) if is_weather else None
        self._part = None if is_weather else table.find_first([config.observations.sum_over])
        self.used = {*layout.columns, *when.columns, self._site, self._issued, self._part}

    def read(self) -> list[Batch]:
        table, layout, batches = self._table, self._layout, []
        if layout.long:
            parsed = [self._values.read(name, columns) for name, columns in layout.long.items()]
            part: Ints = np.zeros(len(table), np.int8)
            if self._part is not None:
                self._notes.append(f"rows summed over column {table.title(self._part)}")
                _, part = distinct_cells(table, self._part)
            clock = self._settings.model_dump_json(include=_CLOCK_KEYS)
            key_columns = (table, clock, *self._when.columns, self._site, self._issued)
            if key_columns in self._shared:
                rows, kept = self._shared[key_columns]
            else:
                rows, kept = self._row_keys(*self._sites(), part, parsed)
                if self._is_absolute:
                    self._shared[key_columns] = rows, kept
            batches += self._assemble(rows, parsed, kept, part)
        for variable, by_site in layout.wide.items():
            zones: dict[str, dict[str, int]] = {}
            for name, column in by_site.items():
                zones.setdefault(zone_of(name, self._settings, self._config), {})[name] = column
            for columns in zones.values():
                batches += self._read_wide(variable, columns)
        if self._values.decimal == ",":
            self._notes.append("numbers with a decimal comma")
        warnings = (*self._warnings, *self._absent_columns())
        return [*batches, Batch(notes=tuple(self._notes), warnings=warnings)]

    def _read_wide(self, variable: str, by_site: dict[str, int]) -> list[Batch]:
        """Columns of sites in one zone, as if they stood one below the other."""
        size, count = len(self._table), len(by_site)
        parsed = [self._values.read(variable, list(by_site.values()), are_sites=True)]
        zeros = np.zeros(size, int)
        rows, kept = self._row_keys(list(by_site)[:1], zeros, zeros, parsed)
        row = np.tile(np.arange(size), count)
        rows = replace(rows.take(row), sites=list(by_site), site=np.repeat(np.arange(count), size))
        return self._assemble(rows, parsed, kept[row], zeros[row])

    def _row_keys(
        self, sites: list[str], site: Ints, part: Ints, parsed: Sequence[ParsedColumn]
    ) -> tuple[RowKeys, Mask]:
        """Where and when each row is, and which rows to keep."""
        table, when = self._table, self._when
        reader = TimeReader(table, self._settings, "UTC")
        stamps = reader.stamps(when.time, when.date)
        ends = None if when.end is None else reader.stamps(when.end, when.end_date)
        length_s = None if when.duration is None else reader.durations_s(when.duration)
        zones = by_zone(sites, site, self._settings, self._config)
        has_offsets = bool(stamps.is_utc.all())
        self._is_absolute = has_offsets or list(zones) == ["UTC"]
        if self._is_absolute and ends is None and self._issued is None:
            time_s, issued_s = stamps.seconds, np.broadcast_to(np.int64(NO_RUN), len(table))
            kept, local = np.ones(len(table), bool), {}
        else:
            time_s, issued_s = np.empty((2, len(table)), np.int64)
            length_s = length_s if ends is None else np.empty_like(time_s)
            kept, local, is_idle = np.empty(len(table), bool), zones, _is_idle(parsed, len(table))
        for zone, rows in local.items():
            own = table if isinstance(rows, slice) else table.take(rows)
            times = TimeReader(own, self._settings, zone)
            issued_s[rows] = times.runs_s(self._issued)
            starts = stamps._replace(seconds=stamps.seconds[rows], is_utc=stamps.is_utc[rows])
            series = (site[rows] + len(sites) * part[rows].astype(np.int64), issued_s[rows])
            time_s[rows], kept[rows] = times.to_utc(starts, when.time, series, is_idle[rows])
            if ends is not None and length_s is not None:
                own_ends = ends._replace(seconds=ends.seconds[rows], is_utc=ends.is_utc[rows])
                length_s[rows] = times.lengths_s(starts, time_s[rows], own_ends)

        columns = " and ".join(map(table.title, when.columns))
        zone = "with their own offset" if has_offsets else f"in {', '.join(zones)}"
        self._notes.append(
            f"time: column {', '.join(filter(None, [columns, stamps.spelling, zone]))}"
        )
        if self._issued is not None:
            self._notes.append(f"issued: column {table.title(self._issued)}")

        return RowKeys(sites, site, issued_s, time_s, table.place, length_s), kept

    def _assemble(
        self, rows: RowKeys, parsed: list[ParsedColumn], kept: Mask, part: Ints
    ) -> list[Batch]:
        make_room(len(kept))
        size, settings, keys = len(kept), self._settings, (rows.site, rows.issued_s, rows.time_s)
        advice = partial(doubts.of_repeats, self._table, self._layout, self.used, keys)
        if not kept.all():
            self._notes.append("idle rows in the hour that the clocks skipped are left out")
            rows, part = rows.take(np.flatnonzero(kept)), part[kept]
            parsed = [
                replace(c, values=c.values.reshape(-1, size)[:, kept].ravel()) for c in parsed
            ]
        is_summed = [self._part is not None or len(c.values) > len(part) for c in parsed]
        groups = [(rows, [c for c, summed in zip(parsed, is_summed, strict=True) if not summed])]
        for column in compress(parsed, is_summed) if len(part) else ():
            summed_rows, total, said = sum_parts(rows, column, part, hold=settings.hold)
            groups.append((summed_rows, [total]))
            self._warnings += [f"{self._table.source}: {doubt}" for doubt in said]
        return [
            assemble(
                own,
                columns,
                self._config,
                settings.interval,
                hold=settings.hold,
                repeats_advice=advice,
            )
            for own, columns in groups
            if columns
        ]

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

    def _absent_columns(self) -> tuple[str, ...]:
        layout = self._layout
        absent = [
            theirs
            for ours, theirs in layout.settings.columns.items()
            if theirs and ours not in (*layout.long, *layout.wide, *KEY_COLUMNS) and not layout.wide
        ]
        if layout.settings.columns.get("issued") and self._issued is None:
            absent.append(layout.settings.columns["issued"])
        if layout.section == "observations" and self._part is None:
            absent += filter(None, [self._config.observations.sum_over])
        where = f"{self._table.source}: [{layout.section}.columns] names columns that it lacks"
        return (f"{where}: {quote_some(absent)}",) if absent else ()


def _is_idle(parsed: Sequence[ParsedColumn], rows: int) -> Mask:
    """Rows that show no output: zero, missing, or a counter that stands still."""
    is_idle = np.ones(rows, bool)
    for column in parsed:
        values = column.values.reshape(-1, rows)
        if column.kind == "counter" and rows > 1:
            values = np.diff(values, prepend=values[:, 1:2])
        is_idle &= ~(np.abs(values) > 0).any(0)
    return is_idle
