"""`[paths]`, `[schedule]` and `[retention]`: where and when the service works."""

import datetime as dt
from pathlib import Path

from pydantic import Field

from pvstream.config.section import ClockTime, Duration, Section

_CENTURY_DAYS = 36_500


class PathsConfig(Section):
    """The three folders. In a config file, a relative path is relative to that file."""

    state: Path = Path("state")
    output: Path = Path("output")
    inbox: Path = Path("inbox")


class ScheduleConfig(Section):
    """When forecasts go out."""

    issue_time: ClockTime | None = None
    """The local time at which tomorrow is forecast. Without it, the weather sets the pace."""
    patience: Duration = dt.timedelta(minutes=15)
    """Without `issue_time`: how long after the last weather to wait for the sites that lack it."""


class RetentionConfig(Section):
    """How many days the daemon keeps files for. Unset, it keeps them for ever."""

    output_days: int | None = Field(None, ge=1, le=_CENTURY_DAYS)
    archive_days: int | None = Field(None, ge=1, le=_CENTURY_DAYS)
