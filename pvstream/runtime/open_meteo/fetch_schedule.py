"""Which requests to Open-Meteo are due at a given moment."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import parse_qsl, urlencode, urlsplit

from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import ConfigError
from pvstream.config import Config, Site
from pvstream.config.open_meteo import OpenMeteoConfig
from pvstream.runtime.schedule import Schedule

# Up to ten variables count as one call for each location.
VARIABLES = (
    "shortwave_radiation",
    "direct_radiation",
    "temperature_2m",
    "relative_humidity_2m",
    "cloud_cover",
    "wind_speed_10m",
    "surface_pressure",
    "precipitation",
    "snow_depth",
)
# Keeps the address near 2 kB, which every proxy accepts.
_MOST_LOCATIONS = 100
_TIME_FOR_RETRIES = dt.timedelta(minutes=20)
_LEAD_WITHOUT_ISSUE_TIME = dt.timedelta(hours=12)
_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Request:
    """The hourly weather of some sites from `start` to `end`."""

    sites: tuple[Site, ...]
    start: dt.datetime
    end: dt.datetime

    @cached_property
    def fingerprint(self) -> str:
        """Names the request within its round, whose start moves on at the issue time."""
        asked = [str(self.end), [(site.name, site.latitude, site.longitude) for site in self.sites]]
        return hashlib.sha256(repr(asked).encode()).hexdigest()[:12]

    def url(self, endpoint: str, api_key: str) -> str:
        """The address to get. It holds the key, so it must never be shown."""
        parts = urlsplit(endpoint)
        parameters = dict(parse_qsl(parts.query)) | self._parameters()
        if api_key:
            parameters["apikey"] = api_key
        return parts._replace(query=urlencode(parameters, safe=",:")).geturl()

    def _parameters(self) -> dict[str, str]:
        # Radiation is the mean of the hour before its stamp, so the last stamp is `end` or later.
        last = self.end + dt.timedelta(minutes=59)
        return {
            "latitude": ",".join(f"{site.latitude:.4f}" for site in self.sites),
            "longitude": ",".join(f"{site.longitude:.4f}" for site in self.sites),
            "hourly": ",".join(VARIABLES),
            "start_hour": f"{self.start:%Y-%m-%dT%H}:00",
            "end_hour": f"{last:%Y-%m-%dT%H}:00",
            "timezone": "GMT",
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
        }


class FetchSchedule:
    """One round of requests for each forecast day, within the limits on calls."""

    def __init__(self, config: Config, settings: OpenMeteoConfig) -> None:
        self._config, self._schedule = config, Schedule(config)
        self.limits = {
            60: settings.calls_per_minute,
            3600: settings.calls_per_hour,
            SECONDS_PER_DAY: settings.calls_per_day,
        }
        self._size = min(_MOST_LOCATIONS, *self.limits.values())
        count = len(config.sites)
        waiting = dt.timedelta(seconds=self._waiting_s(count))
        if count > settings.calls_per_day or waiting > _LEAD_WITHOUT_ISSUE_TIME:
            raise ConfigError(
                f"[open_meteo]: {count:,} sites need as many calls every day, within 12 hours; "
                "calls_per_minute, calls_per_hour and calls_per_day do not allow that"
            )
        is_by_clock = self._schedule.is_by_clock
        self._lead = _TIME_FOR_RETRIES + waiting if is_by_clock else _LEAD_WITHOUT_ISSUE_TIME

    def next_round(self, after: dt.datetime) -> dt.datetime:
        """The first moment after `after` at which a round begins."""
        return self._schedule.deadline(self._schedule.due(after + self._lead) + _DAY) - self._lead

    def days_wanted(self, now: dt.datetime) -> tuple[dt.date, dt.date]:
        """The first and last day of the newest round that has begun.

        With an `issue_time` these are the day that is due now, which a first start needs, and the
        day after the one about to be forecast, as a reserve against an outage. Without one, a day
        is forecast as soon as it has weather, so a round has only one.
        """
        date = self._schedule.due(now + self._lead)
        return (
            (self._schedule.due(now), date + _DAY) if self._schedule.is_by_clock else (date, date)
        )

    def requests(self, first: dt.date, last: dt.date) -> list[Request]:
        """A round: every site once."""
        calendar, sites = self._config.day, self._config.sites
        return [
            Request(sites[at : at + self._size], calendar.on(first).start, calendar.on(last).end)
            for at in range(0, len(sites), self._size)
        ]

    def _waiting_s(self, locations: int) -> int:
        """How long the limits hold up a round."""
        waiting_s, waits_for = 0, max(locations - 1, 0)
        for window_s in (3600, 60):
            windows, waits_for = divmod(waits_for, self.limits[window_s] // self._size * self._size)
            waiting_s += windows * window_s
        return waiting_s
