"""`[paths]`, `[state]`, `[schedule]` and `[retention]`: where and when the service works."""

import datetime as dt
from pathlib import Path
from typing import Literal

from pydantic import Field

from pvstream.config.section import ClockTime, Duration, Section

_CENTURY_DAYS = 36_500


class PathsConfig(Section):
    """The three folders. In a config file, a relative path is relative to that file."""

    state: Path = Path("state")
    output: Path = Path("output")
    inbox: Path = Path("inbox")


class StateConfig(Section):
    """How the state is kept."""

    pieces: Literal["inside", "beside"] | None = None
    """Where its large arrays lie. Unset: inside `state.sqlite`, up to 20,000 sites."""


class ScheduleConfig(Section):
    """When forecasts go out."""

    issue_time: ClockTime | None = None
    """The local time at which tomorrow is forecast. Without it, the weather sets the pace."""
    patience: Duration = dt.timedelta(minutes=15)
    """Without `issue_time`: how long after the last weather to wait for the sites that lack it."""
    every: Duration | None = None
    """Further origins, at each multiple of this from the day's start."""
    horizon_days: int | None = Field(None, ge=0, le=15)
    """A forecast reaches to the end of this many days after its origin's day."""

    @property
    def has_updates(self) -> bool:
        """Whether forecasts are written by origin, besides the dated ones."""
        return self.every is not None or self.horizon_days is not None

    @property
    def reach_days(self) -> int:
        """`horizon_days`, or its default."""
        return int(self.has_updates) if self.horizon_days is None else self.horizon_days


class RetentionConfig(Section):
    """How many days the daemon keeps files for. Unset, it keeps them for ever."""

    output_days: int | None = Field(None, ge=1, le=_CENTURY_DAYS)
    forecasts_days: int | None = Field(None, ge=1, le=_CENTURY_DAYS)
    archive_days: int | None = Field(None, ge=1, le=_CENTURY_DAYS)
