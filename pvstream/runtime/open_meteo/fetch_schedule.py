"""Which requests to Open-Meteo are due at a given moment."""

import datetime as dt
import logging
import math

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import ConfigError
from pvstream.config import Config
from pvstream.config.open_meteo import OpenMeteoConfig
from pvstream.config.section import format_duration
from pvstream.runtime.open_meteo.request import Request
from pvstream.runtime.schedule import Schedule

_log = logging.getLogger(__name__)

_TIME_FOR_RETRIES = dt.timedelta(minutes=20)
_LEAD_WITHOUT_ISSUE_TIME = dt.timedelta(hours=12)
_DAY = dt.timedelta(days=1)
# Most regional models publish every three hours, and global ones every six.
_PERIODS = tuple(dt.timedelta(hours=hours) for hours in (3, 6, 12, 24))
# The rest of the calls is for retries.
_SHARE_FOR_ROUNDS = 0.8
# Counted from today in UTC, whose last stamp is 23:00.
_FURTHEST = dt.timedelta(days=16, hours=-1)


class FetchSchedule:
    """A round of requests before each day's forecast, and before some of the updates."""

    def __init__(self, config: Config, settings: OpenMeteoConfig) -> None:
        self._config, self._settings = config, settings
        self._origins = self._schedule(every=None)
        start = dt.datetime(2001, 1, 1, 23, tzinfo=dt.UTC)
        longest = min((config.schedule.reach_days + 2) * _DAY, _FURTHEST - _DAY)
        requests = self._requests(start, start + longest)
        self.calls = sum(request.calls for request in requests)
        """The most that a round costs."""
        waiting = dt.timedelta(seconds=self._waiting_s(requests))
        if self.calls > settings.calls_per_day or waiting > _LEAD_WITHOUT_ISSUE_TIME:
            count = len(config.sites)
            calls = "as many" if self.calls == count else f"{self.calls:,.0f}"
            raise ConfigError(
                f"[open_meteo]: {count:,} sites need {calls} calls every day, within 12 hours; "
                "calls_per_minute, calls_per_hour and calls_per_day do not allow that"
            )
        is_timed = self._origins.is_by_clock or config.schedule.has_updates
        self._lead = _TIME_FOR_RETRIES + waiting if is_timed else _LEAD_WITHOUT_ISSUE_TIME
        if every := config.schedule.every:
            self._origins = self._schedule(self._period(every))

    def origin(self, now: dt.datetime) -> dt.datetime:
        """The origin that the newest round is for."""
        return self._origins.last_origin(now + self._lead)

    def next_round(self, after: dt.datetime) -> dt.datetime:
        """The first moment after `after` at which a round begins."""
        return self._origins.next_origin(after + self._lead) - self._lead

    def needed_until(self, now: dt.datetime) -> dt.datetime:
        """The end of the day-ahead forecast that the newest round is for."""
        return self._origins.start(self._origins.due(self.origin(now)) + _DAY)

    def requests(self, now: dt.datetime) -> list[Request]:
        """The newest round: every site and model once.

        With an `issue_time` it is for the day that is due now, which a first start needs, up to
        the day after the one about to be forecast, as a reserve against an outage. Without one, a
        day is forecast as soon as it has weather, so a round has only one. Updates need today and
        the horizon, and a day more as their reserve.
        """
        schedule, origin = self._origins, self.origin(now)
        first = last = schedule.due(origin)
        if schedule.is_by_clock:
            first, last = schedule.due(now), last + _DAY
        if self._config.schedule.has_updates:
            first = self._config.day.containing(now)
            last = max(last, schedule.horizon(origin)[-1] + _DAY)
        today = dt.datetime.combine((origin - self._lead).date(), dt.time(), dt.UTC)
        end = min(schedule.start(last + _DAY), today + _FURTHEST)
        return self._requests(schedule.start(first), end)

    def _requests(self, start: dt.datetime, end: dt.datetime) -> list[Request]:
        sources = self._settings.sources.items()
        wholes = [Request(self._config.sites, start, end, *names) for names in sources]
        return [part for whole in wholes for part in whole.split(self._settings.limits)]

    def _schedule(self, every: dt.timedelta | None) -> Schedule:
        settings = self._config.schedule
        update = {"every": every, "horizon_days": settings.reach_days}
        return Schedule(
            self._config.model_copy(update={"schedule": settings.model_copy(update=update)})
        )

    def _period(self, every: dt.timedelta) -> dt.timedelta | None:
        """The shortest multiple of `every` between rounds that is worth it and can be afforded."""
        limits = self._settings.limits.items()
        daily = min(limit * SECONDS_PER_DAY / window_s for window_s, limit in limits)
        periods = [every * math.ceil(least / every) for least in _PERIODS]
        affordable = (
            period
            for period in periods
            if (math.ceil(_DAY / period) + self._origins.is_by_clock) * self.calls
            <= _SHARE_FOR_ROUNDS * daily
            and period > self._lead
        )
        period = next(affordable, None)
        if period != periods[0]:
            shown = format_duration(period or _DAY)
            _log.info("Open-Meteo: the limits on calls allow fresh weather only every %s", shown)
        return period

    def _waiting_s(self, requests: list[Request]) -> int:
        """How long the limits hold up a round."""
        waiting_s, waits_for = 0, len(requests) - 1
        largest = max(request.calls for request in requests)
        for window_s in (3600, 60):
            if sum(request.calls for request in requests) > self._settings.limits[window_s]:
                fitting = max(int(self._settings.limits[window_s] / largest), 1)
                windows, waits_for = divmod(waits_for, fitting)
                waiting_s += windows * window_s
        return waiting_s
