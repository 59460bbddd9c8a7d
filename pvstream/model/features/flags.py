"""Finding measurements that say nothing about the plant's response to the weather."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.model.features.sky import NEVER_SHARE, TYPICAL_YIELD, Sky
from pvstream.solar.sun import Sun

# Levels of power are shares of capacity.
OFF_SHARE = 0.002
METER_NOISE = 0.02
_STANDBY = 0.05
_PRODUCING = 0.1
_PLAUSIBLE_EXCESS = 1.5
_AC_LIMIT_TOLERANCE = 1.1

_GROWTH_HOURS = 3.0
_STUCK_HOURS = 2.0
_STUCK_STEPS = 3
_AT_LIMIT = 0.97
_REPEATED_HOURS = 4.0
_REPEATED_STEPS = 6
# A meter with fewer levels than this gives the same readings on any two clear days.
_FINE_METER_LEVELS = 30
_WEATHER_CHANGE = 0.03
_SNOW_BELOW_C = 2.0
_WINTER_NOON_DEG = 35.0


class Flag(enum.IntFlag):
    """Why a step is kept out of learning."""

    STUCK = 1
    NIGHT_POWER = 2
    IMPOSSIBLE = 4
    CURTAILED = 8
    OUTAGE = 16
    DARK_WEATHER = 32
    REPEATED = 64


@dataclass(frozen=True, eq=False)
class FlagContext:
    """What one day's measurements are judged against. Power is a share of capacity."""

    sun: Sun
    sky: Sky
    weather: Mapping[str, Floats]
    step_hours: float
    limits: Floats
    """(site,): `ac_limit`, or infinity."""
    recent_peaks: Floats
    """(site,): the highest power learned lately, or 0."""
    recent_shares: Floats | None = None
    """(site, step, days back): the clean power of the days before, yesterday first."""
    recent_raw: Floats | None = None
    """The same for the last few days as measured, flagged or not."""
    recent_expected: Floats | None = None
    """The same for `sky.physical_share`."""


def flag_power(share: Floats, curtailed: Mask | None, given: FlagContext) -> NDArray[np.uint8]:
    """The flags of each (site, step) of one day's measurements, given as shares of capacity."""
    impossible = _impossible(share, given)
    found = {
        Flag.STUCK: _stuck(share, given) & ~impossible,
        Flag.NIGHT_POWER: ~given.sun.lit & (share > METER_NOISE) & ~impossible,
        Flag.IMPOSSIBLE: impossible,
        Flag.REPEATED: _repeated(share, given) & ~impossible,
        Flag.OUTAGE: _outage(share, given) & ~impossible,
        Flag.DARK_WEATHER: given.sky.is_dark[:, None] & given.sun.lit,
    }
    if curtailed is not None:
        found[Flag.CURTAILED] = curtailed
        for flag in Flag.STUCK, Flag.OUTAGE, Flag.REPEATED:
            found[flag] &= ~curtailed
    flags = np.zeros(share.shape, np.uint8)
    for flag, where in found.items():
        flags[where] |= np.uint8(flag)
    return flags


def clean_power(power: Floats, flags: NDArray[np.uint8]) -> Floats:
    """Power with standby draw as zero and NaN where it is flagged.

    Under dark weather it is the forecast that is at fault, so the measurement stays.
    """
    return np.where(flags & ~np.uint8(Flag.DARK_WEATHER), np.nan, np.maximum(power, 0))


def _impossible(share: Floats, given: FlagContext) -> Mask:
    never = (share < -_STANDBY) | (
        share > np.minimum(NEVER_SHARE, _AC_LIMIT_TOLERANCE * given.limits)[:, None]
    )
    excess = (share > _PLAUSIBLE_EXCESS * np.maximum(given.recent_peaks, 1)[:, None]) & ~never
    # Hours of excess in daylight are a plant that has grown, not a spike.
    has_grown = (excess & given.sun.lit).sum(1) * given.step_hours >= _GROWTH_HOURS
    return np.asarray(never | (excess & ~has_grown[:, None]))


def _stuck(share: Floats, given: FlagContext) -> Mask:
    run = _number_runs(share)
    steps = np.bincount(run.ravel())[run]
    frozen = (steps >= _STUCK_STEPS) & (steps * given.step_hours >= _STUCK_HOURS)
    frozen &= (share > METER_NOISE) & given.sun.lit
    if not frozen.any():
        return frozen
    return np.asarray(frozen & ~_clipping(share, run, given))


def _clipping(share: Floats, run: Ints, given: FlagContext) -> Mask:
    """A plant at a limit also repeats itself, but only at the day's top and under a high sun."""
    top = np.minimum(np.fmax.reduce(share, axis=1), given.limits)[:, None]
    is_flat_top = (share >= _AT_LIMIT * top) & (share > _PRODUCING) & ~_any_in(run, ~given.sun.high)
    is_known = top >= _AT_LIMIT * np.minimum(given.recent_peaks, given.limits)[:, None]
    # A new, lower limit holds only while the plant could give more, and then lets go.
    possible, was_top = given.sun.clear_poa / 1000, np.zeros(top.shape, bool)
    if given.recent_shares is not None:
        possible = np.fmax(possible, np.fmax.reduce(given.recent_shares, axis=2))
        tops = np.fmax.reduce(given.recent_shares, axis=1)
        was_top = np.isclose(tops[:, :1], top, rtol=1e-3)
    falls = is_flat_top[:, :-1] & (share[:, 1:] < share[:, :-1])
    is_new = (falls.any(1, keepdims=True) | was_top) & ~_any_in(run, _AT_LIMIT * share > possible)
    return np.asarray(is_flat_top & (is_known | is_new))


def _repeated(share: Floats, given: FlagContext) -> Mask:
    """Hours of values that are yesterday's again, as a logger or a portal fills a gap."""
    if given.recent_raw is None or given.recent_shares is None:
        return np.zeros(share.shape, bool)
    # The days before are kept in half precision.
    with np.errstate(over="ignore"):
        today, yesterday = share.astype(np.float16), given.recent_raw[..., 0].astype(np.float16)
    run = _number_runs(today == yesterday)
    # Nights and hours at a limit are the same on any two days.
    telling = (today == yesterday) & (share > METER_NOISE) & (today != np.roll(today, 1, axis=1))
    steps = np.bincount(run.ravel(), telling.ravel())[run]
    found = (steps >= max(_REPEATED_STEPS, _REPEATED_HOURS / given.step_hours)) & given.sun.lit
    if given.recent_expected is not None:
        # The same weather may well give the same day.
        expected = given.sky.physical_share
        change = np.nansum(np.abs(expected - given.recent_expected[..., 0]), axis=1)
        found &= (change > _WEATHER_CHANGE * np.nansum(expected, axis=1))[:, None]
    for site in np.flatnonzero(found.any(1)):
        found[site] &= len(np.unique(given.recent_shares[site])) >= _FINE_METER_LEVELS
    return np.asarray(found)


def _outage(share: Floats, given: FlagContext) -> Mask:
    sun = given.sun
    off = (share <= OFF_SHARE) & sun.lit
    overcast_share = 0.3 * TYPICAL_YIELD * sun.clear_poa / 1000
    expected = np.where(given.sky.has_weather[:, None], given.sky.physical_share, overcast_share)
    missed = off & (expected > _PRODUCING)
    if not missed.any():
        return missed
    run = _number_runs(off)
    producing = np.pad(share > _PRODUCING, ((0, 0), (1, 1)))
    interrupted = _any_in(run, producing[:, :-2]) & _any_in(run, producing[:, 2:])
    # Zeros that keep clear of midday may be a hill's shadow, and in the cold they may be snow.
    at_midday = _any_in(run, sun.clear_ghi >= 0.7 * sun.clear_ghi.max(1, keepdims=True))
    unexplained = interrupted | (at_midday & ~_snow_is_possible(given)[:, None])
    return np.asarray(off & _any_in(run, missed) & unexplained)


def _snow_is_possible(given: FlagContext) -> Mask:
    nothing = np.full(given.sun.lit.shape, np.nan)
    depth_m = np.fmax.reduce(given.weather.get("snow_depth", nothing), axis=1)
    coldest_c = np.fmin.reduce(given.weather.get("temp_air", nothing), axis=1)
    is_winter = given.sun.elevation_deg.max(1) < _WINTER_NOON_DEG
    is_cold = np.where(np.isfinite(coldest_c), coldest_c < _SNOW_BELOW_C, is_winter)
    return np.asarray(np.where(np.isfinite(depth_m), depth_m > 0, is_cold))


def _number_runs(values: Floats | Mask) -> Ints:
    """Give each run of equal values along a site's steps its own number."""
    starts = np.ones(values.shape, bool)
    starts[:, 1:] = values[:, 1:] != values[:, :-1]
    return starts.cumsum().reshape(values.shape)


def _any_in(run: Ints, condition: Mask) -> Mask:
    """For each step, whether the condition holds anywhere in its run."""
    return np.asarray(np.bincount(run.ravel(), condition.ravel())[run] > 0)
