"""Opening a published day. This loads NumPy and PyArrow, and neither the model nor pandas."""

import datetime as dt
import math
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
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
    deadline = time.monotonic() + wait_s
    while True:
        try:
            header, files = _find(folder, date, reduced, allow_stale)
            break
        except _NotThereYet as error:
            left_s = deadline - time.monotonic()
            if not left_s > 0:
                waited = f" (waited {wait_s:g} s)" if wait_s > 0 else ""
                raise OutputError(f"{error}{waited}") from None
            time.sleep(min(_POLL_S, left_s))
    if header.fallback_sites:
        warnings.warn(_fallback_notice(header), FallbackWarning, stacklevel=2)
    return _decode(header, files)


def staleness(header: Header) -> str | None:
    """What is wrong with taking this day as the latest, if it is over."""
    if dt.datetime.now(dt.UTC) < header.day.end:
        return None
    return (
        f"the latest forecast is stale: it is for {header.day.date}, "
        f"which ended at {header.day.end:%Y-%m-%d %H:%M} UTC"
    )


def _requested_date(day: dt.date | str) -> dt.date | None:
    if day == layout.LATEST:
        return None
    # A moment is refused, as its text is no date: which day it falls in depends on the calendar.
    if (date := layout.date_named(str(day))) is None:
        raise OutputError(f"'{day}' is neither a day such as 2013-07-01 nor '{layout.LATEST}'")
    return date


def _find(
    folder: Path, date: dt.date | None, reduced: bool, allow_stale: bool
) -> tuple[Header, dict[Path, pa.Buffer]]:
    if not folder.is_dir():
        raise _NotThereYet(f"{folder}: there is no such output folder")
    found = date or layout.latest_date(folder)
    if found is None or not (folder / found.isoformat()).is_dir():
        dates = layout.published_dates(folder)
        held = f"days from {dates[0]} to {dates[-1]}" if dates else "no days"
        wanted = f"forecast for {date}" if date else f"'{layout.LATEST}' link to a day"
        raise _NotThereYet(f"{folder}: no {wanted}; the folder holds {held}")
    scenarios = layout.REDUCED if reduced else layout.TRAJECTORIES
    header, files = _snapshot(folder / found.isoformat(), scenarios)
    if header.day.date != found:
        raise OutputError(f"{folder / found.isoformat()}: its files are for {header.day.date}")
    if date is None and not allow_stale and (problem := staleness(header)):
        raise _NotThereYet(f"{folder}: {problem}; ask for it by date, or pass allow_stale=True")
    return header, files


def _snapshot(day_folder: Path, scenarios: str) -> tuple[Header, dict[Path, pa.Buffer]]:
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


def _decode(header: Header, files: dict[Path, pa.Buffer]) -> PublishedDay:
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
    return (
        f"{header.day.date}, revision {header.revision}, is a fallback for {len(sites)} of "
        f"{len(header.capacities)} sites, which had no weather: {names}"
    )
