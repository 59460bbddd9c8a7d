"""Planned outages and export limits.

The models know only the whole plant. A plan is put on their forecasts, and taken off the
measurements again, so it teaches them nothing false.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvstream.base.arrays import Floats
from pvstream.base.lazy import mapped
from pvstream.base.records import Forecast, Observations
from pvstream.model.features.flags import OFF_SHARE

# Less of a plant than this says too little of the whole.
_TELLING_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays of (site, step)."""

    available: Floats
    """The share of the plant that can produce."""
    limit: Floats
    """In the unit of capacity, or infinity."""

    @classmethod
    def joined(cls, days: Sequence["Plan"]) -> "Plan":
        """Consecutive days as one."""
        return cls(np.hstack([d.available for d in days]), np.hstack([d.limit for d in days]))

    def put_on(self, forecast: Forecast) -> Forecast:
        """The forecast within the plan, which ends where the forecast does."""
        steps = slice(-forecast.day.steps, None)
        available, limit = self.available[:, steps].astype(np.float32), self.limit[:, steps]
        nearest = limit.astype(np.float32)
        limit = np.where(nearest > limit, np.nextafter(nearest, np.float32(0)), nearest)

        def on_quantiles(power: Floats, sites: slice, steps: slice) -> Floats:
            at = sites, steps, None
            return np.asarray(np.minimum(power * available[at], limit[at]))

        def on_trajectories(power: Floats, scenarios: slice, sites: slice) -> Floats:
            return np.asarray(np.minimum(power * available[sites], limit[sites]))

        return replace(
            forecast,
            quantiles=mapped(forecast.quantiles, on_quantiles),
            trajectories=mapped(forecast.trajectories, on_trajectories),
            envelope=np.minimum(forecast.envelope * available, limit),
        )

    def taken_off(self, measured: Observations, envelope: Floats, to_learn: bool) -> Observations:
        """What the whole plant would have given, and curtailed steps where that cannot be told.

        For a day `to_learn`, that is wherever the limit could bind, by the plant's `envelope`: the
        steps on which it did not would teach only the dull ones. A plant that is off still shows.
        """
        is_telling = self.available >= _TELLING_SHARE
        curtailed = ~is_telling | (measured.power >= 0.99 * self.limit)
        if to_learn:
            is_off = measured.power <= OFF_SHARE * envelope
            curtailed |= (self.limit < envelope * self.available) & ~is_off
        if measured.curtailed is not None:
            curtailed |= measured.curtailed
        power = measured.power / np.where(is_telling, self.available, 1)
        return Observations(measured.day, power, curtailed & (envelope > 0))
