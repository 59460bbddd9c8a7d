"""Reading a table of planned outages and export limits."""

from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.config.units import find_unit
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import quote_some, site_of_file
from pvstream.inputs.samples import Batch, Samples
from pvstream.inputs.tables.layout import Layout, find_key, stated_label
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.rows import by_zone, read_sites
from pvstream.inputs.tables.time_columns import find_time
from pvstream.inputs.tables.times import TimeReader
from pvstream.inputs.tables.values import in_unit_of_capacity


def read_plans(table: Table, layout: Layout, titles: Sequence[str], config: Config) -> Batch:
    """Each row as a plan, in the order of the file."""
    # Zones and spellings are as for measurements, but not a meter's quirks, such as 0 for missing.
    given = {key: getattr(layout.settings, key) for key in ("timezone", "date_order", "decimal")}
    settings = type(layout.settings)(**given)
    plain = config.model_copy(update={"observations": settings, "weather": type(config.weather)()})
    when = find_time(table, Layout(settings, layout.long), plain)
    if when.end is None:
        for place in np.flatnonzero([bool(stated_label(name)) for name in table.names]).tolist():
            # This names the cell that is at fault.
            TimeReader(table, settings, "UTC").stamps(place)
        raise InputError(f"{table.source}: a plan needs a date and time under `start` and `end`")
    site: Ints
    if (column := find_key(table, settings, "site", config)) is None:
        sites, site = [site_of_file(titles, config, table.source)], np.zeros(len(table), np.int64)
    else:
        sites, site = read_sites(table, column, config)

    keys, end_s = np.zeros((5, len(table)), np.int64), np.zeros(len(table))
    issued, reader = table.find("issued"), TimeReader(table, settings, "UTC")
    starts, ends = reader.stamps(when.time, when.date), reader.stamps(when.end, when.end_date)
    keys[0], zones = site, by_zone(sites, site, settings, config)
    for zone, rows in zones.items():
        times = TimeReader(table, settings, zone)
        keys[1, rows] = times.runs_s(issued)[rows]
        keys[2, rows], end_s[rows] = (
            times.moments_s(starts)[0][rows],
            times.moments_s(ends)[1][rows],
        )
    _refuse(end_s <= keys[2], table, when.end, "is not after its start; a date alone means 00:00")

    numbers, samples = NumberReader(table, layout.columns, settings), []
    is_empty = np.ones(len(table), bool)
    for variable, (column,) in layout.long.items():
        values = _in_our_unit(numbers.read([column]), variable, table, column, config)
        is_empty &= np.isnan(values)
        part = Samples("plan", False, (variable, "end_s"), keys, np.stack([values, end_s]))
        samples.append(part.take(~np.isnan(values)))
    _refuse(is_empty, table, layout.columns[0], "is empty, but a plan needs `available` or `limit`")
    zone = "with their own offset" if starts.is_utc.all() else f"in {', '.join(zones)}"
    used = quote_some([table.names[c] for c in (*when.columns, *layout.columns)])
    notes = (*table.notes, f"plans: columns {used}, with times {zone}")
    return Batch(tuple(sites), tuple(filter(None, samples)), notes=notes)


def _in_our_unit(
    values: Floats, variable: str, table: Table, column: int, config: Config
) -> Floats:
    hints = table.unit_hints(column)
    if variable == "available":
        values = values / 100 if "%" in hints else values
        cause = "is not from 0 to 1; for percent, head the column `available (%)`"
        _refuse((values < 0) | (values > 1), table, column, cause)
        return values
    _refuse(values < 0, table, column, "is a limit below zero")
    unit = next(filter(None, (find_unit("power", hint) for hint in hints)), None)
    if "%" in hints or (unit and unit.is_amount):
        raise InputError(f"{table.source}, column {table.title(column)}: a limit must be a power")
    return values * in_unit_of_capacity(unit, config).factor if unit else values


def _refuse(is_bad: Mask, table: Table, column: int, cause: str) -> None:
    if is_bad.any():
        raise table.cell_error(is_bad.argmax(), column, cause)
