"""Dropping history into an inbox, a day at a time, as a live feed would."""

import datetime as dt
from pathlib import Path

from pvstream.base import atomic
from pvstream.base.errors import InputError
from pvstream.inputs import Batch, History, write_batch


def days_to_feed(history: History, first: dt.date | None, last: dt.date | None) -> list[dt.date]:
    """The days in a range for which a history that was just read has anything."""
    held = sorted(set().union(*history.pop_changed()))
    if not held:
        raise InputError("the files hold neither weather nor measurements")
    chosen = [date for date in held if (first or date) <= date <= (last or date)]
    if not chosen:
        raise InputError(
            f"no day lies between --from and --until: the files run from {held[0]} to {held[-1]}"
        )
    return chosen


def feed_day(history: History, date: dt.date, inbox: Path, is_first: bool = True) -> None:
    """Deliver a day's weather, then its measurements. Each file appears whole.

    Weather runs as far ahead as the updates reach, so after the first day it is a later day's.
    """
    inbox.mkdir(parents=True, exist_ok=True)
    reach_days = history.config.schedule.reach_days
    for ahead in range(0 if is_first else reach_days, reach_days + 1):
        name = f"{date}-1-weather" + (f"-{ahead:02}" if reach_days else "")
        _deliver(history.pieces(date + dt.timedelta(ahead))[0], inbox / f"{name}.arrow")
    _deliver(history.pieces(date)[1], inbox / f"{date}-2-observations.arrow")


def _deliver(batch: Batch, target: Path) -> None:
    """Files with the same time stamp are read in the order of their names."""
    if batch:
        with atomic.staging(target) as staged:
            write_batch(batch, staged)
