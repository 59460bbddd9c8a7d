"""The test year of a GEFCom2014 replay, for the benchmarks that start from its output folder."""

import argparse
import datetime as dt
from collections.abc import Iterator
from pathlib import Path

from pvstream.base.arrays import Floats
from pvstream.config import Config
from pvstream.inputs import read_history
from pvstream.inputs.datasets import gefcom
from pvstream.storage.output.published import PublishedDay
from pvstream.storage.output.reader import open_day

FIRST_DAY = dt.date(2013, 7, 1)
DAYS = 365


def replayed_year(description: str | None) -> Iterator[tuple[PublishedDay, Floats]]:
    """Each day in the folder that the command line names, with its (site, step) measurements."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("output", type=Path, help="the output folder of a GEFCom2014 replay")
    parser.add_argument("--data", type=Path, help="the GEFCom2014 file (default: download it)")
    arguments = parser.parse_args()
    history = read_history([arguments.data or gefcom.fetch()], Config())
    for offset in range(DAYS):
        date = FIRST_DAY + dt.timedelta(days=offset)
        yield open_day(arguments.output, date), history.observations(date).power
