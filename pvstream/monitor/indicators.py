"""One day's outcome, boiled down to a few numbers for each site.

Only misses, bias and skill involve the model. The others compare measurements with the sun and
the weather forecast, so that a model which learns a fault cannot hide it.
"""

import enum
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats, Ints
from pvstream.base.records import LEVELS
from pvstream.model.features.flags import METER_NOISE, OFF_SHARE, Flag
from pvstream.model.features.sky import TYPICAL_YIELD, Sky
from pvstream.model.forecaster.outcome import Outcome
from pvstream.solar.sun import Sun

# Levels of power are shares of capacity.
_LOW_POWER = 0.1
_LOWEST_YIELD = 0.01

_MOST_OF_DAY = 0.6
_WHOLE_DAY = 0.85
_BRIGHT_RANK = 0.8
_CLEAR = 0.95
_LOSS_PER_KELVIN = 0.004
_NOON_HALF_WIDTH_RAD = np.pi / 8
_DARK_DEG, _OFFSET_MARGIN = -6.0, 1.25
_BAND = np.searchsorted(LEVELS, [0.1, 0.5, 0.9])
_INVALID = np.uint8(Flag.STUCK | Flag.IMPOSSIBLE | Flag.REPEATED)


class Indicator(enum.IntEnum):
    """Rows of what `summarise` returns."""

    YIELD = 0
    """The logarithm of output in the day's brightest hours, relative to a clear sky."""
    CLEARNESS = 1
    """0 to 1: how clear the day was, and so how much its yield says about the plant."""
    METER_LAG_H = 2
    WEATHER_LAG_H = 3
    OFF_SHARE = 4
    """The share of the expected energy that fell in an outage."""
    MEASURED_THIRDS = 5
    """Three rows: output relative to a clear sky in the morning, at midday and after."""
    FORECAST_THIRDS = 8
    """Three rows: the same by the weather forecast."""
    MISS_SHARE = 11
    """The share of measurements outside the central 80% band."""
    ABOVE_SHARE = 12
    """The share of measurements above the median."""
    SKILL = 13
    """(climatology's CRPS - CRPS) / their sum."""
    NOON_DEG = 14
    """The sun's highest elevation."""


INDICATORS = max(Indicator) + 1


class Reading(enum.IntEnum):
    """What a meter gave for most of a day."""

    MISSING = 0
    INVALID = 1
    REPEATED = 2
    SOUND = 3


@dataclass(frozen=True, eq=False)
class MeasuredDay:
    """What the indicators need of an `Outcome`, which can be cut into blocks of sites."""

    capacities: Floats
    weather: dict[str, Floats]
    sun: Sun
    sky: Sky
    measured: Floats
    power: Floats
    flags: NDArray[np.uint8]
    band: Floats
    """(site, step, level): the quantiles at 10%, 50% and 90%."""
    skill: Floats

    @classmethod
    def of(cls, outcome: Outcome) -> "MeasuredDay":
        """That of the whole fleet."""
        forecast, weather = outcome.forecast, dict(outcome.weather.values)
        seen = outcome.sun, outcome.sky, outcome.measured, outcome.power, outcome.flags
        band, skill = forecast.quantiles[..., _BAND], outcome.scores.of_sites()["skill"]
        return cls(forecast.capacities, weather, *seen, band, skill)


def summarise(day: MeasuredDay) -> tuple[Ints, Floats]:
    """Each meter's `Reading`, and the (site, indicator) values."""
    return _readings(day), _indicators(day).T


def _readings(day: MeasuredDay) -> Ints:
    """(site,): each meter's `Reading`. A curtailed step needs no value."""
    given = np.isfinite(day.measured) | (day.flags & Flag.CURTAILED > 0)
    sunlight, lit = day.sun.clear_ghi * given, day.sun.lit
    invalid, repeated = ((sunlight * (day.flags & f > 0)).sum(1) for f in (_INVALID, Flag.REPEATED))
    reading = np.where(2 * repeated > invalid, Reading.REPEATED, Reading.INVALID)
    reading[invalid <= _MOST_OF_DAY * sunlight.sum(1)] = Reading.SOUND
    by_day = (given & lit).any(1) | ~lit.any(1)
    return np.where(given.any(1) & by_day, reading, Reading.MISSING)


def _indicators(day: MeasuredDay) -> Floats:
    """(indicator, site), with NaN where the day gives too little to go on."""
    sun, capacities, weather = day.sun, day.capacities, day.weather
    sky = day.sky
    known = np.isfinite(day.measured) & (day.flags & (_INVALID | Flag.CURTAILED.value) == 0)
    share = _without_offset(np.where(known, day.measured, 0) / capacities[:, None], sun)
    clear = TYPICAL_YIELD * sun.clear_poa / 1000
    expected = sky.physical_share

    rows = np.empty((INDICATORS, len(capacities)))
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = clear * known
        covered = np.where(clear.max(1) > _LOW_POWER, seen.sum(1) / clear.sum(1), 0)
        rows[Indicator.YIELD], rows[Indicator.CLEARNESS] = _yield(share, expected, seen, sun)
        if "temp_air" in weather:
            rows[Indicator.YIELD] += _LOSS_PER_KELVIN * _daytime_c(weather["temp_air"], sun)
        off_share = _off_share(share, np.where(np.isnan(expected), 0.3 * clear, expected), day)
        rows[Indicator.OFF_SHARE] = off_share
        is_whole = (covered >= _WHOLE_DAY) & ~(off_share > 0.1)
        rows[Indicator.METER_LAG_H] = np.where(is_whole, _lag_h(share, seen, sun), np.nan)
        rows[Indicator.MEASURED_THIRDS : Indicator.MISS_SHARE] = _thirds(share, expected, seen, sun)
        scores = np.where(sky.has_weather, _model_scores(day), np.nan)
        rows[Indicator.MISS_SHARE : Indicator.SKILL + 1] = scores
        rows[:, covered < _MOST_OF_DAY] = np.nan

        feed, ideal = (weather["ghi"], sun.clear_ghi) if "ghi" in weather else (expected, clear)
        lag_h = _lag_h(np.fmax(feed, 0), ideal * np.isfinite(feed), sun)
        is_judged = sky.has_weather & (clear.max(1) > _LOW_POWER)
        rows[Indicator.WEATHER_LAG_H] = np.where(is_judged, lag_h, np.nan)
    rows[Indicator.NOON_DEG] = sun.elevation_deg.max(1)
    return np.where(np.isfinite(rows), rows, np.nan)


def _without_offset(share: Floats, sun: Sun) -> Floats:
    """Zero for what a sensor also reads in the dark, which would pass for an early dawn."""
    in_the_dark = (sun.elevation_deg < _DARK_DEG) & (share <= METER_NOISE)
    offset = np.max(share, axis=1, where=in_the_dark, initial=0, keepdims=True)
    return np.where(share > _OFFSET_MARGIN * offset, share, 0)


def _yield(share: Floats, expected: Floats, clear: Floats, sun: Sun) -> tuple[Floats, Floats]:
    midday = sun.high & (clear > 0.5 * clear.max(1, keepdims=True))
    both = np.where(midday, np.stack([share, expected]), np.nan)
    rank = np.rint(_BRIGHT_RANK * (midday.sum(1) - 1)).astype(int)
    brightest, forecast = np.sort(both / clear)[:, np.arange(len(share)), rank]
    mean, forecast_mean = np.where(midday, both, 0).sum(2) / (clear * midday).sum(1)
    # A day is clear if it was forecast to be and its curve is smooth. A loss changes neither.
    smoothness = mean / brightest
    clearness = _near_clear(forecast_mean, 0.15) * _near_clear(smoothness, 0.1)
    # The root hedges between a forecast that is right and one that says nothing.
    return np.log(np.maximum(brightest, _LOWEST_YIELD) / np.sqrt(forecast)), clearness


def _near_clear(ratio: Floats, width: float) -> Floats:
    return np.asarray(1 / (1 + (np.maximum(_CLEAR - ratio, 0) / width) ** 2))


def _daytime_c(temp_air: Floats, sun: Sun) -> Floats:
    sunlight = sun.clear_ghi * np.isfinite(temp_air)
    total = np.where(sunlight > 0, temp_air * sunlight, 0).sum(1)
    return np.where(sunlight.any(1), total / sunlight.sum(1) - 15, 0)


def _off_share(share: Floats, expected: Floats, day: MeasuredDay) -> Floats:
    expected = expected * (np.isfinite(day.measured) & (day.flags & Flag.CURTAILED == 0))
    flagged = (expected * (day.flags & Flag.OUTAGE > 0)).sum(1) / expected.sum(1)
    # Whole days of nothing count also in winter, when they are not flagged as they may be snow.
    off = np.where(share.max(1) <= OFF_SHARE, 1.0, flagged)
    # Energy that has moved into the night is a wrong clock, and no outage.
    has_moved = (share * ~day.sun.lit).sum(1) > 0.1 * share.sum(1)
    return np.where((expected.max(1) > _LOW_POWER) & ~has_moved, off, np.nan)


def _lag_h(curve: Floats, ideal: Floats, sun: Sun) -> Floats:
    """How much later the middle of `curve` is than that of `ideal`.

    Both are flattened first, so that dawn and dusk decide and clouds hardly do. The middle is a
    circular mean, which also serves for a day that straddles a night or has none.
    """
    both = np.stack([curve, ideal])
    flattened = both / (both + 0.1 * both.max(2, keepdims=True))
    middle, ideal_middle = (flattened * np.exp(1j * sun.hour_angle_rad)).sum(2)
    turn = middle / ideal_middle
    # A curve that is level by day and night has no middle.
    return np.where(np.abs(turn) > 0.2, np.angle(turn) * 12 / np.pi, np.nan)


def _thirds(share: Floats, expected: Floats, clear: Floats, sun: Sun) -> Floats:
    third = np.digitize(sun.hour_angle_rad, [-_NOON_HALF_WIDTH_RAD, _NOON_HALF_WIDTH_RAD])
    within = (third == np.arange(3)[:, None, None]) & (clear > _LOW_POWER / 2)
    sums = np.where(within, np.stack([share, expected, clear])[:, None], 0).sum(3)
    return np.asarray((sums[:2] / sums[2]).reshape(6, -1))


def _model_scores(day: MeasuredDay) -> Floats:
    low, median, high = np.moveaxis(day.band, 2, 0)
    power = day.power.astype(np.float32)
    counted = np.isfinite(power) & day.sun.high
    # A plant at its inverter's limit, or in shadow, sits exactly on its quantiles.
    above = np.where(power == median, 0.5, power > median)
    shares = (np.stack([(power < low) | (power > high), above]) * counted).sum(2) / counted.sum(1)
    # Skill has no lower bound, and one bad day would outweigh a month. This form ends at -1.
    return np.vstack([shares, day.skill / (2 - day.skill)])
