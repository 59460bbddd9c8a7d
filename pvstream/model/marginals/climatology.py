"""Forecasts that need no learned model: from physics alone, and from recent days alone."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from pvstream.base.arrays import Floats
from pvstream.base.records import LEVELS
from pvstream.model.features.recent import RecentDays, RecentWindow, clear_scale, sample_quantiles
from pvstream.model.features.sky import TYPICAL_YIELD
from pvstream.model.marginals.distribution import KNOT_LEVELS, KNOT_SCORES
from pvstream.solar.sun import Sun

# Where each knot lies from the forecast of physics before anything is learned, on the scale of
# clear-day output. Every model starts from these.
PRIOR_OFFSETS: Floats = (0.15 * KNOT_SCORES).astype(np.float32)

_FEWEST_DAYS = 3
_PRIOR_DAYS = 5.0


@dataclass(frozen=True, eq=False)
class Climatology:
    """The reference for skill: quantiles of the last 30 days at the same time of day.

    `np.asarray` works them out, as (site, step, level) in the unit of `capacities`.
    """

    recent: RecentWindow
    capacities: Floats

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        ordered = np.sort(self.recent.shares()) * self.capacities[:, None, None].astype(np.float32)
        days = np.isfinite(ordered).sum(-1)
        quantiles = np.full((*days.shape, len(LEVELS)), np.nan, np.float32)
        for count in np.unique(days[days >= _FEWEST_DAYS]).tolist():
            quantiles[days == count] = ordered[days == count, :count] @ _interpolation(count)
        return quantiles


@functools.cache
def _interpolation(count: int) -> Floats:
    """The matrix that turns so many ordered values into their quantiles."""
    apart = np.abs((count - 1) * LEVELS - np.arange(count)[:, None])
    return np.asarray(np.maximum(1 - apart, 0), np.float32)


def fallback_knots(past: RecentDays, sun: Sun) -> Floats:
    """The forecast without weather, as a share of capacity.

    It is the last 30 days at the same time, drawn towards "anything from dark to clear", because
    30 days may all have been sunny.
    """
    scale = clear_scale(sun)[..., None]
    recent, days = sample_quantiles(past.ratio, KNOT_LEVELS)
    clear = np.fmax(past.highest_ratio, TYPICAL_YIELD * sun.clear_poa / 1000 / scale[..., 0])
    anything = clear[..., None] * np.interp(KNOT_LEVELS, [0, 0.5, 0.95, 1], [0, 0.65, 1, 1.2])
    trust = (days / (days + _PRIOR_DAYS))[..., None]
    return np.asarray(scale * (trust * np.nan_to_num(recent) + (1 - trust) * anything))
