"""The course of a clear day, by which coarse radiation and power are shared out among steps."""

import numpy as np

from pvstream.base.arrays import Floats, Ints
from pvstream.base.days import Day
from pvstream.inputs.spacing import MAX_LENGTH_S
from pvstream.solar.sun import Geometry

_HORIZONTAL = ("ghi", "dhi", "bhi", "toa_net_shortwave")
_ON_THE_ARRAY = ("power", "forecast_power")
FOLLOWS_SUN = frozenset((*_HORIZONTAL, *_ON_THE_ARRAY, "dni"))

_LOW_SUN_COSINE = 0.05


class ClearSkyProfile:
    """Clear-sky irradiance over a day, and as far around it as a sample can reach."""

    def __init__(self, geometry: Geometry, day: Day) -> None:
        self._step_s = day.step_s
        self._margin = MAX_LENGTH_S // day.step_s + 1
        steps = np.arange(-self._margin, day.steps + self._margin)
        sun = geometry.sun_over(day.start.timestamp() + day.step_s * steps, day.step_s)
        self._shapes = (
            dict.fromkeys(_HORIZONTAL, sun.clear_ghi)
            | dict.fromkeys(_ON_THE_ARRAY, sun.clear_poa)
            | {"dni": sun.clear_ghi / np.maximum(sun.cos_zenith, _LOW_SUN_COSINE)}
        )

    def over_step(self, variable: str, site: Ints, step: Ints) -> Floats:
        """The mean over steps, which count from the day's first."""
        return self._shapes[variable][site, step + self._margin]

    def at(self, variable: str, site: Ints, offset_s: Ints) -> Floats:
        """The value at moments, which count from the day's start."""
        before, rest_s = np.divmod(offset_s - self._step_s // 2, self._step_s)
        early, late = (self.over_step(variable, site, step) for step in (before, before + 1))
        return early + (late - early) * rest_s / self._step_s
