"""The energy and variogram scores beside scoringrules on numba, and their cost at scale."""

import datetime as dt
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import scoringrules
from threadpoolctl import threadpool_limits

from pvstream import scores
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.forecaster import Forecaster
from pvstream.model.scoring.daily import score_day
from pvstream.solar.sun import Geometry

PAIRS = {
    "Energy": (scores.energy_score, scoringrules.es_ensemble),
    "Variogram": (scores.variogram_score, scoringrules.vs_ensemble),
}


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time of several tries."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory held at once, beyond the inputs."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare_with_peer() -> None:
    print(
        "| Score | Trajectories × values | pvstream | scoringrules | Speed-up "
        "| Relative difference | Our memory |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for count in 1000, 3000:
        # No value is a night's zero, which pvstream would skip.
        values = np.random.default_rng(0).random((count + 1, 72))
        for name, (our_score, peer_score) in PAIRS.items():
            ours = partial(our_score, values[0], values[1:])
            peer = partial(peer_score, values[0], values[1:], backend="numba")
            difference = abs(ours() / float(peer()) - 1)
            our_s, peer_s = best_seconds(ours, 15), best_seconds(peer, 5)
            print(
                f"| {name} | {count:,} × 72 | {1000 * our_s:.1f} ms | {1000 * peer_s:.0f} ms "
                f"| {peer_s / our_s:.1f}× | {difference:.0e} | {peak_megabytes(ours):.0f} MB |"
            )


def score_fleets() -> None:
    print("| Sites × steps × trajectories | All of a day's scores | Memory |")
    print("|---|--:|--:|")
    date = dt.date(2021, 6, 1)
    for sites, step in (3, "1h"), (100, "15min"), (1000, "15min"), (10_000, "1h"):
        fleet = Fleet(sites, step=step)
        config = override(fleet.config, output={"scenarios": 200})
        forecast = Forecaster(config).forecast(fleet.weather(date))
        power = fleet.observations(date).power
        sun, flags = Geometry(config.sites).sun(forecast.day), np.zeros(power.shape, np.uint8)
        work = partial(score_day, forecast, power, sun, forecast.quantiles, flags, config.events)
        seconds = best_seconds(work, 30 if sites < 100 else 1)
        print(
            f"| {sites:,} × {forecast.day.steps} × 200 | {1000 * seconds:,.0f} ms "
            f"| {peak_megabytes(work):,.1f} MB |"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        compare_with_peer()
        print()
        score_fleets()
