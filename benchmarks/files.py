"""The size of a published day, and the CPU time to write, read and reduce it, beside pandas."""

import datetime as dt
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

import pandas as pd

from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.forecaster import Forecaster
from pvstream.storage.output import layout
from pvstream.storage.output.reader import open_day
from pvstream.storage.output.writer import publish

DATE = dt.date(2024, 6, 1)


def least_ms(work: Callable[[], object], repeats: int) -> str:
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return f"{1000 * min(spent):,.1f} ms"


def row(sites: int, step: str, repeats: int, root: Path) -> list[str]:
    fleet = Fleet(sites, step=step)
    forecast = Forecaster(fleet.config).forecast(fleet.weather(DATE))
    folders = (root / str(number) for number in count())
    writing = least_ms(lambda: publish(forecast, next(folders), durable=False), repeats)
    files = root / "0" / layout.LATEST
    day = open_day(root / "0", DATE)
    return [
        " × ".join(f"{size:,}" for size in day.power.shape),
        f"{sum(path.stat().st_size for path in files.iterdir()) / 1e6:.2f} MB",
        writing,
        least_ms(lambda: open_day(root / "0", DATE), repeats),
        least_ms(lambda: [pd.read_feather(path) for path in files.iterdir()], repeats),
        least_ms(lambda: day.reduce(20), repeats),
    ]


def main() -> None:
    print("| Scenarios × sites × steps | On disk | Write | `open_day` | pandas | `reduce(20)` |")
    print("|---|--:|--:|--:|--:|--:|")
    for sites, step, repeats in [(3, "1h", 50), (1000, "15min", 2)]:
        with tempfile.TemporaryDirectory() as root:
            print(f"| {' | '.join(row(sites, step, repeats, Path(root)))} |")


if __name__ == "__main__":
    main()
