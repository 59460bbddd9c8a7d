"""Flagging a day's measurements, by its forecast and the days before it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats, Mask
from pvstream.model.features.flags import FlagContext, clean_power, flag_power
from pvstream.model.features.recent import RECENT_DAYS, RecentWindow
from pvstream.model.features.sky import NEVER_SHARE, Sky
from pvstream.model.forecaster.day_model import DayModel
from pvstream.model.forecaster.issued import IssuedDay
from pvstream.solar.sun import Sun


@dataclass(frozen=True, eq=False)
class Screened:
    """A day's (site, step) measurements as given and cleaned, and what they were judged by."""

    measured: Floats
    power: Floats
    flags: NDArray[np.uint8]
    sky: Sky
    recent: RecentWindow


def screen(
    measured: Floats,
    curtailed: Mask | None,
    issued: IssuedDay,
    yesterday: IssuedDay | None,
    model: DayModel,
) -> Screened:
    """Flag the measurements, and keep the clean ones in `issued` and in the recent output."""
    day, sun, capacities = issued.day, model.sun(issued.day), issued.capacities[:, None]
    measured = np.where(issued.covered[:, None], measured, np.nan)
    sky, share, keep = model.sky(issued), measured / capacities, model.blocks.keep
    raw = np.stack([share, sky.physical_share], axis=2)
    issued.raw_and_expected = keep(np.clip(raw, -NEVER_SHARE, NEVER_SHARE).astype(np.float16))
    recent, before = model.recent.window(day, RECENT_DAYS), _a_day_before(issued, yesterday)
    limits, weather = issued.marginals.limits / issued.capacities, dict(issued.weather.values)
    flags = model.blocks.map(_flag, share, curtailed, sun, sky, weather, limits, recent, before)
    power, news = clean_power(measured, flags), np.isfinite(measured) & ~issued.settled
    to_learn = np.where(news, power, issued.power)
    issued.power = keep(to_learn)
    issued.is_heard |= np.isfinite(measured).any(1)
    model.recent.record(day, sun, to_learn / capacities, sky.physical_share, news)
    return Screened(measured, power, flags, sky, recent)


def _flag(
    share: Floats,
    curtailed: Mask | None,
    sun: Sun,
    sky: Sky,
    weather: Mapping[str, Floats],
    limits: Floats,
    recent: RecentWindow,
    before: Floats,
) -> NDArray[np.uint8]:
    recent_shares = recent.shares()
    context = FlagContext(
        sun=sun,
        sky=sky,
        weather=weather,
        step_hours=recent.day.step_s / 3600,
        limits=limits,
        recent_peaks=np.fmax.reduce(recent_shares, axis=(1, 2), initial=0),
        recent_shares=recent_shares,
        recent_raw=before[..., :1],
        recent_expected=before[..., 1:],
    )
    return flag_power(share, curtailed, context)


def _a_day_before(today: IssuedDay, yesterday: IssuedDay | None) -> Floats:
    """`raw_and_expected` of 24 hours before each step, whatever the clocks did."""
    before = np.full(today.raw_and_expected.shape, np.nan, np.float32)
    if yesterday:
        steps = np.arange(today.day.steps) + yesterday.day.steps - dt.timedelta(1) // today.day.step
        inside = (steps >= 0) & (steps < yesterday.day.steps)
        before[:, inside] = np.asarray(yesterday.raw_and_expected)[:, steps[inside]]
    return before
