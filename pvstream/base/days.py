"""One forecast day as a row of steps in UTC."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from pvstream.base.arrays import Floats, Ints, Times

SECONDS_PER_DAY = 86_400


@dataclass(frozen=True)
class Day:
    """The steps from `start` up to `end`: 23, 24 or 25 hours of them.

    `date` is the local date on which the day starts. `start` and `end` are in UTC.
    """

    date: dt.date
    start: dt.datetime
    end: dt.datetime
    step: dt.timedelta
    timezone: str

    @cached_property
    def steps(self) -> int:
        """How many steps the day has."""
        return (self.end - self.start) // self.step

    @cached_property
    def step_s(self) -> int:
        """The length of a step in seconds."""
        return int(self.step.total_seconds())

    @property
    def starts_s(self) -> Ints:
        """The start of each step in Unix seconds."""
        return int(self.start.timestamp()) + self.step_s * np.arange(self.steps, dtype=np.int64)

    @property
    def times(self) -> Times:
        """The start of each step in UTC."""
        return self.starts_s.astype("datetime64[s]")

    @property
    def local_hours(self) -> Floats:
        """The local clock time at which each step starts, in hours after midnight."""
        zone = ZoneInfo(self.timezone)
        clocks = [dt.datetime.fromtimestamp(start, zone) for start in self.starts_s.tolist()]
        return np.array([clock.hour + clock.minute / 60 for clock in clocks])
