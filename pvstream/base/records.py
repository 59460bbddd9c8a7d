"""What goes into and comes out of the forecaster for one day.

Arrays are indexed (site, step), with sites in the order of the configuration. NaN is missing.
Power is the mean over a step, in the unit of the site's `capacity`.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.base.days import Day

LEVELS: Floats = np.arange(1, 100) / 100
LEVELS.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Weather:
    """The weather forecast for one day: a (site, step) array for each variable.

    `issued` is the time of the newest run that the values come from, if it is known.
    """

    day: dt.date
    values: Mapping[str, Floats] = field(default_factory=dict)
    issued: dt.datetime | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """All that has been measured of one day so far."""

    day: dt.date
    power: Floats
    curtailed: Mask | None = None


@dataclass(frozen=True, eq=False)
class Forecast:
    """One day's forecast, as issued."""

    day: Day
    sites: tuple[str, ...]
    capacities: Floats
    quantiles: Floats
    """(site, step, level), float32, at the 99 `LEVELS`."""
    trajectories: Floats
    """(scenario, site, step), float32."""
    weights: Floats
    """(scenario,), summing to 1."""
    envelope: Floats
    """(site, step): the maximum expected power, against which events are defined."""
    fallback_sites: tuple[str, ...]
    """Sites forecast from climatology for want of weather."""
    seed: int
    revision: int
    """0 for a day's first forecast, and one more each time it is issued again."""
    last_learned: dt.date | None
    weather_issued: dt.datetime | None
