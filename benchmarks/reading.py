"""Time and memory to read a long table, as it grows: `python -m benchmarks.reading`."""

import datetime as dt
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from pvstream.inputs import read_history
from pvstream.inputs.datasets.simulator import Fleet

SITES, STEPS = 1000, 96
FIRST = dt.date(2024, 6, 1)


def measure(path: Path, days: int) -> tuple[float, float, float, float]:
    """CPU seconds to read and to lay out a day, the growth in MB, and pandas' seconds."""
    config = Fleet(SITES, step="15min").config
    before_kb, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    history = read_history([path], config)
    read = time.process_time()
    for date in (FIRST + dt.timedelta(days=ahead) for ahead in range(days)):
        history.weather(date)
        history.observations(date)
    laid_out = time.process_time()
    growth_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1024
    pd.read_csv(path, parse_dates=["time"]) if path.suffix == ".csv" else pd.read_parquet(path)
    return read - started, (laid_out - read) / days, growth_mb, time.process_time() - laid_out


def main() -> None:
    fleet = Fleet(SITES, step="15min")
    print("| File | Rows | Read, s | Each day, s | Memory, MB | pandas, parsing only, s | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    # Each file gets a process of its own, forked while small, so that its peak memory is its own.
    context = multiprocessing.get_context("forkserver")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        for kind in ("CSV", "Parquet"):
            for days in (1, 8, 32):
                path = Path(folder, f"fleet.{kind.lower()}")
                fleet.write(path, FIRST, FIRST + dt.timedelta(days=days - 1))
                read_s, day_s, memory_mb, peer_s = pool.submit(measure, path, days).result()
                print(
                    f"| {kind} | {SITES * STEPS * days:,} | {read_s:.2f} | {day_s:.2f} "
                    f"| {memory_mb:,.0f} | {peer_s:.2f} | {read_s / peer_s:.1f} |"
                )


if __name__ == "__main__":
    main()
