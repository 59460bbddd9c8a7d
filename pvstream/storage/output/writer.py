"""Publishing days in the output folder, which has one writer at a time."""

import datetime as dt
import filecmp
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from pvstream.base import atomic
from pvstream.base.records import Forecast
from pvstream.storage.output import layout, tables
from pvstream.storage.output.reduction import reduce_scenarios

# The label columns repeat, so compression leaves about a tenth of the size.
_CODEC = pa.Codec("zstd", 1)
# From this size of the trajectories on, threads gain more than they cost.
_LARGE_BYTES = 2**22


def publish(
    forecast: Forecast,
    folder: Path,
    reduce: int | None = None,
    durable: bool = True,
    present: dt.date = dt.date.max,
) -> None:
    """Put a day in `folder` in one step, and move `latest` forward to it, up to `present`.

    Publishing the same forecast again changes nothing. `reduce` adds a file of that many
    scenarios. Without `durable` the day is safe from a killed process, but not from a power cut,
    and what stopped writers have left stays until the next `write_table`.
    """
    date = forecast.day.date
    changed = _put(forecast, folder / date.isoformat(), reduce, durable)
    latest = layout.latest_date(folder)
    # A revision renews the link too, as that is what wakes those who watch it.
    if latest is None:
        point_latest(folder, present)
    elif date <= present and (latest < date or (latest == date and changed)):
        atomic.relink(folder / layout.LATEST, date.isoformat())
    if durable:
        atomic.sync_folder(folder)


def publish_update(
    forecast: Forecast,
    folder: Path,
    reduce: int | None = None,
    durable: bool = True,
    replace: bool = False,
) -> None:
    """As `publish`, under the name of its origin. Without `replace`, one that is there stays."""
    origin, updates = forecast.origin or forecast.day.start, folder / layout.UPDATES
    target = updates / layout.origin_name(origin)
    if replace or not target.exists():
        _put(forecast, target, reduce, durable)
    latest = layout.latest_origin(updates)
    if latest is None or latest < origin:
        atomic.relink(updates / layout.LATEST, target.name)
    if durable:
        atomic.sync_folder(updates)
        atomic.sync_folder(folder)


def prune_updates(folder: Path, before: dt.datetime) -> None:
    """Delete the updates before a moment, but never the latest."""
    updates = folder / layout.UPDATES
    latest = layout.latest_origin(updates)
    for origin in layout.published_origins(updates):
        if origin < before and origin != latest:
            atomic.discard(updates / layout.origin_name(origin))


def withdraw_updates(folder: Path, after: dt.datetime) -> None:
    """Set aside the updates after a moment. It may be the clock that is wrong, so they are kept."""
    updates = folder / layout.UPDATES
    for name in (layout.origin_name(at) for at in layout.published_origins(updates) if at > after):
        target = updates / layout.WITHDRAWN / name
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            atomic.discard(target)
        (updates / name).rename(target)


def point_latest(folder: Path, present: dt.date) -> None:
    """Point `latest` at the newest published day up to `present`, or take it away if none is."""
    if not folder.is_dir():
        return
    newest = max((day for day in layout.published_dates(folder) if day <= present), default=None)
    if newest is None:
        (folder / layout.LATEST).unlink(missing_ok=True)
    elif newest != layout.latest_date(folder):
        atomic.relink(folder / layout.LATEST, newest.isoformat())


def write_table(rows: pa.RecordBatchReader, path: Path) -> None:
    """Write or replace one Arrow file in one step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    atomic.sweep(path.parent)
    with atomic.replacing(path) as file:
        write_rows(rows, file)


def write_rows(rows: pa.RecordBatchReader, file: BinaryIO, compress: bool = True) -> None:
    """Write rows as an Arrow IPC file."""
    codec = _CODEC if compress else None
    options = pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
    with pa.ipc.new_file(file, rows.schema, options=options) as writer:
        for batch in rows:
            writer.write_batch(batch)


def prune(folder: Path, before: dt.date) -> None:
    """Delete the days before a date, but never the latest, and what stopped writers have left."""
    if not folder.is_dir():
        return
    atomic.sweep(folder)
    latest = layout.latest_date(folder)
    for date in layout.published_dates(folder):
        if date < before and date != latest:
            atomic.discard(folder / date.isoformat())


def _put(forecast: Forecast, target: Path, reduce: int | None, durable: bool) -> bool:
    """Write a forecast's folder in one step. False if the same files were there already."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if durable:
        atomic.sweep(target.parent)
    staged = atomic.scratch_path(target.parent)
    with atomic.blamed_on(target):
        try:
            staged.mkdir()
            _write_day(forecast, staged, reduce, durable)
            return _move_in(staged, target, durable)
        except BaseException:
            shutil.rmtree(staged, ignore_errors=True)
            raise


def _write_day(forecast: Forecast, staged: Path, reduce: int | None, durable: bool) -> None:
    header = layout.Header.of(forecast)
    scenarios = forecast.trajectories, forecast.weights
    files = {
        layout.TRAJECTORIES: tables.trajectory_rows(header, *scenarios),
        layout.QUANTILES: tables.quantile_rows(header, forecast.quantiles),
        layout.ENVELOPE: tables.envelope_rows(header, forecast.envelope),
    }
    if reduce is not None:
        reduced = reduce_scenarios(*scenarios, reduce)
        files[layout.REDUCED] = tables.trajectory_rows(header, *reduced)
    is_large = forecast.trajectories.nbytes > _LARGE_BYTES

    def write(name: str) -> None:
        with atomic.new_file(staged / name, durable) as file:
            write_rows(files[name], file)

    with ThreadPoolExecutor() as pool:
        list((pool.map if is_large else map)(write, files))
    if durable:
        atomic.sync_folder(staged)


def _move_in(staged: Path, target: Path, durable: bool) -> bool:
    """Give the staged files their public names. False if the same ones were there already."""
    if not target.exists():
        staged.rename(target)
        return True
    names = sorted(path.name for path in staged.iterdir())
    drop_reduced = layout.REDUCED not in names and (target / layout.REDUCED).exists()
    same, _, _ = filecmp.cmpfiles(staged, target, names, shallow=False)
    if same == names and not drop_reduced:
        shutil.rmtree(staged)
        return False
    if atomic.exchange(staged, target):
        # The old revision stays until the next sweep: a reader may be halfway along its path.
        return True
    # Each file is still whole and none goes missing. Readers tell a mix by the metadata.
    if drop_reduced:
        (target / layout.REDUCED).unlink()
    for name in names:
        (staged / name).replace(target / name)
    staged.rmdir()
    if durable:
        atomic.sync_folder(target)
    return True
