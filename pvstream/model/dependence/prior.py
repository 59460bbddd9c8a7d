"""The correlation that is assumed before any is measured: near in space, near in time."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pvstream.base.arrays import Floats, Ints, Mask
from pvstream.base.randomness import Purpose, SiteStreams, stream
from pvstream.config import Site
from pvstream.model.dependence.grid import NODES
from pvstream.model.dependence.matrix_power import matrix_power
from pvstream.solar.places import positions_km

_RANGE_KM = 150.0
_SHARED = 0.85
_NEXT_NODE_CORRELATION = 0.8
_MOST_EXACT_SITES = 256
_FREQUENCIES = 256
_KRIGING_SITES = 6
_SITES_DRAWN_AT_ONCE = 2000


class SpaceTimePrior:
    """exp(-distance / 150 km) between sites, times an autoregression along the grid.

    Beyond 256 sites the spatial part is a sum of fixed plane waves (Rahimi and Recht, 2007). Its
    error is about 0.04 between far sites and less between near ones, whatever the other sites are.
    """

    def __init__(self, sites: Sequence[Site]) -> None:
        self._positions_km = positions_km(sites)
        self._exact: Floats | None = None
        if len(sites) <= _MOST_EXACT_SITES:
            by_name = np.argsort([site.name for site in sites])
            between = np.exp(-cdist(self._positions_km, self._positions_km) / _RANGE_KM)
            self._exact = matrix_power(between, 0.5)[:, by_name]
        apart = np.abs(np.arange(NODES)[:, None] - np.arange(NODES))
        self.in_time: Floats = (_NEXT_NODE_CORRELATION**apart).astype(np.float32)
        self._time_root = np.linalg.cholesky(self.in_time).T

    def of_sites(self, sites: slice | Ints) -> Self:
        """That of some sites. Its draws are those that they get in the whole fleet."""
        part = copy.copy(self)
        part._positions_km = self._positions_km[sites]
        part._exact = None if self._exact is None else self._exact[sites]
        return part

    def in_space(self) -> Floats:
        """The correlation between the sites."""
        loadings = self._loadings()
        shared = loadings @ loadings.T
        return np.asarray(shared + (1 - _SHARED) * np.eye(len(shared), dtype=np.float32))

    def sample(self, scenarios: int, streams: SiteStreams) -> Floats:
        """Standard normal draws as (site, scenario, node)."""
        loadings = self._loadings()
        sites, factors = loadings.shape
        shared = streams.shared.standard_normal((factors, scenarios * NODES), np.float32)
        draws = streams.normal(scenarios * NODES)
        draws *= (1 - _SHARED) ** 0.5
        draws += loadings @ shared
        return np.reshape(draws.reshape(-1, NODES) @ self._time_root, (sites, scenarios, NODES))

    def imputer(
        self, known: Mask, days: int, streams_of: Callable[[Ints], SiteStreams]
    ) -> Callable[[Floats, int], None]:
        """A function that fills in day number n's (site, node) scores at the sites not `known`.

        They are drawn from the prior, given the nearest sites that are known (conditioning by
        kriging). So a new or silent site goes with the others much as its neighbours do.
        """
        given, wanted = np.flatnonzero(known), np.flatnonzero(~known)
        ranks = list(range(1, min(_KRIGING_SITES, len(given)) + 1))
        tree = KDTree(self._positions_km[given])
        distance_km, nearest = tree.query(self._positions_km[wanted], k=ranks)
        near = given[nearest]
        places = self._positions_km[near]
        apart_km = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)
        among = _SHARED * np.exp(-apart_km / _RANGE_KM) + (1 - _SHARED) * np.eye(len(ranks))
        weights = np.linalg.solve(among, _SHARED * np.exp(-distance_km / _RANGE_KM)[..., None])
        needed = np.union1d(wanted, near)
        drawn = np.empty((days, len(needed), NODES), np.float32)
        for start in range(0, len(needed), _SITES_DRAWN_AT_ONCE):
            some = slice(start, start + _SITES_DRAWN_AT_ONCE)
            draws = self.of_sites(needed[some]).sample(days, streams_of(needed[some]))
            drawn[:, some] = draws.transpose(1, 0, 2)
        own, around = needed.searchsorted(wanted), needed.searchsorted(near)

        def impute(vector: Floats, day: int) -> None:
            surprise = vector[near] - drawn[day, around]
            vector[wanted] = drawn[day, own] + (weights * surprise).sum(1)

        return impute

    def _loadings(self) -> Floats:
        loadings = _plane_waves(self._positions_km) if self._exact is None else self._exact
        return np.asarray(np.sqrt(_SHARED) * loadings, np.float32)


def _plane_waves(positions: Floats) -> Floats:
    """(site, 2 × frequency) loadings of unit length."""
    rng = stream(0, Purpose.PRIOR_FREQUENCIES)
    # The spectrum of exp(-distance / range) is a multivariate Cauchy distribution.
    rad_per_km = rng.standard_normal((3, _FREQUENCIES)) / rng.standard_normal(_FREQUENCIES)
    phases = positions @ rad_per_km / _RANGE_KM
    return np.asarray(np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_FREQUENCIES))
