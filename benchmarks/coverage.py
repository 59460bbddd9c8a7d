"""Whether trajectories learn a dependence that the prior gets wrong: a ridge through the fleet.

Forecast errors are independent across the ridge, where the prior takes near sites to be alike. The
untrained model has the same marginals and a copula that has seen no day, so it must fail.
"""

import datetime as dt

import numpy as np

from pvstream import Forecaster
from pvstream.base.randomness import Purpose, SiteStreams
from pvstream.inputs.datasets.clouds import Clouds
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.dependence import make_copula
from pvstream.model.dependence.grid import NODES

SITES, RADIUS_KM, DAYS, UNSCORED_DAYS = 40, 40, 425, 60
# Three standard errors of a 90% coverage over 365 days.
COVERAGE_TOLERANCE, CORRELATION_TOLERANCE = 0.047, 0.1


class RidgeClouds(Clouds):
    """Each side has the simulator's usual error field, drawn apart from the other's."""

    def __init__(self, sites, is_east):
        super().__init__(sites, np.random.default_rng(0))
        self._is_east = is_east[:, None]

    def error(self, day, rng):
        return np.where(self._is_east, super().error(day, rng), super().error(day, rng))

    def error_correlation(self, lag_h):
        return super().error_correlation(lag_h) * (self._is_east == self._is_east.T)


class RidgeFleet(Fleet):
    """Half of the sites lie east of a ridge that runs from north to south."""

    def __init__(self):
        super().__init__(SITES, radius_km=RADIUS_KM)
        longitudes = np.array([site.longitude for site in self.config.sites])
        self.is_east = longitudes > np.median(longitudes)
        self._clouds = RidgeClouds(self.config.sites, self.is_east)


def is_covered(paths, measured, signs):
    """For each column of `signs`, whether that sum of the sites' energy lay in its 90% band."""
    low, high = np.quantile(paths.sum(2) @ signs, [0.05, 0.95], axis=0)
    seen = measured.sum(1) @ signs
    return (low <= seen) & (seen <= high)


def across_and_within(correlation, is_east):
    """The mean over pairs of sites on opposite sides, and on one side."""
    across = is_east[:, None] != is_east
    return correlation[across].mean(), correlation[~across & ~np.eye(SITES, dtype=bool)].mean()


def at_same_time(correlation):
    return np.einsum("anbn->ab", correlation.reshape(SITES, NODES, SITES, NODES)) / NODES


def main():
    fleet = RidgeFleet()
    forecaster, untrained = Forecaster(fleet.config), make_copula("gaussian", fleet.config)
    signs, covered = np.column_stack([np.ones(SITES), np.where(fleet.is_east, 1, -1)]), []
    for number in range(DAYS):
        date = dt.date(2024, 1, 1) + dt.timedelta(days=number)
        paths = forecaster.forecast(fleet.weather(date)).trajectories
        outcome = forecaster.learn(fleet.observations(date))
        if number >= UNSCORED_DAYS:
            streams = SiteStreams(0, Purpose.SAMPLING, number, fleet.config.site_names)
            prior = outcome.marginals.power_at(untrained.sample(outcome.sun, len(paths), streams))
            covered.append([is_covered(each, outcome.measured, signs) for each in (paths, prior)])

    truth = np.array([0.9, 0.9, *across_and_within(fleet.error_correlation(), fleet.is_east)])
    tolerance = np.repeat([COVERAGE_TOLERANCE, CORRELATION_TOLERANCE], 2)
    matrices = forecaster.correlation(SITES)[1], untrained.correlation(SITES)
    print(
        "| Copula | Total in 90% band | East less west in 90% band "
        "| Correlation across the ridge | On one side | Verdict |\n|---|--:|--:|--:|--:|---|"
    )
    print(f"| Truth | {' | '.join(f'{value:.2f}' for value in truth)} | |")
    for name, coverage, matrix in zip(
        ("Learned", "Untrained"), np.mean(covered, axis=0), matrices, strict=True
    ):
        found = np.array([*coverage, *across_and_within(at_same_time(matrix), fleet.is_east)])
        misses = np.count_nonzero(np.abs(found - truth) > tolerance)
        verdict = f"fails {misses} of {len(found)}" if misses else "passes"
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in found)} | {verdict} |")


if __name__ == "__main__":
    main()
