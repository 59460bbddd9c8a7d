"""One request to Open-Meteo, and what it costs."""

import datetime as dt
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np

from pvstream.base.arrays import Ints
from pvstream.base.days import SECONDS_PER_DAY
from pvstream.base.errors import ConfigError
from pvstream.config import Site

HOUR_S = 3600
# Up to ten variables count as one call for each location. Previous runs have no snow depth.
_PAST_VARIABLES = (
    "shortwave_radiation",
    "direct_radiation",
    "temperature_2m",
    "relative_humidity_2m",
    "cloud_cover",
    "wind_speed_10m",
    "surface_pressure",
    "precipitation",
)
_VARIABLES = (*_PAST_VARIABLES, "snow_depth")
# Keeps the address to a few kB, which every proxy accepts.
_MOST_LOCATIONS = 100
# A call is up to 3,360 values, so this keeps a reply under about 8 MB.
_MOST_CALLS = 400


@dataclass(frozen=True)
class Request:
    """One model's hourly weather for some sites from `start` to `end`.

    Several models never share a request: where only one of them covers a location, the reply
    does not say which.
    """

    sites: tuple[Site, ...]
    start: dt.datetime
    end: dt.datetime
    model: str = ""
    source: str = ""
    """The name under which the model's weather is kept."""
    previous_days: tuple[int, ...] = ()
    """The `_previous_dayN` to ask for, instead of the newest run."""

    @cached_property
    def fingerprint(self) -> str:
        """Names the request within its round, whose start moves on with the clock."""
        places = [(site.name, site.latitude, site.longitude) for site in self.sites]
        asked = [str(self.end), places, self.model, self.source, self.previous_days]
        asked += [str(self.start)] if self.previous_days else []
        return hashlib.sha256(repr(asked).encode()).hexdigest()[:12]

    @property
    def stamps_s(self) -> Ints:
        """Radiation is the mean of the hour before its stamp, so the last is `end` or later."""
        first_s, end_s = int(self.start.timestamp()), int(self.end.timestamp())
        return np.arange(first_s // HOUR_S * HOUR_S, end_s + HOUR_S, HOUR_S)

    @property
    def calls(self) -> float:
        """As Open-Meteo counts it, with every date that is touched taken as a whole day."""
        first, last = self.stamps_s[[0, -1]] // SECONDS_PER_DAY
        each = len(self._variables) / 10 * max(1, int(last - first + 1) / 14)
        return len(self.sites) * max(1.0, each)

    def split(self, limits: Mapping[int, float]) -> list[Self]:
        """The same in requests that are each within every limit."""
        each = replace(self, sites=self.sites[:1]).calls
        size = min(_MOST_LOCATIONS, int(min(_MOST_CALLS, *limits.values()) / each))
        if not size:
            raise ConfigError(
                f"[open_meteo]: a request for one site counts as {each:.3g} calls, which the "
                "limits on calls do not allow"
            )
        starts = range(0, len(self.sites), size)
        return [replace(self, sites=self.sites[at : at + size]) for at in starts]

    def halves(self) -> list[Self]:
        """The same in two requests, or in none if it is for one site."""
        middle = len(self.sites) // 2
        parts = (self.sites[:middle], self.sites[middle:]) if middle else ()
        return [replace(self, sites=sites) for sites in parts]

    def url(self, endpoint: str, api_key: str) -> str:
        """The address to get. It holds the key, so it must never be shown."""
        parts = urlsplit(endpoint)
        first, last = (dt.datetime.fromtimestamp(at_s, dt.UTC) for at_s in self.stamps_s[[0, -1]])
        parameters = dict(parse_qsl(parts.query)) | {
            "latitude": ",".join(f"{site.latitude:.4f}" for site in self.sites),
            "longitude": ",".join(f"{site.longitude:.4f}" for site in self.sites),
            "hourly": ",".join(self._variables),
            "start_hour": f"{first:%Y-%m-%dT%H:%M}",
            "end_hour": f"{last:%Y-%m-%dT%H:%M}",
            "timezone": "GMT",
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
            "models": self.model,
            "apikey": api_key,
        }
        given = {name: value for name, value in parameters.items() if value}
        return parts._replace(query=urlencode(given, safe=",:")).geturl()

    @property
    def _variables(self) -> tuple[str, ...]:
        days = self.previous_days
        past = tuple(f"{name}_previous_day{day}" for day in days for name in _PAST_VARIABLES)
        return past or _VARIABLES
