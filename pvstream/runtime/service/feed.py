"""Dropping history into an inbox, a day at a time, as a live feed would."""

import datetime as dt
from pathlib import Path

from pvstream.base import atomic
from pvstream.base.errors import InputError
from pvstream.inputs import History, write_batch

# Files with the same time stamp are read in the order of their names.
_NAMES = ("1-weather", "2-observations")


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


def feed_day(history: History, date: dt.date, inbox: Path) -> None:
    """Deliver a day's weather, then its measurements. Each file appears whole."""
    inbox.mkdir(parents=True, exist_ok=True)
    for name, batch in zip(_NAMES, history.pieces(date), strict=True):
        if batch:
            staged, target = atomic.scratch_path(inbox), inbox / f"{date}-{name}.arrow"
            with atomic.blamed_on(target):
                try:
                    write_batch(batch, staged)
                    staged.replace(target)
                finally:
                    staged.unlink(missing_ok=True)
