"""Replies of the Open-Meteo forecast API, as JSON or CSV.

Radiation and rain are for the interval before their stamp, and all else is an instant. Local
stamps have one fixed offset for the whole reply, across a change of the clocks too.
"""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pvstream.base.errors import InputError
from pvstream.config import Config, Site
from pvstream.config.units import Unit, find_unit, units_of
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.header import table_under
from pvstream.inputs.formats.sheet import Sheet
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, quote, quote_some, site_index, site_of_file, split_unit
from pvstream.inputs.samples import NO_RUN, Batch, Kind, join_batches
from pvstream.inputs.tables.assemble import ParsedColumn, RowKeys, assemble
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.times import TimeReader

# Our name: their names, and the unit that they use unless asked for another.
_VARIABLES = {
    "ghi": (("shortwave_radiation",), "W/m2"),
    "bhi": (("direct_radiation",), "W/m2"),
    "dhi": (("diffuse_radiation",), "W/m2"),
    "dni": (("direct_normal_irradiance",), "W/m2"),
    "temp_air": (("temperature_2m",), "C"),
    "temp_dew": (("dew_point_2m", "dewpoint_2m"), "C"),
    "relative_humidity": (("relative_humidity_2m", "relativehumidity_2m"), "%"),
    "cloud_cover": (("cloud_cover", "cloudcover"), "%"),
    "wind_speed": (("wind_speed_10m", "windspeed_10m"), "km/h"),
    "pressure": (("surface_pressure",), "hPa"),
    "precipitation": (("precipitation",), "mm"),
    "snow_depth": (("snow_depth",), "m"),
}
# Yesterday's run is the day-ahead forecast, where a reply has it.
_SUFFIXES = ("_previous_day1", "", "_instant")
_OVER_THE_INTERVAL = ("radiation", "irradiance", "precipitation", "rain", "showers", "snowfall")
_SECTIONS = {"hourly": dt.timedelta(hours=1), "minutely_15": dt.timedelta(minutes=15)}
_NEAR_KM = 30.0
_KM_PER_DEGREE = 111.2


@dataclass(frozen=True, eq=False)
class Location:
    """One location of a reply. Its finer tables come last."""

    latitude: float
    longitude: float
    offset_s: int
    tables: Sequence[Table]


def read_reply(
    payload: bytes, site_names: Sequence[str], issued: dt.datetime | None, config: Config
) -> Batch:
    """The weather in a JSON reply, whose locations are the sites in that order."""
    source = "Open-Meteo reply"
    locations = json_locations(payload, source)
    if len(locations) != len(site_names):
        raise InputError(f"{source}: {len(locations)} locations for {len(site_names)} sites")
    issued_s = NO_RUN if issued is None else int(issued.timestamp())
    return _read(list(zip(site_names, locations, strict=True)), issued_s, config, source)


def read_locations(locations: Sequence[Location], title: str, config: Config, source: str) -> Batch:
    """The weather of a saved reply, for the sites in its name, by position or else by distance."""
    index, warnings = site_index(config), []
    names = index.names
    if len(locations) == 1 and (len(names) < 2 or index.named_in(title)):
        pairs = [(site_of_file([title], config, source), locations[0])]
    elif len(locations) == len(names) or not names:
        pairs = [(names[i] if names else str(i + 1), place) for i, place in enumerate(locations)]
    else:
        pairs = _nearest(locations, config)
        if not pairs:
            raise InputError(
                f"{source}: it has {len(locations)} locations for {len(names)} sites, and none is "
                f"within {_NEAR_KM:.0f} km of a site"
            )
        if spare := len(locations) - len({id(location) for _, location in pairs}):
            warnings.append(
                f"{source}: locations left out, as they are nearest to no site: {spare}"
            )
    sites = {site.name: site for site in config.sites}
    far = [
        name
        for name, place in pairs
        if name in sites and _distance_km(sites[name], place.latitude, place.longitude) > _NEAR_KM
    ]
    if far:
        warnings.append(f"{source}: its weather is for places far from {quote_some(far)}")
    batch = _read(pairs, NO_RUN, config, source)
    return replace(batch, warnings=(*batch.warnings, *warnings))


def json_locations(payload: bytes | str, source: str) -> list[Location]:
    """Parse a JSON reply: an object for one location, and an array for several."""
    limits.refuse_above(limits.MAX_DOCUMENT_BYTES, len(payload), "bytes of JSON", source)
    try:
        reply = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    if isinstance(reply, dict) and reply.get("error"):
        raise InputError(f"{source}: Open-Meteo answered with an error: {reply.get('reason')!r}")
    entries = reply if isinstance(reply, list) else [reply]
    return [
        _json_location(entry, f"{source}, location {number}" if len(entries) > 1 else source)
        for number, entry in enumerate(entries, 1)
    ]


def is_open_meteo(sheet: Sheet) -> bool:
    """Whether a sheet begins with Open-Meteo's table of locations."""
    return any("utc_offset_seconds" in map(normalize, row) for row in sheet.head[:10])


def sheet_locations(sheet: Sheet, config: Config) -> list[Location]:
    """Parse a CSV or Excel reply: a table of locations, then one table for each kind of step."""
    starts = np.zeros(len(sheet), bool)
    for column in (0, 1):
        cells = sheet.columns([column]).dictionary_encode()
        is_name = [normalize(cell) in ("time", "latitude") for cell in cells.dictionary.to_pylist()]
        starts |= np.array(is_name)[cells.indices.to_numpy()]
    tops = np.flatnonzero(starts).tolist()
    parts = [sheet.take(slice(*ends)) for ends in zip(tops, [*tops[1:], None], strict=False)]
    if len(parts) < 2:
        raise InputError(f"{sheet.source}: an Open-Meteo file needs its locations, then its values")
    # Coordinates never have thousands, so among semicolons "50.908" is in no doubt.
    places = replace(table_under(parts[0], 0), separator=None)
    settings = config.weather
    if "," in "".join(parts[0].row(len(parts[0]) - 1)):
        settings = settings.model_copy(update={"decimal": ","})

    def numbers(table: Table, name: str) -> list[float]:
        column = table.find(name)
        if column is None:
            return [0.0] * len(table)
        values = NumberReader(table, [column], settings).read([column])
        if np.isnan(values).any():
            raise table.cell_error(np.isnan(values).argmax(), column, "is not a number")
        return list(values.tolist())

    tables: dict[float, list[Table]] = {}
    for part in sorted(parts[1:], key=len):
        section = table_under(part, 0)
        # A table of one row for each location is the current weather.
        if len(section) <= len(places) or _is_daily(section):
            continue
        ids = np.array(numbers(section, "location_id"))
        order = np.argsort(ids, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(ids[order])) + 1):
            own = part.take(np.append(0, np.searchsorted(part.lines, section.lines[rows])))
            tables.setdefault(ids[rows[0]], []).append(table_under(own, 0))
    names = ("location_id", "latitude", "longitude", "utc_offset_seconds")
    columns = [numbers(places, name) for name in names]
    return [
        Location(latitude, longitude, int(offset_s), tables.get(number, []))
        for number, latitude, longitude, offset_s in zip(*columns, strict=True)
    ]


def _is_daily(table: Table) -> bool:
    return any(split_unit(name)[0].endswith(("_sum", "_max", "_min")) for name in table.names)


def _json_location(entry: Any, source: str) -> Location:
    if not isinstance(entry, dict) or not entry.keys() & _SECTIONS.keys():
        raise InputError(f"{source}: not an Open-Meteo reply with 'hourly' or 'minutely_15' values")
    try:
        tables = []
        for section in filter(entry.get, _SECTIONS):
            units = entry.get(f"{section}_units") or {}
            columns = {name: _json_column(cells) for name, cells in entry[section].items()}
            table = Table.from_arrow(pa.table(columns), f"{source}, {section}", "JSON")
            tables.append(replace(table, captions=[[str(units.get(name, "")) for name in columns]]))
        latitude, longitude = (float(entry.get(name, "nan")) for name in ("latitude", "longitude"))
        return Location(latitude, longitude, int(float(entry.get("utc_offset_seconds", 0))), tables)
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: not in the shape of an Open-Meteo reply ({error})") from None


def _json_column(cells: Any) -> pa.Array:
    if not isinstance(cells, list):
        raise TypeError(f"{quote(cells)} is not a list of values")
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else str(cell) for cell in cells])


def _read(
    pairs: Sequence[tuple[str, Location]], issued_s: int, config: Config, source: str
) -> Batch:
    batches = [
        _read_table(table, name, location.offset_s, issued_s, config)
        for name, location in pairs
        for table in location.tables
        if len(table)
    ]
    if not any(batch.notes for batch in batches):
        raise InputError(
            f"{source}: it has no values that can be used; ask for shortwave_radiation"
        )
    return join_batches(batches)


def _read_table(table: Table, site: str, offset_s: int, issued_s: int, config: Config) -> Batch:
    time_column = table.find("time")
    if time_column is None or abs(offset_s) > 15 * 3600:
        raise InputError(f"{table.source}: it needs 'time', and an offset from UTC of under a day")
    stamps = TimeReader(table, config.weather, "UTC").stamps(time_column)
    time_s = stamps.seconds - offset_s * ~stamps.is_utc
    columns = _find_columns(table, config)
    numbers = NumberReader(table, list(columns.values()), config.weather)
    parsed, notes = [], [*table.notes, f"Open-Meteo reply, stamps at UTC{offset_s / 3600:+g}"]
    for variable, column in columns.items():
        name = normalize(split_unit(table.names[column])[0])
        is_mean = any(word in name for word in _OVER_THE_INTERVAL) and "instant" not in name
        kind: Kind = "end" if is_mean else "instant"
        spelling = next(iter(table.unit_hints(column)), _VARIABLES.get(variable, ((), ""))[1])
        values = numbers.read([column])
        unit = find_unit(variable, spelling) if units_of(variable) else Unit()
        if unit is None and not np.isnan(values).all():
            raise InputError(f"{table.source}: {name} is in {quote(spelling)}, an unknown unit")
        parsed.append(ParsedColumn(variable, values, kind, unit or Unit()))
        meaning = "over the interval up to its stamp" if is_mean else "value at its stamp"
        notes.append(f"{variable}: column {name!r}, {spelling}, {meaning}")
    if not parsed:
        return Batch()
    zeros = np.zeros(len(table), np.int64)
    gaps_s = np.diff(np.unique(time_s))
    interval = dt.timedelta(seconds=int(gaps_s.min())) if len(gaps_s) else None
    rows = RowKeys([site], zeros, zeros + issued_s, time_s, table.place)
    batch = assemble(rows, parsed, config, interval if interval in _SECTIONS.values() else None)
    return replace(batch, notes=tuple(notes))


def _find_columns(table: Table, config: Config) -> dict[str, int]:
    columns = {}
    for variable in config.weather.variables:
        theirs = config.weather.columns.get(variable)
        usual = [name + end for end in _SUFFIXES for name in _VARIABLES.get(variable, ((), ""))[0]]
        if theirs != "" and (column := table.find_first([theirs, *usual])) is not None:
            columns[variable] = column
    return columns


def _nearest(locations: Sequence[Location], config: Config) -> list[tuple[str, Location]]:
    latitudes = np.array([place.latitude for place in locations])
    longitudes = np.array([place.longitude for place in locations])
    pairs = []
    for site in config.sites if locations else ():
        distances_km = np.nan_to_num(_distance_km(site, latitudes, longitudes), nan=1e9)
        if distances_km.min() <= _NEAR_KM:
            pairs.append((site.name, locations[int(distances_km.argmin())]))
    return pairs


def _distance_km(site: Site, latitude: Any, longitude: Any) -> Any:
    """On a flat map, which is enough to tell near from far."""
    across = ((longitude - site.longitude + 180) % 360 - 180) * np.cos(np.radians(site.latitude))
    return _KM_PER_DEGREE * np.hypot(latitude - site.latitude, across)
