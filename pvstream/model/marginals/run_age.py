"""Spread that follows the age of the weather run.

The day-ahead model knows runs of one usual age. An older run deserves less trust and a fresher one
more, whatever the lead of the forecast itself.
"""

import copy
from typing import Self

import numpy as np

from pvstream.base.arrays import Floats, State
from pvstream.model.features.matrix import Feature
from pvstream.model.marginals.correction import Guess, QuantileCorrection, correction_unit
from pvstream.model.marginals.distribution import median_and_spread

_INPUTS = (
    "extra_age",
    "median",
    "spread",
    "top",
    "climate_gap",
    "climate_spread",
    "climate_top",
    "scale",
    "hour_angle",
)
# Within this of the usual age a forecast is left alone. The correction then comes in over as long.
_SAME_AGE_DAYS = 0.25
# Until more is learned, a forecast fades into climatology over this many days.
_FADING_DAYS = 8.0
_GROUP_EDGES_DAYS = (0, 0.5, 1.5, 2.5, 4.5, 7.5)
_USUAL_OF_DAYS = 15


class RunAgeModel:
    """Corrects day-ahead quantiles for how much older or fresher than usual their run is."""

    def __init__(self, first_usual_days: float, seed: int) -> None:
        features = [Feature(name, least_spread=0.05, noise=0.15) for name in _INPUTS]
        self.correction = QuantileCorrection(features, len(_GROUP_EDGES_DAYS) + 1, seed)
        self._ages_days = [first_usual_days]

    def of_sites(self, sites: slice) -> Self:
        """All that is needed to correct one block."""
        part = copy.copy(self)
        part.correction = self.correction.of_sites(sites)
        return part

    def note_day_ahead(self, age_days: float) -> None:
        """Note how long before its day the run of a day-ahead forecast was issued."""
        self._ages_days = [*self._ages_days, age_days][-_USUAL_OF_DAYS:]

    def extra_age_days(self, age_days: Floats) -> Floats:
        """By how much runs, this long before their day, are older than usual."""
        return age_days - float(np.median(self._ages_days))

    def guess(
        self,
        knots: Floats,
        climate: Floats,
        extra_days: Floats,
        scale: Floats,
        hour_angle_rad: Floats,
    ) -> Guess:
        """From rows of day-ahead and of climatological knots."""
        faded = (1 - np.exp(-np.maximum(extra_days, 0) / _FADING_DAYS))[:, None]
        blend = (knots + faded * (climate - knots)).astype(np.float32)
        (median, spread), (usual, usual_spread) = map(median_and_spread, (knots, climate))
        inputs = [
            np.arcsinh(extra_days),
            median,
            spread,
            knots[:, -3],
            (usual - median) / correction_unit(blend),
            usual_spread,
            climate[:, -3],
            scale,
            hour_angle_rad,
        ]
        return Guess(blend, np.column_stack(inputs), np.digitize(extra_days, _GROUP_EDGES_DAYS))

    def get_state(self) -> State:
        return {"correction": self.correction.get_state(), "ages_days": self._ages_days}

    def set_state(self, state: State) -> None:
        self.correction.set_state(state["correction"])
        self._ages_days = state["ages_days"]


def weight_of_age(extra_days: Floats) -> Floats:
    """How much of the correction applies: none at the usual age.

    >>> weight_of_age(np.array([0.1, -0.375, 2.0]))
    array([0. , 0.5, 1. ])
    """
    return np.asarray(np.clip(np.abs(extra_days) / _SAME_AGE_DAYS - 1, 0, 1))
