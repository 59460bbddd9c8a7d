"""The tables of one location of an Open-Meteo reply as samples, by model and by run."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Ints
from pvstream.base.errors import InputError
from pvstream.config import Config, Site
from pvstream.config.units import Unit, find_unit, units_of
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote, quote_some
from pvstream.inputs.samples import Batch, Kind, join_batches, with_source
from pvstream.inputs.tables.assemble import ParsedColumn, RowKeys, assemble
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.open_meteo_columns import (
    ReplyColumn,
    false_zeros,
    find_columns,
    published_s,
)
from pvstream.inputs.tables.times import TimeReader

_INTERVALS_S = (900, 3600)


def read_values(
    tables: Sequence[Table],
    site: Site | str,
    offset_s: int,
    issued_s: int,
    model: str,
    config: Config,
) -> Batch:
    """One location's weather. `issued_s` and `model` are for columns that do not tell their own."""
    found = {table: find_columns(table, config) for table in tables if len(table)}
    columns = [column for each in found.values() for column in each]
    radiation = [column for column in columns if column.variable == "ghi"]
    # The newest run of a past hour has seen that hour, so it is never mixed with earlier runs.
    days = {column.previous_day for column in radiation or columns} - {0}
    batches = [
        _read_table(table, kept, site, offset_s, issued_s, model, config)
        for table, each in found.items()
        if (kept := [column for column in each if bool(column.previous_day) == bool(days)])
    ]
    warnings = []
    if left_out := {column.name for column in columns if bool(column.previous_day) != bool(days)}:
        warnings.append(
            f"Open-Meteo reply: {quote_some(sorted(left_out))} left out, as the newest run is "
            "never mixed with `_previous_day` values"
        )
    if days == {1}:
        warnings.append(
            "Open-Meteo reply: `_previous_day1` was published about 12 hours before each hour, "
            "too late for most of a day-ahead forecast; `pvstream backfill` fetches earlier runs"
        )
    return join_batches([*batches, Batch(warnings=tuple(warnings))])


def _read_table(
    table: Table,
    columns: Sequence[ReplyColumn],
    site: Site | str,
    offset_s: int,
    issued_s: int,
    model: str,
    config: Config,
) -> Batch:
    time_s = _times_s(table, offset_s, config)
    gaps_s = np.diff(np.unique(time_s))
    interval_s = int(gaps_s.min()) if len(gaps_s) and gaps_s.min() in _INTERVALS_S else 0
    numbers = NumberReader(table, [column.index for column in columns], config.weather)
    notes = [*table.notes, f"Open-Meteo reply, stamps at UTC{offset_s / 3600:+g}"]
    runs: dict[tuple[str, int], dict[str, ParsedColumn]] = {}
    for column in columns:
        source, values = column.model or model, numbers.read([column.index])
        name = with_source(column.variable, source)
        spelling = next(iter(table.unit_hints(column.index)), column.usual_unit)
        unit = find_unit(column.variable, spelling) if units_of(column.variable) else Unit()
        if unit is None and not np.isnan(values).all():
            raise InputError(
                f"{table.source}: {column.name} is in {quote(spelling)}, an unknown unit"
            )
        kind: Kind = "end" if column.is_mean else "instant"
        run = runs.setdefault((source, column.previous_day), {})
        run[column.variable] = ParsedColumn(name, values, kind, unit or Unit())
        meaning = "over the interval up to its stamp" if column.is_mean else "value at its stamp"
        notes.append(f"{name}: column {column.name!r}, {spelling}, {meaning}")

    warnings, site_name = [], site if isinstance(site, str) else site.name
    if isinstance(site, Site) and (sunlit := [run for run in runs.values() if "ghi" in run]):
        middle_s = time_s - interval_s // 2 * (sunlit[0]["ghi"].kind == "end")
        masks = false_zeros([run["ghi"].values for run in sunlit], middle_s, site)
        for run, is_false in zip(sunlit, masks, strict=True):
            for variable, parsed in run.items():
                run[variable] = replace(parsed, values=np.where(is_false, np.nan, parsed.values))
        if any(map(np.any, masks)):
            warnings.append(f"{table.source}: zeros under a high sun are left out as missing")

    batches, zeros = [], np.zeros(len(table), np.int64)
    interval = dt.timedelta(seconds=interval_s) if interval_s else None
    for (_, previous_day), run in runs.items():
        runs_s = published_s(time_s, previous_day) if previous_day else zeros + issued_s
        rows = RowKeys([site_name], zeros, runs_s, time_s, table.place)
        batches.append(assemble(rows, list(run.values()), config, interval))
    return join_batches([*batches, Batch(notes=tuple(notes), warnings=tuple(warnings))])


def _times_s(table: Table, offset_s: int, config: Config) -> Ints:
    column = table.find("time")
    if column is None or abs(offset_s) > 15 * 3600:
        raise InputError(f"{table.source}: it needs 'time', and an offset from UTC of under a day")
    stamps = TimeReader(table, config.weather, "UTC").stamps(column)
    return np.asarray(stamps.seconds - offset_s * ~stamps.is_utc)
