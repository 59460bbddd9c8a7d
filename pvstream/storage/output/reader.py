"""Opening a day or an update. This loads NumPy and PyArrow, and neither the model nor pandas."""

import datetime as dt
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.storage.output import layout
from pvstream.storage.output.errors import FallbackWarning, OutputError
from pvstream.storage.output.layout import Header
from pvstream.storage.output.published import PublishedDay

_POLL_S = 0.2
_SNAPSHOT_TRIES = 20
_SNAPSHOT_PAUSE_S = 0.05
_SITES_NAMED = 5
# Every schedule has an origin each day. This allows for a day of 25 hours and a late start.
_OLDEST_UPDATE = dt.timedelta(hours=26)

_Files = dict[Path, pa.Buffer]


class _NotThereYet(OutputError):
    """A failure that waiting may mend."""


def open_day(
    folder: str | os.PathLike[str],
    day: dt.date | str = layout.LATEST,
    *,
    wait_s: float = 0,
    reduced: bool = False,
    allow_stale: bool = False,
) -> PublishedDay:
    """Read one day of an output folder: a date, `"YYYY-MM-DD"` or `"latest"`.

    Raises `OutputError` if after `wait_s` seconds the day is still missing, or if the latest day
    is over and `allow_stale` is not set. Gives a `FallbackWarning` if any site had no weather.
    With `reduced`, the scenarios are those of `reduced.arrow`.

    >>> pvstream.open_day("output", "2025-06-01")
    <PublishedDay 2025-06-01 revision 0: 200 scenarios, 1 sites, 24 steps>
    """
    folder, date = Path(folder), _requested_date(day)
    return _open(lambda: _day_folder(folder, date), wait_s, reduced, allow_stale or bool(date))


def open_forecast(
    folder: str | os.PathLike[str],
    origin: dt.datetime | str = layout.LATEST,
    *,
    wait_s: float = 0,
    reduced: bool = False,
    allow_stale: bool = False,
) -> PublishedDay:
    """Read one update of an output folder, from its origin to the end of the horizon.

    `origin` is a datetime with a time zone, ISO text with an offset, the name of a folder in
    `forecasts`, or `"latest"`. The latest is stale once it has ended or is 26 hours old. All else
    is as in `open_day`.

    >>> pvstream.open_forecast("output", "2025-06-01T12:00+02:00")
    <PublishedDay from 2025-06-01 10:00 UTC: 200 scenarios, 1 sites, 38 steps>
    """
    folder, name = Path(folder), _requested_update(origin)
    return _open(lambda: _update_folder(folder, name), wait_s, reduced, allow_stale or bool(name))


def staleness(header: Header) -> str | None:
    """What is wrong with taking this forecast as the latest, if it is over or long overtaken."""
    now, stale = dt.datetime.now(dt.UTC), "the latest forecast is stale"
    made = header.origin and f"it was made at {header.origin:%Y-%m-%d %H:%M} UTC"
    if now >= header.day.end:
        which = f"{made} and" if made else f"it is for {header.day.date}, which"
        return f"{stale}: {which} ended at {header.day.end:%Y-%m-%d %H:%M} UTC"
    if header.origin and now - header.origin > _OLDEST_UPDATE:
        return f"{stale}: {made}, and at least one is due each day"
    return None


def _requested_date(day: dt.date | str) -> dt.date | None:
    if day == layout.LATEST:
        return None
    # A moment is refused, as its text is no date: which day it falls in depends on the calendar.
    if (date := layout.date_named(str(day))) is None:
        raise OutputError(f"'{day}' is neither a day such as 2013-07-01 nor '{layout.LATEST}'")
    return date


def _requested_update(origin: dt.datetime | str) -> str | None:
    if origin == layout.LATEST:
        return None
    with suppress(ValueError, OverflowError):
        if (moment := dt.datetime.fromisoformat(str(origin))).tzinfo:
            return layout.origin_name(moment)
    raise OutputError(
        f"'{origin}' is neither a time with its zone, such as 2024-06-13T10:00+02:00 or "
        f"20240613T0800Z, nor '{layout.LATEST}'"
    )


def _day_folder(folder: Path, date: dt.date | None) -> Path:
    _check_exists(folder)
    found = date or layout.latest_date(folder)
    if found and (folder / found.isoformat()).is_dir():
        return folder / found.isoformat()
    dates = layout.published_dates(folder)
    held = f"days from {dates[0]} to {dates[-1]}" if dates else "no days"
    wanted = f"forecast for {date}" if date else f"'{layout.LATEST}' link to a day"
    raise _NotThereYet(f"{folder}: no {wanted}; the folder holds {held}")


def _update_folder(folder: Path, name: str | None) -> Path:
    _check_exists(folder)
    updates = folder / layout.UPDATES
    latest = layout.latest_origin(updates)
    found = name or (latest and layout.origin_name(latest))
    if found and (updates / found).is_dir():
        return updates / found
    if origins := layout.published_origins(updates):
        held = f"updates from {layout.origin_name(origins[0])} to {layout.origin_name(origins[-1])}"
    else:
        held = "no updates; they are written when [schedule] every or horizon_days is set"
    wanted = f"update at {name}" if name else f"'{layout.LATEST}' link to an update"
    raise _NotThereYet(f"{updates}: no {wanted}; the folder holds {held}")


def _check_exists(folder: Path) -> None:
    if not folder.is_dir():
        raise _NotThereYet(f"{folder}: there is no such output folder")


def _open(find: Callable[[], Path], wait_s: float, reduced: bool, any_age: bool) -> PublishedDay:
    deadline = time.monotonic() + wait_s
    while True:
        try:
            header, files = _checked_snapshot(find(), reduced, any_age)
            break
        except _NotThereYet as error:
            left_s = deadline - time.monotonic()
            if not left_s > 0:
                waited = f" (waited {wait_s:g} s)" if wait_s > 0 else ""
                raise OutputError(f"{error}{waited}") from None
            time.sleep(min(_POLL_S, left_s))
    if header.fallback_sites:
        warnings.warn(_fallback_notice(header), FallbackWarning, stacklevel=3)
    return _decode(header, files)


def _checked_snapshot(found: Path, reduced: bool, any_age: bool) -> tuple[Header, _Files]:
    header, files = _snapshot(found, layout.REDUCED if reduced else layout.TRAJECTORIES)
    name = layout.origin_name(header.origin) if header.origin else header.day.date.isoformat()
    if name != found.name:
        raise OutputError(f"{found}: its files are for {name}")
    if not any_age and (problem := staleness(header)):
        key = "origin" if header.origin else "date"
        raise _NotThereYet(
            f"{found.parent}: {problem}; ask for it by {key}, or pass allow_stale=True"
        )
    return header, files


def _snapshot(day_folder: Path, scenarios: str) -> tuple[Header, _Files]:
    """Map the files of one revision into memory, where a later one cannot disturb them."""
    paths = [day_folder / name for name in (scenarios, layout.QUANTILES, layout.ENVELOPE)]
    for _ in range(_SNAPSHOT_TRIES):
        files, headers = {}, []
        before = _identity(day_folder)
        for path in paths:
            with _reading(path), pa.memory_map(bytes(path)) as source:
                files[path] = source.read_buffer()
                headers.append(Header.decode(pa.ipc.open_file(files[path]).schema.metadata, path))
        if _identity(day_folder) == before and all(other == headers[0] for other in headers):
            return headers[0], files
        time.sleep(_SNAPSHOT_PAUSE_S)
    raise _NotThereYet(f"{day_folder}: its files are from different revisions")


def _identity(day_folder: Path) -> tuple[int, int]:
    with _reading(day_folder):
        status = day_folder.stat()
    return status.st_ino, status.st_ctime_ns


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        hint = "; it is written when [output] reduce is set" if path.name == layout.REDUCED else ""
        raise OutputError(f"{path}: it is missing{hint}") from None
    except (OSError, pa.ArrowException) as error:
        raise OutputError(f"{path}: it cannot be read: {error}") from None


def _decode(header: Header, files: _Files) -> PublishedDay:
    scenarios, quantiles, envelope = files.items()
    cells = len(header.capacities), header.day.steps
    power = _column(*scenarios, "power", pa.float32())
    weights = _column(*scenarios, "weight", pa.float64(), every=math.prod(cells))

    def shaped(values: Floats, shape: tuple[int, ...], path: Path) -> Floats:
        if values.size != math.prod(shape):
            raise OutputError(f"{path}: it has {values.size:,} rows, not {math.prod(shape):,}")
        return values.reshape(shape)

    return PublishedDay(
        header,
        shaped(power, (len(weights), *cells), scenarios[0]),
        weights,
        shaped(_column(*quantiles, "power", pa.float32()), (*cells, len(LEVELS)), quantiles[0]),
        shaped(_column(*envelope, "power", pa.float32()), cells, envelope[0]),
    )


def _column(path: Path, file: pa.Buffer, name: str, kind: pa.DataType, every: int = 1) -> Floats:
    """Every `every`-th value of one column. The other columns stay compressed."""
    with _reading(path):
        schema = pa.ipc.open_file(file).schema
        index = schema.get_field_index(name)
        if index < 0 or schema.field(index).type != kind:
            raise OutputError(f"{path}: it has no column '{name}' of type {kind}")
        options = pa.ipc.IpcReadOptions(included_fields=[index], use_threads=False)
        batches = pa.ipc.open_file(file, options=options)
        parts, rows = [], 0
        for number in range(batches.num_record_batches):
            # Not `to_numpy`, which imports pandas.
            values = np.from_dlpack(batches.get_batch(number).column(0))
            parts.append(values[-rows % every :: every].copy())
            rows += len(values)
    if not rows:
        raise OutputError(f"{path}: it has no rows")
    return np.concatenate(parts)


def _fallback_notice(header: Header) -> str:
    sites = header.fallback_sites
    names = ", ".join(map(repr, sites[:_SITES_NAMED])) + (", ..." * (len(sites) > _SITES_NAMED))
    which, when = f"{header.day.date}, revision {header.revision},", ""
    if header.origin:
        which = f"the update of {header.origin:%Y-%m-%d %H:%M} UTC"
        when = f" for {', '.join(map(str, header.fallback_days))}"
    return (
        f"{which} is a fallback for {len(sites)} of {len(header.capacities)} sites, "
        f"which had no weather{when}: {names}"
    )
