"""Where the sites are relative to each other."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pvstream.base.arrays import Floats
from pvstream.config import Site

_EARTH_RADIUS_KM = 6371.0
_NEIGHBOURS = 5
_NEIGHBOURHOOD_KM = 150.0


def positions_km(sites: Sequence[Site]) -> Floats:
    """Cartesian coordinates (site, 3), so that distances hold across the date line."""
    latitude = np.radians([site.latitude for site in sites])
    longitude = np.radians([site.longitude for site in sites])
    ring = np.cos(latitude)
    unit: Floats = np.stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], 1
    )
    return _EARTH_RADIUS_KM * unit


class Neighbours:
    """Each site with its nearest few, weighted by distance."""

    def __init__(self, sites: Sequence[Site]) -> None:
        positions = positions_km(sites)
        ranks = list(range(1, min(_NEIGHBOURS, len(sites)) + 1))
        distance_km, index = KDTree(positions).query(positions, k=ranks)
        self._index = np.asarray(index)
        self._is_other = (self._index != np.arange(len(sites))[:, None])[..., None]
        self._weight = np.exp(-distance_km / _NEIGHBOURHOOD_KM)[..., None]

    def mean(self, values: Floats) -> Floats:
        """The mean of (site, step) values around each site; NaN where the site's own is."""
        around = values[self._index]
        known = np.isfinite(around)
        weight = self._weight * known
        total = (np.where(known, around, 0) * weight).sum(1)
        mean: Floats = total / np.maximum(weight.sum(1), 1e-12)
        return np.where(np.isfinite(values), mean, np.nan)

    def of_others(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted mean of (site, n) values at the other sites around each.

        With it comes the nearness of the nearest that has any weight: 1 next door, 0 far away.
        """
        nearness = self._weight * self._is_other * (weights[self._index] > 0)
        weight = nearness * weights[self._index]
        mean = (values[self._index] * weight).sum(1) / np.maximum(weight.sum(1), 1e-30)
        return mean, nearness.max(1)

    def least_of_others(self, values: Floats) -> Floats:
        """The least of (site, n) values at the other sites around each; infinite if it is alone."""
        return np.asarray(np.where(self._is_other, values[self._index], np.inf).min(1))
