"""The solar track of GEFCom2014, in the organisers' layout and in the wide one that is downloaded.

Stamps are UTC and mark the end of the hour. Each weather run is issued at 00:00 and covers 01:00
to the next 00:00, with radiation and rain summed from its start.
"""

import re
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import InputError
from pvstream.config import Config, Site
from pvstream.config.inputs import InputConfig
from pvstream.config.units import Unit, find_unit
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import plain
from pvstream.inputs.samples import NO_RUN, Batch, join_batches
from pvstream.inputs.tables.clock import Clock
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.plain_table import read_sites
from pvstream.inputs.tables.rows import Field, Rows, assemble

PRESET = "gefcom2014"

# From Golestaneh, Pinson and Gooi (2016). Power is given as a share of nominal power.
SITES = tuple(
    Site(
        name=name,
        latitude=north,
        longitude=east,
        capacity=1,
        altitude=up,
        azimuth=facing,
        tilt=tilt,
    )
    for name, north, east, up, facing, tilt in (
        ("1", -35.275, 149.11361, 595, 38, 36),
        ("2", -35.39222, 149.06694, 602, 327, 35),
        ("3", -35.53333, 149.15, 951, 31, 21),
    )
)

# The numbers are ECMWF's parameter codes. Those in units of an amount are summed within a run.
_VARIABLES = {
    "var78": ("cloud_liquid_water", "kg/m2"),
    "var79": ("cloud_ice_water", "kg/m2"),
    "var134": ("pressure", "Pa"),
    "var157": ("relative_humidity", "%"),
    "var164": ("cloud_cover", "fraction"),
    "var165": ("wind_u", "m/s"),
    "var166": ("wind_v", "m/s"),
    "var167": ("temp_air", "K"),
    "var169": ("ghi", "J/m2"),
    "var175": ("longwave_down", "J/m2"),
    "var178": ("toa_net_shortwave", "J/m2"),
    "var228": ("precipitation", "m"),
    "power": ("power", ""),
}


def with_preset(config: Config) -> Config:
    """`config` with the competition's sites, unless it has its own."""
    return config if config.sites else config.model_copy(update={"sites": SITES})


def is_gefcom(table: Table) -> bool:
    """Whether a table has the columns of either layout."""
    names = set(map(plain, table.names))
    return _is_wide(table) or ({"zoneid", "timestamp"} <= names and bool(names & _VARIABLES.keys()))


def read_gefcom(table: Table, config: Config) -> Batch:
    """Read either layout. Settings for columns and units do not apply."""
    site: Ints
    if _is_wide(table):
        time_column, sites, columns = _wide_columns(table)
        site = np.repeat(np.arange(len(sites)), len(table))
    else:
        found = {name: table.find(name) for name in ("timestamp", "zoneid", *_VARIABLES)}
        columns = {name: [column] for name, column in found.items() if column is not None}
        (time_column,) = columns.pop("timestamp")
        sites, site = read_sites(table, columns.pop("zoneid")[0], with_preset(config))

    parts = []
    for key, rules in (("weather", config.weather), ("observations", config.observations)):
        own = {name: columns[name] for name in columns if (name == "power") == (key != "weather")}
        if own:
            numbers = NumberReader(table, [c for group in own.values() for c in group], rules, key)
            fields = [_field(name, numbers.read(group), rules) for name, group in own.items()]
            rows = _rows(
                Clock(table, rules, key, rules.timezone or "UTC"), time_column, sites, site
            )
            parts.append(
                assemble(rows, fields, config, rules.interval or np.timedelta64(1, "h").item())
            )
            if rules.label not in (None, "end") or rules.timezone not in (None, "UTC"):
                warning = f"GEFCom stamps are UTC and end their hour, but [{key}] says otherwise"
                parts.append(Batch(warnings=(f"{table.source}: {warning}",)))
    notes = ["GEFCom2014 solar: hourly, UTC, stamps at the end of the hour, a run each 00:00"]
    notes += [
        f"{ours}: column {name.upper()!r}, {unit or 'share of capacity'}"
        for name, (ours, unit) in _VARIABLES.items()
        if name in columns
    ]
    return replace(join_batches(parts), preset=PRESET, notes=(*table.notes, *notes))


def _field(name: str, values: Floats, rules: InputConfig) -> Field:
    variable, spelling = _VARIABLES[name]
    unit = find_unit(variable, spelling) or Unit()
    return Field(variable, values, rules.label or "end", unit, is_accumulated=unit.is_amount)


def _rows(clock: Clock, column: int, sites: list[str], site: Ints) -> Rows:
    table = clock.table
    stamps = clock.stamps(column)
    issued_s = np.full(len(table), NO_RUN)
    series = site[: len(table)], issued_s
    time_s, _ = clock.to_utc(stamps, column, series, np.zeros(len(table), bool))
    if clock.key == "weather":
        issued_s = time_s - ((stamps.seconds - 1) % SECONDS_PER_DAY + 1)
    issued_s, time_s = (np.resize(seconds, len(site)) for seconds in (issued_s, time_s))
    return Rows(sites, site, issued_s, time_s, lambda row: table.place(row % len(table)))


def _is_wide(table: Table) -> bool:
    captions = {plain(cell) for row in table.captions for cell in row}
    return "valid_datetime" in captions and "zoneid" in table.preamble


def _wide_columns(table: Table) -> tuple[int, list[str], dict[str, list[int]]]:
    """The time column, the sites, and each variable's columns in the order of the sites."""
    headings = [list(map(plain, row)) for row in (table.names, *table.captions)]
    time_column = next(row.index("valid_datetime") for row in headings if "valid_datetime" in row)
    found: dict[str, dict[str, int]] = {}
    for column, (zone, name) in enumerate(zip(headings[0], headings[1], strict=False)):
        if (number := re.fullmatch(r"site(\d+)", zone)) and name in _VARIABLES:
            found.setdefault(name, {})[number[1]] = column
    sites = sorted({site for by_site in found.values() for site in by_site})
    if not sites or any(len(by_site) != len(sites) for by_site in found.values()):
        raise InputError(f"{table.source}: a wide GEFCom file needs each variable for every site")
    columns = {name: [found[name][site] for site in sites] for name in _VARIABLES if name in found}
    return time_column, sites, columns
