"""Whether trajectories of 200 simulated sites have the fleet's true dependence."""

import datetime as dt

import numpy as np
from scipy.spatial.distance import pdist, squareform

from pvstream import Forecaster
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.dependence.grid import NODES
from pvstream.solar.places import positions_km

SITES, DAYS, UNSCORED_DAYS = 200, 425, 60
BANDS_KM = [(0, 50), (50, 150), (150, 300), (300, 600)]


def main():
    fleet = Fleet(SITES, radius_km=300)
    forecaster = Forecaster(fleet.config)
    rng, covered = np.random.default_rng(0), []
    for number in range(DAYS):
        date = dt.date(2024, 1, 1) + dt.timedelta(days=number)
        paths = forecaster.forecast(fleet.weather(date)).trajectories
        total = forecaster.learn(fleet.observations(date)).measured.sum()
        by_site = paths.sum(2)
        bands = np.quantile([by_site.sum(1), rng.permuted(by_site, axis=0).sum(1)], [0.05, 0.95], 1)
        covered.append((bands[0] <= total) & (total <= bands[1]))
    ours, unlinked = np.mean(covered[UNSCORED_DAYS:], axis=0)
    print(f"The 90% band of total daily energy covered {ours:.3f} of the days after the first 60;")
    print(f"with the sites' scenarios shuffled apart it covered {unlinked:.3f}.\n")

    learned = forecaster.correlation(SITES)[1].reshape(SITES, NODES, SITES, NODES)
    same_time = np.einsum("anbn->ab", learned) / NODES
    distance_km = pdist(positions_km(fleet.config.sites))
    print("| Distance | True correlation | Learned |\n|---|--:|--:|")
    for near, far in BANDS_KM:
        pairs = (near <= distance_km) & (distance_km < far)
        true, found = (
            squareform(matrix, checks=False)[pairs].mean()
            for matrix in (fleet.error_correlation(), same_time)
        )
        print(f"| {near} to {far} km | {true:.2f} | {found:.2f} |")


if __name__ == "__main__":
    main()
