"""Random fields over space and time, at a cost linear in the number of sites.

A field is a sum of plane waves whose frequencies are drawn from the spectrum of the wanted
correlation (random Fourier features; Rahimi and Recht, 2007).
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from pvstream.base.arrays import Floats
from pvstream.base.days import Day
from pvstream.config import Site
from pvstream.solar.places import positions_km

_WAVES = 128
_SYSTEM_KM, _SYSTEM_H = 500.0, 20.0
_ERROR_KM, _ERROR_H = 120.0, 4.0
_LOCAL_SHARE = 0.1


class Clouds:
    """Two fields of unit variance: the part that a weather model predicts, and its error."""

    def __init__(self, sites: Sequence[Site], rng: np.random.Generator) -> None:
        self._places_km = positions_km(sites)
        self._system_phases = self._phases(rng, _SYSTEM_KM)
        self._system_rad_per_h = rng.laplace(size=_WAVES) / _SYSTEM_H

    def systems(self, day: Day) -> Floats:
        """(site, step): weather systems, which run on smoothly from one day into the next."""
        hours = (day.starts_s + day.step_s / 2) / 3600
        return _sum_of_waves(self._system_phases, np.outer(self._system_rad_per_h, hours))

    def error(self, day: Day, rng: np.random.Generator) -> Floats:
        """(site, step): the error of one day's weather run, independent of every other day's."""
        step_h = day.step_s / 3600
        angles = np.outer(rng.standard_cauchy(_WAVES) / _ERROR_H, step_h * np.arange(day.steps))
        shared = _sum_of_waves(self._phases(rng, _ERROR_KM), angles)
        local = rng.standard_normal(shared.shape)
        kept = np.exp(-step_h / _ERROR_H)
        for step in range(1, day.steps):
            local[:, step] = kept * local[:, step - 1] + np.sqrt(1 - kept**2) * local[:, step]
        field: Floats = np.sqrt(1 - _LOCAL_SHARE) * shared + np.sqrt(_LOCAL_SHARE) * local
        return field

    def error_correlation(self, lag_h: float) -> Floats:
        """(site, site): the correlation of `error` between steps that are `lag_h` apart."""
        shared = np.exp(-cdist(self._places_km, self._places_km) / _ERROR_KM)
        in_space = (1 - _LOCAL_SHARE) * shared + _LOCAL_SHARE * np.eye(len(shared))
        correlation: Floats = in_space * np.exp(-abs(lag_h) / _ERROR_H)
        return correlation

    def _phases(self, rng: np.random.Generator, length_km: float) -> Floats:
        # The spectrum of exp(-distance / length) is a multivariate Cauchy distribution.
        rad_per_km = rng.standard_normal((3, _WAVES)) / rng.standard_normal(_WAVES) / length_km
        return np.asarray(self._places_km @ rad_per_km + rng.uniform(0, 2 * np.pi, _WAVES))


def _sum_of_waves(in_space: Floats, in_time: Floats) -> Floats:
    """The sum over waves of cos(in_space + in_time), scaled to unit variance."""
    total = np.cos(in_space) @ np.cos(in_time) - np.sin(in_space) @ np.sin(in_time)
    field: Floats = total * np.sqrt(2 / _WAVES)
    return field
