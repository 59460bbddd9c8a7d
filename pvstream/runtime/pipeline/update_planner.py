"""Which update is due, and from which weather."""

import datetime as dt

import numpy as np

from pvstream.base.records import Weather
from pvstream.inputs import History
from pvstream.model.forecaster import Forecaster
from pvstream.runtime.pipeline.availability import Availability
from pvstream.runtime.pipeline.error_guard import ErrorGuard
from pvstream.runtime.pipeline.steps import RunContext, Update
from pvstream.runtime.schedule import CLOCK_TOLERANCE, Schedule

_DAY, _INSTANT = dt.timedelta(days=1), dt.timedelta(microseconds=1)


class UpdatePlanner:
    """History gets every origin in turn. By the clock, only the newest is worth making."""

    def __init__(self, history: History, forecaster: Forecaster, error_guard: ErrorGuard) -> None:
        self._config, self._history, self._forecaster = history.config, history, forecaster
        self._schedule, self._error_guard = Schedule(self._config), error_guard
        self.last_origin: dt.datetime | None = None
        self._weather: dict[tuple[dt.date, int, Availability], Weather] = {}

    def note_weather(self) -> None:
        """New weather has been read."""
        self._weather = {}

    def due(self, context: RunContext) -> Update | None:
        """The next update to make, if one is due."""
        if not self._config.schedule.has_updates:
            return None
        if not (context.is_live and self._schedule.is_by_clock):
            origin = self.next_in_turn(context)
            if origin and self._has_come(origin, context):
                replayed = Availability.as_replayed(self._config, context.delay_days)
                return self._update(origin, replayed.with_hindsight(context.hindsight))
        return self._by_clock(context.now) if context.is_live else None

    def next_in_turn(self, context: RunContext) -> dt.datetime | None:
        """The first origin that is left of the days that have been forecast."""
        schedule = self._schedule
        days = [day for day in self._forecaster.open_days if day <= (context.last or day)]
        known = [self.last_origin and self.last_origin + _INSTANT, self._forecaster.measured_until]
        earliest = max(filter(None, known), default=None)
        left = [day for day in days if not earliest or schedule.start(day + _DAY) > earliest]
        if not (left and self._config.schedule.has_updates):
            return None
        earliest = max(filter(None, (earliest, schedule.deadline(left[0]))))
        origin = schedule.next_origin(earliest - _INSTANT)
        while not schedule.has_steps(origin) and origin < schedule.start(days[-1] + _DAY):
            origin = schedule.next_origin(origin)
        # What follows the next day's deadline would show that day's forecast the future.
        limit = schedule.start if context.finishes_last_day else schedule.deadline
        return origin if origin < limit(days[-1] + _DAY) else None

    def _by_clock(self, now: dt.datetime) -> Update | None:
        schedule, origin = self._schedule, self._schedule.last_origin(now)
        days = schedule.horizon(origin)
        was_ahead = self.last_origin is not None and self.last_origin > now + CLOCK_TOLERANCE
        is_new = was_ahead or self.last_origin is None or origin > self.last_origin
        is_possible = (self._forecaster.measured_until or origin) <= origin
        is_of_use = schedule.has_steps(origin) and now < schedule.start(days[-1] + _DAY)
        # Where the data set the pace, the clock counts only once they have reached today.
        has_pace = schedule.is_by_clock or days[0] in self._forecaster.open_days
        if is_new and is_possible and is_of_use and has_pace:
            return self._update(origin, Availability(), was_ahead)
        return None

    def _has_come(self, origin: dt.datetime, context: RunContext) -> bool:
        if origin <= context.now:
            return not context.is_live or self._is_measured_beyond(origin)
        # Stray stamps in the future show nothing. A learned tomorrow shows data on another clock.
        learned = self._forecaster.last_learned or dt.date.min
        return learned >= self._schedule.tomorrow(context.now) and self._is_measured_beyond(origin)

    def _is_measured_beyond(self, origin: dt.datetime) -> bool:
        span, today = self._history.observations_span, self._config.day.containing(origin)
        if span is None or span[1] != today:
            return span is not None and span[1] > today
        day = self._config.day.on(today)
        with self._error_guard.on_error(f"the measurements of {today} are not used"):
            is_measured = np.isfinite(self._history.observations(today).power).any(0)
            return bool((day.starts_s[is_measured] >= origin.timestamp()).any())
        return False

    def _update(
        self, origin: dt.datetime, availability: Availability, rewinds: bool = False
    ) -> Update:
        earlier, self._weather = self._weather, {}
        for date in self._schedule.horizon(origin):
            with self._error_guard.on_error(f"the weather for {date} is not used"):
                runs = sum(at <= origin for at in availability.arrivals(self._history, date))
                key = date, runs, availability
                weather = earlier.get(key) or availability.weather(self._history, date, origin)
                self._weather[key] = weather
        due = self._schedule.due(origin)
        is_issue_time = self._schedule.is_by_clock and self._schedule.deadline(due) == origin
        as_issued = due if is_issue_time else None
        plan = availability.plan(self._history, self._schedule.horizon(origin), origin)
        return Update(origin, tuple(self._weather.values()), plan, availability, as_issued, rewinds)
