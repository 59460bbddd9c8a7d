"""When each forecast is due. Every driver asks here, and it reads no clock."""

import datetime as dt

from pvstream.config import Config

# A forecast takes a moment to make, and that must not show as late every day.
GRACE = dt.timedelta(minutes=15)
# A clock that is set back by a little, even over midnight, was not wrong about the day.
CLOCK_TOLERANCE = dt.timedelta(hours=1)

_DAY = dt.timedelta(days=1)


class Schedule:
    """The origins of a config's forecasts. An origin is the moment at which one is made."""

    def __init__(self, config: Config) -> None:
        self._calendar, self._issue_time = config.day, config.schedule.issue_time
        self._every, self._reach_days = config.schedule.every, config.schedule.reach_days
        self.is_by_clock = self._issue_time is not None
        """Whether the clock sets the pace. If not, the data do."""

    def deadline(self, date: dt.date) -> dt.datetime:
        """The origin of a day's forecast: the issue time on the day before, or else its start."""
        if self._issue_time is None:
            return self.start(date)
        return self._calendar.instant(date - _DAY, self._issue_time)

    def start(self, date: dt.date) -> dt.datetime:
        """When a day begins."""
        return self._calendar.instant(date, self._calendar.start)

    def due(self, now: dt.datetime) -> dt.date:
        """The newest day whose deadline has come."""
        date = self._calendar.containing(now) - _DAY
        while self.deadline(date + _DAY) <= now:
            date += _DAY
        return date

    def tomorrow(self, now: dt.datetime) -> dt.date:
        """The furthest day that counts as the present forecast: the next to begin, or one due."""
        return max(self._calendar.containing(now) + _DAY, self.due(now))

    def next_origin(self, after: dt.datetime) -> dt.datetime:
        """The first moment after `after` at which a forecast of any kind falls due."""
        deadline = self.deadline(self.due(after) + _DAY)
        if self._every is None:
            return deadline
        today = self._calendar.containing(after)
        multiple = self._last_multiple(after) + self._every
        return min(deadline, multiple, self.start(today + _DAY))

    def last_origin(self, now: dt.datetime) -> dt.datetime:
        """The newest origin that has come."""
        deadline = self.deadline(self.due(now))
        return deadline if self._every is None else max(deadline, self._last_multiple(now))

    def horizon(self, origin: dt.datetime) -> list[dt.date]:
        """The days that an update covers, the first of them in part."""
        today = self._calendar.containing(origin)
        return [today + days * _DAY for days in range(self._reach_days + 1)]

    def has_steps(self, origin: dt.datetime) -> bool:
        """Whether any step of the horizon starts at or after an origin."""
        return origin <= self.start(self.horizon(origin)[-1] + _DAY) - self._calendar.step

    def _last_multiple(self, now: dt.datetime) -> dt.datetime:
        start = self.start(self._calendar.containing(now))
        return now - (now - start) % (self._every or _DAY)
