"""The solar track of GEFCom2014, in the organisers' layout and in the wide one that is downloaded.

Stamps are UTC and mark the end of the hour. Each weather run is issued at 00:00 and covers 01:00
to the next 00:00, with radiation and rain summed from its start.
"""

import datetime as dt
import re
from dataclasses import replace
from functools import partial

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import InputError
from pvstream.config import Config, Site
from pvstream.config.inputs import InputConfig
from pvstream.config.units import Unit, find_unit
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, section_name
from pvstream.inputs.samples import NO_RUN, Batch, join_batches
from pvstream.inputs.tables.assemble import ParsedColumn, RowKeys, assemble
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.rows import read_sites
from pvstream.inputs.tables.times import TimeReader

PRESET = "gefcom2014"

# From Golestaneh, Pinson and Gooi (2016). Power is given as a share of nominal power.
_site = partial(Site, capacity=1)
SITES = (
    _site(name="1", latitude=-35.275, longitude=149.11361, altitude=595, azimuth=38, tilt=36),
    _site(name="2", latitude=-35.39222, longitude=149.06694, altitude=602, azimuth=327, tilt=35),
    _site(name="3", latitude=-35.53333, longitude=149.15, altitude=951, azimuth=31, tilt=21),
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
    names = set(map(normalize, table.names))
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
    weather = {name: group for name, group in columns.items() if name != "power"}
    power = {name: group for name, group in columns.items() if name == "power"}
    for settings, own in ((config.weather, weather), (config.observations, power)):
        if own:
            numbers = NumberReader(table, [c for group in own.values() for c in group], settings)
            parsed = [_parse_column(name, numbers.read(own[name]), settings) for name in own]
            rows = _row_keys(table, settings, time_column, sites, site)
            parts.append(assemble(rows, parsed, config, settings.interval or dt.timedelta(hours=1)))
            if settings.label not in (None, "end") or settings.timezone not in (None, "UTC"):
                name = section_name(settings)
                warning = f"GEFCom stamps are UTC and end their hour, but [{name}] says otherwise"
                parts.append(Batch(warnings=(f"{table.source}: {warning}",)))
    notes = ["GEFCom2014 solar: hourly, UTC, stamps at the end of the hour, a run each 00:00"]
    notes += [
        f"{ours}: column {name.upper()!r}, {unit or 'share of capacity'}"
        for name, (ours, unit) in _VARIABLES.items()
        if name in columns
    ]
    return replace(join_batches(parts), preset=PRESET, notes=(*table.notes, *notes))


def _parse_column(name: str, values: Floats, settings: InputConfig) -> ParsedColumn:
    variable, spelling = _VARIABLES[name]
    unit = find_unit(variable, spelling) or Unit()
    kind = settings.label or "end"
    return ParsedColumn(variable, values, kind, unit, is_accumulated=unit.is_amount)


def _row_keys(
    table: Table, settings: InputConfig, column: int, sites: list[str], site: Ints
) -> RowKeys:
    times = TimeReader(table, settings, settings.timezone or "UTC")
    stamps = times.stamps(column)
    issued_s = np.full(len(table), NO_RUN)
    series = site[: len(table)], issued_s
    time_s, _ = times.to_utc(stamps, column, series, np.zeros(len(table), bool))
    if section_name(settings) == "weather":
        issued_s = time_s - ((stamps.seconds - 1) % SECONDS_PER_DAY + 1)
    issued_s, time_s = (np.resize(seconds, len(site)) for seconds in (issued_s, time_s))
    return RowKeys(sites, site, issued_s, time_s, lambda row: table.place(row % len(table)))


def _is_wide(table: Table) -> bool:
    captions = {normalize(cell) for row in table.captions for cell in row}
    return "valid_datetime" in captions and "zoneid" in table.preamble


def _wide_columns(table: Table) -> tuple[int, list[str], dict[str, list[int]]]:
    """The time column, the sites, and each variable's columns in the order of the sites."""
    headings = [list(map(normalize, row)) for row in (table.names, *table.captions)]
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
