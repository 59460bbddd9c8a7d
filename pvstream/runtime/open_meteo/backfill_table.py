"""The table of a backfill: hourly means in our names and units, from each `time` on."""

import datetime as dt
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from pvstream.base.arrays import Ints
from pvstream.base.atomic import replacing
from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.inputs import Batch
from pvstream.inputs.names import quote
from pvstream.inputs.tables.open_meteo import PROVIDER, PROVIDER_COLUMN
from pvstream.inputs.tables.open_meteo_columns import published_s
from pvstream.runtime.open_meteo.reply import hourly_means, lit_hours
from pvstream.runtime.open_meteo.request import HOUR_S, Request
from pvstream.runtime.schedule import Schedule

_VARIABLES = (
    "ghi",
    "bhi",
    "temp_air",
    "relative_humidity",
    "cloud_cover",
    "wind_speed",
    "pressure",
    "precipitation",
)
COLUMNS = len(_VARIABLES) + 5
_WRITERS = {
    ".parquet": parquet.ParquetWriter,
    ".csv": csv.CSVWriter,
    ".arrow": pa.ipc.new_file,
    ".feather": pa.ipc.new_file,
}
_ENOUGH_TO_RECOGNIZE_BYTES = 2**16


def check_target(path: Path, config: Config) -> None:
    """Refuse a file that cannot be written, before any call is spent on it."""
    if path.suffix.lower() not in _WRITERS:
        raise ConfigError(f"--to {path}: the name must end in one of {', '.join(_WRITERS)}")
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            # Parquet and Arrow keep their schema's metadata at the end.
            head = file.read(_ENOUGH_TO_RECOGNIZE_BYTES)
            file.seek(max(path.stat().st_size - _ENOUGH_TO_RECOGNIZE_BYTES, 0))
            if PROVIDER.encode() not in head + file.read():
                raise ConfigError(f"--to {path}: it exists and is no backfill, so it is left alone")
    for name in config.site_names if path.suffix.lower() == ".csv" else ():
        if name.startswith(("=", "+", "-", "@", "\t", "\r")):
            raise ConfigError(
                f"--to {path}: a spreadsheet would run the site name {quote(name)} as a formula; "
                "write a .parquet file instead"
            )


def table_of(batch: Batch, request: Request, config: Config) -> pa.Table:
    """A row for each site, run and hour that has radiation and that an origin could use."""
    means, issued_s = hourly_means(batch, request), _issued_s(request)
    absent = np.full((len(request.sites), *issued_s.shape), np.nan)
    is_kept = np.isfinite(means.get("ghi", absent))
    if not config.schedule.has_updates:
        starts_s = [Schedule(config).start(date).timestamp() for date in _dates(request, config)]
        is_kept &= _available_s(request, config) <= starts_s
    site, day, hour = np.nonzero(is_kept)
    stamp = pa.timestamp("s", "UTC")
    columns = {
        "site": pa.array([each.name for each in request.sites]).take(site),
        **({"source": pa.repeat(request.source, len(site))} if request.source else {}),
        "issued": pa.array(issued_s[day, hour], stamp),
        "time": pa.array(request.stamps_s[hour], stamp),
    }
    for name in _VARIABLES:
        columns[name] = pa.array(means.get(name, absent)[is_kept].round(4), from_pandas=True)
    columns[PROVIDER_COLUMN] = pa.repeat(PROVIDER, len(site))
    return pa.table(columns, metadata={PROVIDER_COLUMN: PROVIDER})


def holes(
    request: Request, parts: Sequence[tuple[Request, Batch]], config: Config
) -> set[tuple[dt.date, str]]:
    """The days and sites that lack radiation for a lit hour at their deadline."""
    schedule, dates = Schedule(config), _dates(request, config)
    deadlines_s = [schedule.deadline(date).timestamp() for date in dates]
    lacking = dict(zip(request.sites, lit_hours(request), strict=True))
    for part, batch in parts:
        if (ghi := hourly_means(batch, part).get("ghi")) is not None:
            is_known = (np.isfinite(ghi) & (_available_s(part, config) <= deadlines_s)).any(1)
            for site, hours in zip(part.sites, np.asarray(is_known), strict=True):
                lacking[site] &= ~hours
    return {
        (dates[hour], site.name) for site, hours in lacking.items() for hour in hours.nonzero()[0]
    }


def write(path: Path, tables: Iterator[pa.Table]) -> None:
    """The file appears whole or not at all."""
    first = next(tables)
    with replacing(path) as file, _WRITERS[path.suffix.lower()](file, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _issued_s(request: Request) -> Ints:
    """(previous day, hour)."""
    return np.stack([published_s(request.stamps_s[1:], day) for day in request.previous_days])


def _available_s(request: Request, config: Config) -> Ints:
    latency = config.weather.of_source(request.source).latency
    return _issued_s(request) + int(latency.total_seconds())


def _dates(request: Request, config: Config) -> list[dt.date]:
    """The day of each hour. One that straddles two has the later, but for the request's last."""
    ends_s = np.minimum(request.stamps_s[:-1] + HOUR_S, request.end.timestamp()) - 1
    return [config.day.containing(dt.datetime.fromtimestamp(at_s, dt.UTC)) for at_s in ends_s]
