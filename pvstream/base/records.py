"""What goes into and comes out of the forecaster for one day.

Arrays are indexed (site, step), with sites in the order of the configuration. NaN is missing.
Power is the mean over a step, in the unit of the site's `capacity`.

>>> pvstream.LEVELS[[0, 49, 98]]
array([0.01, 0.5 , 0.99])
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvstream.base.arrays import Floats, Mask
from pvstream.base.days import Day

LEVELS: Floats = np.arange(1, 100) / 100
"""The 99 levels of every array of quantiles, 0.01 to 0.99."""
LEVELS.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Weather:
    """The weather forecast for one day.

    day: The local date on which the day starts.
    values: A (site, step) array of means for each variable, such as `ghi` in W/m² and `temp_air`
        in °C. docs/input.md lists the names and units.
    issued: The time of the newest weather run that the values come from, if it is known.
    run_times_s: (site, step), in Unix seconds: the run of each step's radiation, where they differ.

    >>> weather = pvstream.Weather(dt.date(2025, 6, 1), {"temp_air": np.full((1, 24), 18.0)})
    >>> weather.values["temp_air"].shape
    (1, 24)
    """

    day: dt.date
    values: Mapping[str, Floats] = field(default_factory=dict)
    issued: dt.datetime | None = None
    run_times_s: Floats | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """All that has been measured of one day so far.

    day: The local date on which the day starts.
    power: (site, step), the mean in the unit of `capacity`. NaN is missing.
    curtailed: (site, step), True where output was held back. Those steps are not learned.

    >>> power = np.full((1, 24), np.nan)
    >>> power[0, 10:12] = 6.5, 7.1
    >>> observations = pvstream.Observations(dt.date(2025, 6, 1), power)
    """

    day: dt.date
    power: Floats
    curtailed: Mask | None = None


@dataclass(frozen=True, eq=False)
class Forecast:
    """A forecast as issued, of a day or from an origin. Power is in the unit of `capacities`.

    >>> forecaster = pvstream.Forecaster(pvstream.load_config())
    >>> forecast = forecaster.forecast(pvstream.Weather(dt.date(2025, 6, 1)))
    >>> forecast.trajectories.shape, forecast.quantiles.shape
    ((200, 1, 24), (1, 24, 99))
    """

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
    origin: dt.datetime | None = None
    """Of an update: when it was made. Its `day` then runs from there to the end of the horizon."""
    fallback_days: Mapping[dt.date, tuple[str, ...]] = field(default_factory=dict)
    """Of an update: the days on which some sites have no weather, and those sites."""
