"""Ten years of the daemon on a simulated clock: time, memory and disk, year by year.

python -m benchmarks.ten_years [YEARS [inside | beside]]
"""

import datetime as dt
import logging
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.feeding import prompt_daemon, with_folders
from pvstream.inputs import read_history, write_batch
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.storage.state.store import CURRENT, locked, read_summary

FIRST = dt.date(2015, 1, 1)
ISSUE_TIME = dt.time(10)
DAY = dt.timedelta(days=1)


def years_of_service(folder: Path, years: int, pieces: str) -> Iterator[str]:
    """One row of the table for each year. Only the daemon's own time is counted."""
    fleet = Fleet(3, timezone="Europe/Berlin")
    config = with_folders(
        fleet.config,
        folder,
        schedule={"issue_time": ISSUE_TIME},
        state={"pieces": pieces},
        retention={"output_days": 30, "archive_days": 30},
    )
    inbox, scratch, date = config.paths.inbox, folder / "days.parquet", FIRST
    inbox.mkdir()
    with locked(config.paths.state) as store:
        daemon = prompt_daemon(store, config)
        for year in range(1, years + 1):
            cpu_s, days = 0.0, 0
            while date.year < FIRST.year + year:
                fleet.write(scratch, date - 2 * DAY, date)
                history = read_history([scratch], config)
                write_batch(history.pieces(date)[0], inbox / "weather.arrow")
                if date - 2 * DAY >= FIRST:
                    write_batch(history.pieces(date - 2 * DAY)[1], inbox / "power.arrow")
                started_s = time.process_time()
                daemon.cycle(config.day.instant(date - DAY, ISSUE_TIME))
                cpu_s += time.process_time() - started_s
                date, days = date + DAY, days + 1
            yield (
                f"| {year} | {read_summary(store.folder)['counters']['forecasts']:,} "
                f"| {1000 * cpu_s / days:.0f} | {_resident_bytes() / 1e6:.0f} "
                f"| {_state_bytes(store.folder) / 1e6:.1f} "
                f"| {_disk_bytes(folder) / 1e6:.1f} |"
            )


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def _state_bytes(folder: Path) -> int:
    return (folder / CURRENT).stat().st_size + _disk_bytes(folder / "pieces")


def _disk_bytes(folder: Path) -> int:
    return sum(path.lstat().st_size for path in folder.rglob("*"))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Year | Forecasts | CPU ms a day | Memory, MB | State, MB | All files, MB |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        years, pieces = [*sys.argv[1:], *["10", "inside"][len(sys.argv) - 1 :]]
        for row in years_of_service(Path(name), int(years), pieces):
            print(row, flush=True)
