"""The one object that the service tells about forecasts and outcomes."""

import datetime as dt
import logging
import zlib
from collections import deque
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pvstream.base.arrays import Ints, State, find_names
from pvstream.base.blocks import Blocks
from pvstream.base.records import Forecast
from pvstream.config import Config
from pvstream.model.forecaster.outcome import Outcome
from pvstream.monitor.alarm import KINDS, Alarm, Alarms
from pvstream.monitor.faults import FaultDetector
from pvstream.monitor.indicators import MeasuredDay, Reading, summarise
from pvstream.monitor.stale import Staleness

_PAST_ALARMS = 200

log = logging.getLogger(__name__)


class Monitor:
    """Raises and clears alarms, and logs both. It reads no clock and never changes a forecast."""

    def __init__(self, config: Config, blocks: Blocks | None = None) -> None:
        self._names, self._blocks = config.site_names, blocks or Blocks(config)
        entries = [site.model_dump_json(exclude_defaults=True) for site in config.sites]
        self._fingerprints: Ints = np.array([zlib.crc32(entry.encode()) for entry in entries])
        self._detector = FaultDetector(config.sites)
        self._staleness = Staleness(self._names, config.model.late_days)
        self._active: Alarms = {}
        self._past: deque[Alarm] = deque(maxlen=_PAST_ALARMS)
        self._newest = 0

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The alarms that stand: the fleet's first, then by kind and age."""

        def rank(alarm: Alarm) -> tuple[bool, int, dt.date, str]:
            return alarm.site is not None, KINDS.index(alarm.kind), alarm.since, str(alarm)

        return tuple(sorted(self._active.values(), key=rank))

    @property
    def past_alarms(self) -> tuple[Alarm, ...]:
        """The last 200 alarms that have cleared, oldest first."""
        return tuple(self._past)

    def issued(self, forecast: Forecast) -> None:
        """Take note of a forecast, or of a revision."""
        self._staleness.issued(forecast)
        self._newest = max(self._newest, forecast.day.date.toordinal())
        self._update_alarms()

    def rewind(self, date: dt.date) -> None:
        """Take back the forecasts after a day, which were counted before their time."""
        self._staleness.rewind(date.toordinal())
        self._newest = min(self._newest, date.toordinal())
        self._update_alarms()

    def observe(self, outcome: Outcome) -> None:
        """Take note of all that is known of a day. It replaces what was known of it before."""
        day = outcome.forecast.day.date.toordinal()
        given, indicators = self._blocks.map(summarise, MeasuredDay.of(outcome))
        self._staleness.reported(day, given)
        self._detector.update(day, indicators.T, given == Reading.REPEATED)
        self._newest = max(self._newest, day)
        self._update_alarms()

    def acknowledge(self, identities: Collection[tuple[object, ...]], by: str) -> list[Alarm]:
        """Accept as the new normal the standing alarms whose `identity` is given. Returns them."""
        accepted = {key: a for key, a in self._active.items() if a.identity in identities}
        for key, alarm in accepted.items():
            (self._staleness if alarm.kind == "stale" else self._detector).accept(*key)
            del self._active[key]
            today = dt.date.fromordinal(self._newest)
            self._past.append(replace(alarm, cleared=today, acknowledged_by=by))
        return list(accepted.values())

    def get_state(self) -> State:
        """All that is needed to go on as if never stopped."""
        return {
            "sites": list(self._names),
            "fingerprints": self._fingerprints.copy(),
            "newest": self._newest,
            "findings": self._detector.get_state(),
            "staleness": self._staleness.get_state(),
            "active": [[cause, alarm.as_json()] for (cause, _), alarm in self._active.items()],
            "past": [alarm.as_json() for alarm in self._past],
        }

    def set_state(self, state: State) -> None:
        """Go on from a saved state. A site whose entry in the config has changed starts afresh."""
        stored_at = find_names(self._names, state["sites"])
        unchanged = state["fingerprints"][stored_at] == self._fingerprints
        self._detector.set_state(state["findings"], np.where(unchanged, stored_at, -1))
        self._staleness.set_state(state["staleness"], stored_at)
        self._newest = state["newest"]
        self._active = {(cause, a["site"]): Alarm.from_json(a) for cause, a in state["active"]}
        self._past = deque(map(Alarm.from_json, state["past"]), maxlen=_PAST_ALARMS)
        if self._newest:
            self._update_alarms()

    def _update_alarms(self) -> None:
        """Log what has been raised and cleared since the last call."""
        today = dt.date.fromordinal(self._newest)
        standing = self._detector.alarms() | self._staleness.alarms()
        for key, alarm in standing.items():
            known = self._active.get(key)
            # A loss that the neighbours go on to confirm is the same loss.
            since = min(known.since, alarm.since) if known and key[0] == "yield" else alarm.since
            standing[key] = replace(alarm, since=since, raised=known.raised if known else today)
            if known is None:
                log.warning("alarm raised: %s", alarm)
        new_places = {site for cause, site in standing if (cause, site) not in self._active}
        for key, alarm in self._active.items():
            if key not in standing:
                verb = "replaced" if new_places & {None, alarm.site} else "cleared"
                log.info("alarm %s: %s", verb, alarm.finding)
                self._past.append(replace(alarm, cleared=today))
        self._active = standing
