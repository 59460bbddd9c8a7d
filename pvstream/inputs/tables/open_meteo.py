"""Replies of the Open-Meteo forecast API, as JSON or CSV.

Radiation and rain are for the interval before their stamp, and all else is an instant. Local
stamps have one fixed offset for the whole reply, across a change of the clocks too.
"""

import datetime as dt
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from pvstream.base.errors import InputError
from pvstream.config import Config, Site
from pvstream.config.inputs import ObservationsConfig, WeatherConfig
from pvstream.inputs.formats import limits
from pvstream.inputs.formats.header import table_under
from pvstream.inputs.formats.sheet import Sheet
from pvstream.inputs.formats.table import Table
from pvstream.inputs.names import normalize, quote, quote_some, site_index, site_of_file, split_unit
from pvstream.inputs.samples import NO_RUN, Batch, join_batches
from pvstream.inputs.tables.layout import for_source, source_of_file
from pvstream.inputs.tables.numbers import NumberReader
from pvstream.inputs.tables.open_meteo_values import read_values

# A column and its value, which credit the data and mark a table that `pvstream backfill` wrote.
PROVIDER_COLUMN, PROVIDER = "provider", "Open-Meteo.com"

_SECTIONS = ("hourly", "minutely_15")
# Outside a model's area the service writes C's spelling of a number that is missing.
_BARE_NAN = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:nan|inf)\b')
_NEAR_KM = 30.0
_KM_PER_DEGREE = 111.2


@dataclass(frozen=True, eq=False)
class Location:
    """One location of a reply. Its finer tables come last."""

    latitude: float
    longitude: float
    offset_s: int
    tables: Sequence[Table]
    fault: str = ""
    """Why its values cannot be read, if so."""


def read_reply(
    payload: bytes,
    sites: Sequence[Site],
    issued: dt.datetime | None,
    config: Config,
    model: str = "",
) -> Batch:
    """The weather in a JSON reply, whose locations are the sites in that order.

    `model` is the source of the values that name none. A location that cannot be read is a warning.
    """
    source = "Open-Meteo reply"
    locations = json_locations(payload, source)
    if len(locations) != len(sites):
        raise InputError(f"{source}: {len(locations)} locations for {len(sites)} sites")
    issued_s = NO_RUN if issued is None else int(issued.timestamp())
    pairs = list(zip(sites, locations, strict=True))
    return _read(pairs, issued_s, model, config, source)[0]


def config_for(table: Table, config: Config) -> Config:
    """The config to read a table by. One from `pvstream backfill` is as pvstream wrote it."""
    if PROVIDER_COLUMN not in table.names or not len(table):
        return config
    cells = table.first_row.fetch([table.names.index(PROVIDER_COLUMN)])
    if cells.to_pylist() != [PROVIDER]:
        return config
    weather = WeatherConfig(label="start", interval=dt.timedelta(hours=1), decimal=".")
    return config.model_copy(update={"weather": weather, "observations": ObservationsConfig()})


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
    placed = [(sites.get(name, name), place) for name, place in pairs]
    model = source_of_file(source, config)
    batch, faults = _read(placed, NO_RUN, model, for_source(config, model), source)
    if not batch.notes:
        nothing = f"{source}: it has no values that can be used; ask for shortwave_radiation"
        raise InputError(next(iter(faults), nothing))
    return replace(batch, warnings=(*batch.warnings, *warnings))


def json_locations(payload: bytes | str, source: str) -> list[Location]:
    """Parse a JSON reply: an object for one location, and an array for several."""
    limits.refuse_above(limits.MAX_DOCUMENT_BYTES, len(payload), "bytes of JSON", source)
    try:
        text = payload if isinstance(payload, str) else payload.decode("utf-8-sig")
        if "nan" in text or "inf" in text:
            text = _BARE_NAN.sub(lambda match: match[1] or "null", text)
        reply = json.loads(text)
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
        values = np.full(len(table), np.nan)
        cells = table.fetch([column]).to_pylist()
        if rows := [row for row, cell in enumerate(cells) if str(cell).lower() != "-nan"]:
            given = table.take(np.array(rows))
            values[rows] = NumberReader(given, [column], settings).read([column])
        if np.isnan(values).any() and name not in ("latitude", "longitude"):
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
    fault = f"{source}: not an Open-Meteo reply with 'hourly' or 'minutely_15' values"
    if not isinstance(entry, dict):
        return Location(np.nan, np.nan, 0, [], fault)
    latitude = longitude = np.nan
    try:
        given = entry.get("latitude"), entry.get("longitude")
        latitude, longitude = (np.nan if value is None else float(value) for value in given)
        tables = []
        for section in filter(entry.get, _SECTIONS):
            units = entry.get(f"{section}_units") or {}
            columns = {name: _json_column(cells) for name, cells in entry[section].items()}
            table = Table.from_arrow(pa.table(columns), f"{source}, {section}", "JSON")
            tables.append(replace(table, captions=[[str(units.get(name, "")) for name in columns]]))
        offset_s = int(float(entry.get("utc_offset_seconds", 0)))
        is_reply = tables or "utc_offset_seconds" in entry or "latitude" in entry
        return Location(latitude, longitude, offset_s, tables, "" if is_reply else fault)
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        fault = f"{source}: not in the shape of an Open-Meteo reply ({error})"
        return Location(latitude, longitude, 0, [], fault)


def _json_column(cells: Any) -> pa.Array:
    if not isinstance(cells, list):
        raise TypeError(f"{quote(cells)} is not a list of values")
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else str(cell) for cell in cells])


def _read(
    pairs: Sequence[tuple[Site | str, Location]],
    issued_s: int,
    model: str,
    config: Config,
    source: str,
) -> tuple[Batch, list[str]]:
    """The weather, and the faults of the locations that are left out. One never costs the rest."""
    batches, faults, lacking = [], [], []
    for site, place in pairs:
        batch = Batch()
        try:
            batch = read_values(place.tables, site, place.offset_s, issued_s, model, config)
        except InputError as error:
            faults.append(str(error))
        faults += [place.fault] if place.fault else []
        batches.append(batch)
        if not batch.samples:
            lacking.append(site if isinstance(site, str) else site.name)
    if lacking:
        cause = faults[0] if faults else "a model gives none outside its area"
        batches.append(Batch(warnings=(f"{source}: no values for {quote_some(lacking)}; {cause}",)))
    return join_batches(batches), faults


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
