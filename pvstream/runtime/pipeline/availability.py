"""Which inputs a forecast may use: those that were available by its origin."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from pvstream.base.records import Observations, Weather
from pvstream.config import Config
from pvstream.inputs import History
from pvstream.model.forecaster.plans import Plan


@dataclass(frozen=True)
class Availability:
    """When inputs became available. With the defaults, all that is held has arrived."""

    by_stamps: bool = False
    """Whether runs and plans become available when `issued`, runs after their source's latency."""
    measurement_latency: dt.timedelta = dt.timedelta(0)
    delay_days: int = 0
    hindsight: bool = True
    """Whether a run that came too late is used where there is no other."""

    @classmethod
    def as_replayed(cls, config: Config, delay_days: int = 0, hindsight: bool = False) -> Self:
        """By the inputs' own stamps, and the latencies of the config."""
        hindsight |= config.schedule.issue_time is None
        return cls(True, config.observations.latency, delay_days, hindsight)

    def with_hindsight(self, hindsight: bool) -> Self:
        """The same, with late runs allowed or not."""
        return replace(self, hindsight=hindsight)

    def weather(self, history: History, date: dt.date, origin: dt.datetime) -> Weather:
        """A day's weather as it was known at `origin`."""
        return history.weather(date, origin, self.hindsight, latency=self.by_stamps)

    def is_too_late(self, history: History, weather: Weather, origin: dt.datetime) -> bool:
        """Whether some of the weather was not available at `origin`."""
        return history.is_late(weather, origin, latency=self.by_stamps)

    def arrivals(self, history: History, date: dt.date) -> list[dt.datetime]:
        """When each of a day's weather runs became available, in order."""
        return history.runs(date, self.by_stamps)

    def plan(self, history: History, dates: Sequence[dt.date], origin: dt.datetime) -> Plan | None:
        """The outages and limits of consecutive days as known at `origin`, if there are any."""
        found = [history.plans(date, origin if self.by_stamps else None) for date in dates]
        if not any(found):
            return None
        config, days = history.config, []
        for date, planned in zip(dates, found, strict=True):
            ones = np.ones((len(config.sites), config.day.on(date).steps))
            days.append(Plan(*(planned or (ones, np.inf * ones))))
        return Plan.joined(days)

    def observations(self, history: History, date: dt.date, origin: dt.datetime) -> Observations:
        """A day's measurements as they were known at `origin`."""
        return history.observations(date, self.measured_until(history.config, origin))

    def measured_until(self, config: Config, origin: dt.datetime) -> dt.datetime:
        """The end of the newest step whose measurement could be known at `origin`."""
        if self.delay_days:
            # On the local clock, so that a delay is whole days also across a clock change.
            local = origin.astimezone(ZoneInfo(config.day.timezone))
            origin = (local - dt.timedelta(self.delay_days)).astimezone(dt.UTC)
        return origin - self.measurement_latency
