"""Whether all is well, judged from the summary in the state folder. Needs no NumPy."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from pvstream.monitor.alarm import Alarm

# No weather forecast reaches this far.
_TOO_FAR_AHEAD = dt.timedelta(days=31)


def problems(summary: Mapping[str, Any], now: dt.datetime) -> list[str]:
    """What needs an operator, one line each. An empty list means healthy."""
    alarms = [str(Alarm.from_json(alarm)) for alarm in summary["alarms"]]
    return freshness_problems(summary, now) + alarms


def freshness_problems(summary: Mapping[str, Any], now: dt.datetime) -> list[str]:
    """Whether forecasts are coming. A replay has nothing due, so its age is no problem."""
    if summary["last_issued"] is None:
        return ["no forecast has been issued yet"]
    if summary["next_due"] is None:
        return _update_problems(summary, now)
    due = dt.datetime.fromisoformat(summary["next_due"])
    if due - now > _TOO_FAR_AHEAD:
        return [
            f"no forecast is due for {age(now, due)}, as the newest is for "
            f"{summary['last_issued']}: the clock or the weather's stamps are or were wrong"
        ]
    found = []
    if now > due:
        found.append(
            f"the next forecast was due {age(due, now)} ago; "
            f"the newest is for {summary['last_issued']}"
        )
    return found + _update_problems(summary, now)


def _update_problems(summary: Mapping[str, Any], now: dt.datetime) -> list[str]:
    due = summary.get("next_update_due")
    if not due or now <= dt.datetime.fromisoformat(due):
        return []
    return [
        f"the next update was due {age(dt.datetime.fromisoformat(due), now)} ago; "
        f"the newest is of {in_utc(summary['last_origin'])}"
    ]


def in_utc(moment: str) -> str:
    """A moment of the summary, to the minute.

    >>> in_utc("2024-05-01T09:30:00+02:00")
    '2024-05-01 07:30 UTC'
    """
    return f"{dt.datetime.fromisoformat(moment).astimezone(dt.UTC):%Y-%m-%d %H:%M} UTC"


def age(then: dt.datetime, now: dt.datetime) -> str:
    """The time from `then` to `now`, in a unit that suits it.

    >>> age(dt.datetime(2024, 5, 1, 9), dt.datetime(2024, 5, 2, 12, 20))
    '27 h'
    """
    minutes = max(now - then, dt.timedelta(0)) // dt.timedelta(minutes=1)
    if minutes < 120:
        return f"{minutes} min"
    return f"{minutes // 60} h" if minutes < 48 * 60 else f"{minutes // (24 * 60)} days"
