"""A forecast together with what then happened."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvstream.base.arrays import Floats
from pvstream.base.records import Forecast, Weather
from pvstream.model.features.sky import Sky
from pvstream.model.marginals.distribution import Marginals
from pvstream.model.scoring.day_scores import DayScores
from pvstream.solar.sun import Sun


@dataclass(frozen=True, eq=False)
class Outcome:
    """What `Forecaster.learn` found. Arrays are (site, step), power in the unit of `capacity`."""

    forecast: Forecast
    """As issued. A very large fleet's older days no longer have their trajectories."""
    weather: Weather
    sun: Sun
    sky: Sky
    measured: Floats
    """As given."""
    power: Floats
    """Cleaned: NaN where it is missing or flagged."""
    flags: NDArray[np.uint8]
    scores: DayScores
    marginals: Marginals

    @property
    def normal_scores(self) -> Floats:
        """What the copula learns: NaN at night, where `power` is, and at sites that fell back."""
        scores = self.marginals.normal_scores(self.power).astype(np.float32)
        return np.where(self.sun.lit & self.sky.has_weather[:, None], scores, np.nan)
