"""The things that the pipeline does, and the conditions under which it is asked to."""

import datetime as dt
from dataclasses import dataclass

from pvstream.base.arrays import Mask
from pvstream.base.records import Observations, Weather
from pvstream.model.forecaster.plans import Plan
from pvstream.runtime.pipeline.availability import Availability


@dataclass(frozen=True)
class RunContext:
    """All that decides what is due, besides the state and the inputs."""

    now: dt.datetime
    """The machine's clock."""
    is_live: bool = False
    """False in a replay, where each forecast is made as if its origin had just come."""
    waits_for_weather: bool = False
    """Whether to wait for sites that lack weather, where no issue time forbids it."""
    delay_days: int = 0
    hindsight: bool = False
    last: dt.date | None = None
    finishes_last_day: bool = False
    """Whether updates go on past the deadline of a day that is not forecast."""


@dataclass(frozen=True, eq=False)
class Issue:
    """Forecast a day."""

    weather: Weather
    origin: dt.datetime
    complete: Mask
    """(site,): whether there is weather for every lit step."""
    covered: Mask
    """(site,): as `complete`, but False for a site with no values, as in a polar night."""
    uses_late_run: bool = False
    plan: Plan | None = None
    is_late: bool = False
    """Whether the day's deadline has passed."""
    is_missed: bool = False
    """The service was down, so the day is forecast only to be learned from."""
    is_early: bool = False
    """Whether the machine's clock has yet to reach the deadline."""
    is_provisional: bool = False
    """Whether newer weather revises it until the day begins, even under an issue time."""
    is_ahead: bool = False
    """Whether the day lies beyond the present forecast, so that `latest` stays behind."""


@dataclass(frozen=True, eq=False)
class Update:
    """Forecast from an origin to the end of the horizon."""

    origin: dt.datetime
    weather: tuple[Weather, ...]
    plan: Plan | None
    availability: Availability
    as_issued: dt.date | None
    """The day whose own forecast has this origin, and is part of the update."""
    rewinds: bool
    """Whether there are updates with later origins, from a clock that was wrong."""


@dataclass(frozen=True, eq=False)
class Intake:
    """Take in a day's measurements: learn them if it is over, else let forecasts see them."""

    observations: Observations
    is_over: bool
    is_final: bool
    """Whether no measurement of the day is being held back for a later origin."""


@dataclass(frozen=True)
class Advance:
    """A day that was written ahead becomes the present forecast."""

    date: dt.date


@dataclass(frozen=True)
class Rewind:
    """The present forecast lies beyond tomorrow, as the clock was wrong: go back to `date`."""

    now: dt.datetime
    date: dt.date | None
    withdrawn: tuple[dt.date, ...]
    """The days ahead that were forecast from no weather at all."""


Step = Issue | Update | Intake | Advance | Rewind
