"""`[day]`: where days begin and how they are cut into steps."""

import datetime as dt
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from pydantic import field_validator

from pvstream.base.errors import ConfigError
from pvstream.config.section import ClockTime, Duration, Section, TimeZoneName

if TYPE_CHECKING:
    from pvstream.base.days import Day


class DayConfig(Section):
    """The calendar of forecast days."""

    timezone: TimeZoneName = "UTC"
    start: ClockTime = dt.time(0, 0)
    step: Duration = dt.timedelta(hours=1)

    @field_validator("step")
    @classmethod
    def _step_divides_the_hour(cls, step: dt.timedelta) -> dt.timedelta:
        if step.total_seconds() / 60 not in (5, 6, 10, 12, 15, 20, 30, 60):
            raise ValueError('the step must be whole minutes that divide an hour, "5min" to "1h"')
        return step

    def instant(self, date: dt.date, clock: dt.time) -> dt.datetime:
        """The moment, in UTC, when local clocks show `clock` on `date`.

        A repeated time is taken at its first passing; a skipped one moves forward by the gap.
        """
        return dt.datetime.combine(date, clock, ZoneInfo(self.timezone)).astimezone(dt.UTC)

    def on(self, date: dt.date) -> "Day":
        """The day that starts on a local date."""
        from pvstream.base.days import Day  # brings NumPy, which `status` has no time for

        start = self.instant(date, self.start)
        end = self.instant(date + dt.timedelta(days=1), self.start)
        if (end - start) % self.step:
            raise ConfigError(
                f"[day] step: the clock change of {date} in {self.timezone} is not a whole "
                'number of steps; use step = "30min" or less'
            )
        return Day(date, start, end, self.step, self.timezone)

    def containing(self, moment: dt.datetime) -> dt.date:
        """The date of the day in which a moment falls."""
        date = moment.astimezone(ZoneInfo(self.timezone)).date()
        while moment < self.instant(date, self.start):
            date -= dt.timedelta(days=1)
        return date
