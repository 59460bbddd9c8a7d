"""How long the daemon waits for files that may still be on their way."""

import datetime as dt

from pvstream.config.service import ScheduleConfig
from pvstream.inputs import History

# Weather that keeps coming for some sites must not hold up a day for ever.
_LONGEST_WAIT_IN_PATIENCES = 4
_HOLD_AT_ISSUE_TIME = dt.timedelta(seconds=30)
_USUAL_WEATHER_LEAD = dt.timedelta(days=3)


class WaitTimers:
    """The timers. A restart may forget them, as the archive records what they decided."""

    def __init__(self, schedule: ScheduleConfig) -> None:
        self._schedule = schedule
        self._weather_arrived: dt.datetime | None = None
        self._waiting_since: dt.datetime | None = None
        self._holding_since: dt.datetime | None = None

    def weather_arrived(self, now: dt.datetime) -> None:
        """Start the patience anew."""
        self._weather_arrived = now

    def waits_for_weather(self, now: dt.datetime, is_waiting: bool) -> bool:
        """Whether a day should go on waiting for the sites that lack weather."""
        self._weather_arrived = self._weather_arrived or now
        self._waiting_since = (self._waiting_since or now) if is_waiting else None
        patience, waited = self._schedule.patience, now - (self._waiting_since or now)
        return (
            now - self._weather_arrived < patience
            and waited < _LONGEST_WAIT_IN_PATIENCES * patience
        )

    def waits_for_weather_once(self, now: dt.datetime, waiting_since_s: float | None) -> bool:
        """The same for `run --once`, whose wait is summed over its runs."""
        longest_s = _LONGEST_WAIT_IN_PATIENCES * self._schedule.patience.total_seconds()
        return waiting_since_s is None or now.timestamp() - waiting_since_s < longest_s

    def should_hold(self, now: dt.datetime, is_receiving: bool, history: History) -> bool:
        """Whether to put off all work, as the files now landing may belong with those read.

        Above all, a backlog of weather must not be forecast just before its measurements land.
        """
        self._holding_since = (self._holding_since or now) if is_receiving else None
        if self._holding_since is None:
            return False
        held = now - self._holding_since
        if self._schedule.issue_time is not None:
            return held < _HOLD_AT_ISSUE_TIME
        weather, measured = history.weather_span, history.observations_span
        if weather is None:
            return False
        lead = weather[1] - (measured[1] if measured else weather[0])
        return lead > _USUAL_WEATHER_LEAD and held < self._schedule.patience
