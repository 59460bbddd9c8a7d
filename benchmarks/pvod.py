"""A replay of PVOD with hourly updates, for the benchmarks that start from its output folder."""

import datetime as dt
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

from pvstream import FallbackWarning, load_config, open_forecast, read_history

FIRST_DAY = dt.date(2018, 12, 1)
SCHEDULE = '\n[schedule]\nissue_time = "10:00"\nevery = "1h"\nhorizon_days = 0\n'


def add_arguments(parser, required):
    folder = {"type": Path, "metavar": "FOLDER"}
    parser.add_argument("--pvod", required=required, help="its CSVs and pvstream.toml", **folder)
    parser.add_argument("--output", help="where to keep the replay, or an earlier one's", **folder)


def replayed(arguments, scratch):
    """The inputs and the output folder. A replay is made and timed unless there is one."""
    # A day without weather counts like any other.
    warnings.simplefilter("ignore", FallbackWarning)
    pvod, output = arguments.pvod.resolve(), arguments.output or Path(scratch, "output")
    files = sorted(pvod.glob("station*.csv"))
    if not output.exists():
        config = Path(scratch, "pvstream.toml")
        config.write_text((pvod / "pvstream.toml").read_text() + SCHEDULE)
        command = [sys.executable, "-m", "pvstream", "replay", *files, "--output", output.resolve()]
        before, start = os.times(), time.perf_counter()
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        wall_s, cpu_s = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
        days, updates = (len(list(output.glob(name))) for name in ("2*", "forecasts/2*"))
        print(f"PVOD: {days} days and {updates:,} updates in {wall_s:.0f} s ({cpu_s:.0f} s of CPU)")
        print(flush=True)
    return read_history(files, load_config(pvod / "pvstream.toml")), output


def published_days(output):
    return sorted(dt.date.fromisoformat(path.name) for path in output.glob("????-??-??"))


def update_at(output, start):
    """The update whose origin is the start of a step, given as a datetime64."""
    return open_forecast(output, f"{start}Z")
