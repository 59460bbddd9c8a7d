"""Input that has stopped coming: silent meters, and forecasts made without weather."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from pvstream.base.arrays import Ints, Mask, State, rearrange
from pvstream.base.records import Forecast
from pvstream.monitor.alarm import OR_ACCEPT, Alarm, Alarms
from pvstream.monitor.indicators import Reading

_MISSED_DAYS = 3
_FALLBACK_DAYS = 2
# A logger that is fed by its plant sleeps through days too dark to reach this share of capacity.
_LOGGER_START_SHARE = 0.05
_NAMED_SITES = 3
# What is wrong, and what to do about it.
_NO_WEATHER = "forecasts are climatology for want of weather", "check the weather source"
_METER_FAULTS: dict[int, tuple[str, str]] = {
    Reading.MISSING: (
        "measurements are missing",
        "check the logger, its upload and rejected files",
    ),
    Reading.INVALID: ("measurements are stuck or impossible", "check the meter and its unit"),
    Reading.REPEATED: (
        "measurements repeat those of the day before",
        "check the logger, or the portal that fills its gaps",
    ),
}
_COUNTS = (
    "measured",
    "unheard",
    "last_wait",
    "usual_wait",
    "fallbacks",
    "earlier",
    "first_fallback",
    "reading",
    "accepted_silent",
    "accepted_fallback",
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
        # Each is (site,). `measured` and `first_fallback` are days, as ordinals. `reading`
        # is the `Reading` of the newest day after `measured`.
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
        counts["accepted_fallback"][counts["fallbacks"] == 0] = False

    def rewind(self, day: int) -> None:
        """Take back what the days after `day` may have counted for."""
        counts, ahead = self._counts, max(self.newest_issued - day, 0)
        for name in ("unheard", "fallbacks", "earlier"):
            counts[name] = np.maximum(counts[name] - ahead, 0)
        counts["measured"] = np.minimum(counts["measured"], day)
        self.newest_issued -= ahead

    def reported(self, day: int, readings: Ints) -> None:
        """Note what each site's meter gave on a day."""
        counts = self._counts
        is_news = (day > counts["measured"]) & (readings != Reading.MISSING)
        is_newer = is_news & (readings == Reading.SOUND)
        counts["reading"][is_news] = np.where(is_newer, Reading.MISSING, readings)[is_news]
        counts["accepted_silent"][is_newer] = False
        waited = is_newer & (counts["unheard"] > 0)
        # Two long waits in a row are a habit, such as a weekly upload. One is a fault.
        before = np.where(counts["last_wait"] > 0, counts["last_wait"], self._late_days)
        counts["usual_wait"][waited] = np.minimum(before, counts["unheard"])[waited]
        counts["last_wait"][waited] = counts["unheard"][waited]
        counts["unheard"][is_newer] = 0
        counts["measured"][is_newer] = day

    def alarms(self) -> Alarms:
        """An alarm for each stale site, or one for the fleet if most sites are."""
        alarms = self._alarms("silent", self._counts["measured"] + 1)
        return alarms | self._alarms("fallback", self._counts["first_fallback"])

    def accept(self, cause: str, site: str | None) -> None:
        """Raise no alarm for the sites behind this one, until their input has come again."""
        is_meant = np.array([site in (None, name) for name in self._names])
        self._counts[f"accepted_{cause}"][self._stale(cause) & is_meant] = True

    def get_state(self) -> State:
        """A copy of the counts."""
        return {"issued": self.newest_issued} | {n: c.copy() for n, c in self._counts.items()}

    def set_state(self, state: State, stored_at: Ints) -> None:
        """Go on with the saved sites at `stored_at`. A site at -1 starts afresh."""
        self.newest_issued = state["issued"]
        self._counts = {
            name: rearrange(state.get(name, 0 * state["measured"]), stored_at, 0)
            for name in _COUNTS
        }

    def _stale(self, cause: str) -> Mask:
        counts = self._counts
        stale = counts["fallbacks"] >= _FALLBACK_DAYS
        if cause == "silent":
            usual = counts["usual_wait"]
            usual = np.where(usual, usual, usual.max() or self._late_days)
            stale = counts["unheard"] >= usual + _MISSED_DAYS
        return np.asarray(stale & (counts[f"accepted_{cause}"] == 0))

    def _alarms(self, cause: str, first_days: Ints) -> Alarms:
        sites, total, where = np.flatnonzero(self._stale(cause)).tolist(), len(self._names), ""
        groups: dict[str | None, list[int]] = {self._names[site]: [site] for site in sites}
        if len(sites) > max(total / 2, 1):
            named = ", ".join(f"'{self._names[site]}'" for site in sites[:_NAMED_SITES])
            more = ", ..." if len(sites) > _NAMED_SITES else ""
            groups, where = {None: sites}, f" at {len(sites):,} of {total:,} sites ({named}{more})"
        alarms = {}
        for site, group in groups.items():
            first = int(np.median(first_days[group]))
            commonest = int(np.bincount(self._counts["reading"][group]).argmax())
            fault, advice = _METER_FAULTS[commonest] if cause == "silent" else _NO_WEATHER
            days = self.newest_issued - first + 1
            dates = dt.date.fromordinal(first), dt.date.fromordinal(self.newest_issued)
            text = f"for {days} days, {fault}{where}; {advice}{OR_ACCEPT}"
            alarms[cause, site] = Alarm("stale", site, *dates, days, "days", text)
        return alarms
