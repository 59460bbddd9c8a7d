"""Telling a gap in the weather from a stamp that is simply wrong.

Forecasts only move forward, so one file dated years ahead must not take the state with it.
"""

import bisect
import datetime as dt
from collections.abc import Callable, Sequence

LONGEST_FILLED_GAP = dt.timedelta(days=90)

_DAY = dt.timedelta(days=1)
_NEAR_THE_PRESENT = dt.timedelta(days=31)
_CONVINCING_DAYS = 7


def next_day(
    stamped: Sequence[dt.date],
    is_usable: Callable[[dt.date], bool],
    after: dt.date | None,
    today: dt.date | None,
) -> dt.date | None:
    """The day to forecast after `after`, given the later days that have weather, in order.

    A short gap is filled day by day. A long one is jumped only to a week of weather, or to the
    present. `today` is None where there is no clock.

    >>> week = [dt.date(2024, 5, day) for day in range(1, 8)]
    >>> print(next_day([dt.date(1970, 1, 1), *week], bool, after=None, today=None))
    2024-05-01
    >>> print(next_day(week, bool, after=dt.date(2024, 4, 20), today=None))
    2024-04-21
    >>> print(next_day(week[:1], bool, after=dt.date(2014, 4, 20), today=None))
    None
    >>> print(next_day(week[:3], lambda day: day > week[0], after=None, today=None))
    2024-05-02
    """
    for date in filter(is_usable, stamped):
        if after and date - after <= LONGEST_FILLED_GAP + _DAY:
            # A day that is not yet tomorrow may still get its weather.
            is_early = today and date - after > _DAY and after > today
            return None if is_early else after + _DAY
        if today and date - today > _NEAR_THE_PRESENT:
            return None
        needed = _CONVINCING_DAYS
        if after is None:
            needed = min(needed, max(_days_nearby(stamped, day) for day in stamped if day >= date))
        if _days_nearby(stamped, date) >= needed or (today and today - date <= _NEAR_THE_PRESENT):
            return date
    return None


def _days_nearby(stamped: Sequence[dt.date], date: dt.date) -> int:
    """How many days have weather, from `date` until a long gap could have passed."""
    end = date.toordinal() + LONGEST_FILLED_GAP.days
    return bisect.bisect(stamped, end, key=dt.date.toordinal) - bisect.bisect_left(stamped, date)
