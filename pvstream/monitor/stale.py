"""Input that has stopped coming: silent meters, and forecasts made without weather."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Ints, Mask, State, rearrange
from pvstream.base.records import Forecast
from pvstream.monitor.alarm import Alarm, Alarms

_MISSED_DAYS = 3
_FALLBACK_DAYS = 2
# A logger that is fed by its plant sleeps through days too dark to reach this share of capacity.
_LOGGER_START_SHARE = 0.05
_NAMED_SITES = 3
_MESSAGES = {
    "silent": "measurements are missing, stuck or impossible",
    "fallback": "forecasts are climatology for want of weather",
}
_COUNTS = (
    "measured",
    "unheard",
    "last_wait",
    "usual_wait",
    "fallbacks",
    "earlier",
    "first_fallback",
)


class Staleness:
    """Counts forecast days since each site last reported, and since it last had weather.

    Counting days issued, and not the age of the data, leaves a steady delay and the service's
    own downtime without an alarm.
    """

    def __init__(self, names: Sequence[str], late_days: int) -> None:
        self._names = names
        self._late_days = late_days
        self.newest_issued = 0
        # Each is (site,). `measured` and `first_fallback` are days, as ordinals.
        self._counts: dict[str, Ints] = {name: np.zeros(len(names), np.int64) for name in _COUNTS}

    def issued(self, forecast: Forecast) -> None:
        """Count a new day. A revision of the newest day replaces what that day counted for."""
        counts, day = self._counts, forecast.day.date.toordinal()
        if day < self.newest_issued:
            return
        if day > self.newest_issued:
            self.newest_issued = day
            highest = forecast.quantiles[..., -1].max(1)
            counts["measured"][counts["measured"] == 0] = day - 1
            counts["unheard"] += highest > _LOGGER_START_SHARE * forecast.capacities
            counts["earlier"] = counts["fallbacks"]
        fell_back = set(forecast.fallback_sites)
        counts["fallbacks"] = (counts["earlier"] + 1) * [name in fell_back for name in self._names]
        counts["first_fallback"][counts["earlier"] == 0] = day

    def rewind(self, day: int) -> None:
        """Take back what the days after `day` may have counted for."""
        counts, ahead = self._counts, max(self.newest_issued - day, 0)
        for name in ("unheard", "fallbacks", "earlier"):
            counts[name] = np.maximum(counts[name] - ahead, 0)
        counts["measured"] = np.minimum(counts["measured"], day)
        self.newest_issued -= ahead

    def reported(self, day: int, reporting: Mask) -> None:
        """Note the sites that have measurements of a day."""
        counts = self._counts
        is_newer = reporting & (day > counts["measured"])
        waited = is_newer & (counts["unheard"] > 0)
        # Two long waits in a row are a habit, such as a weekly upload. One is a fault.
        before = np.where(counts["last_wait"] > 0, counts["last_wait"], self._late_days)
        counts["usual_wait"][waited] = np.minimum(before, counts["unheard"])[waited]
        counts["last_wait"][waited] = counts["unheard"][waited]
        counts["unheard"][is_newer] = 0
        counts["measured"][is_newer] = day

    def alarms(self) -> Alarms:
        """An alarm for each stale site, or one for the fleet if most sites are."""
        counts = self._counts
        usual = counts["usual_wait"]
        usual = np.where(usual, usual, usual.max() or self._late_days)
        silent = counts["unheard"] >= usual + _MISSED_DAYS
        fallback = counts["fallbacks"] >= _FALLBACK_DAYS
        alarms = self._alarms("silent", silent, counts["measured"] + 1)
        return alarms | self._alarms("fallback", fallback, counts["first_fallback"])

    def get_state(self) -> State:
        """A copy of the counts."""
        return {"issued": self.newest_issued} | {n: c.copy() for n, c in self._counts.items()}

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Go on with the saved sites at `stored_at`. A site at -1 starts afresh."""
        self.newest_issued = state["issued"]
        self._counts = {name: rearrange(state[name], stored_at, 0) for name in _COUNTS}

    def _alarms(self, cause: str, stale: Mask, first_days: Ints) -> Alarms:
        sites, message = np.flatnonzero(stale).tolist(), _MESSAGES[cause]
        since: dict[str | None, int] = {self._names[site]: int(first_days[site]) for site in sites}
        if len(sites) > max(len(stale) / 2, 1):
            named = ", ".join(f"'{self._names[site]}'" for site in sites[:_NAMED_SITES])
            more = ", ..." if len(sites) > _NAMED_SITES else ""
            message += f" at {len(sites):,} of {len(stale):,} sites ({named}{more})"
            since = {None: int(np.median(first_days[sites]))}
        alarms = {}
        for site, first in since.items():
            days = self.newest_issued - first + 1
            dates = dt.date.fromordinal(first), dt.date.fromordinal(self.newest_issued)
            text = f"for {days} days, {message}"
            alarms[cause, site] = Alarm("stale", site, *dates, days, "days", text)
        return alarms
