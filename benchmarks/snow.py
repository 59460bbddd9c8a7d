"""How soon the forecasts are right again after weeks of snow, on simulated northern plants.

python -m benchmarks.snow
"""

import datetime as dt

import numpy as np

from pvstream import LEVELS, Forecaster, Observations, Weather, scores
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet

DAY = dt.timedelta(days=1)
FIRST, AFTER_DAYS = dt.date(2023, 9, 1), 60


def after_the_melt(seed, snow_days, has_depth, first=FIRST, after_days=AFTER_DAYS):
    """For each day after the melt: the measurements under a high sun, and their quantiles."""
    fleet = Fleet(3, seed, latitude=60, radius_km=300)
    forecaster = Forecaster(override(fleet.config, output={"scenarios": 1}))
    melt, found = dt.date(2024, 3, 15) + 5 * seed * DAY, []
    for date in (first + number * DAY for number in range((melt - first).days + after_days)):
        is_covered = 0 < (melt - date).days <= snow_days
        values = dict(fleet.weather(date).values)
        if is_covered:
            values["temp_air"] = np.minimum(values["temp_air"], 0)
        if has_depth:
            values["snow_depth"] = np.full(values["ghi"].shape, 0.2 * is_covered)
        quantiles = forecaster.forecast(Weather(date, values)).quantiles
        power = fleet.observations(date).power * (not is_covered)
        high = forecaster.learn(Observations(date, power)).sun.high
        if date >= melt:
            found.append((power[high], quantiles[high]))
    return found


def figures(runs, days=slice(None)):
    """The worst reliability error, the hit rate of the 25% level, and the mean over measured."""
    power, quantiles = map(
        np.concatenate, zip(*(d for run in runs for d in run[days]), strict=True)
    )
    hits = scores.reliability(power, quantiles)
    return np.abs(hits - LEVELS).max(), hits[24], quantiles.mean() / power.mean()


def main():
    print("| Snow | `snow_depth` | Reliability | Under the 25% level | Mean, days 3 to 7 |")
    print("|---|---|--:|--:|--:|")
    for snow_days, has_depth in (0, False), (21, False), (56, False), (56, True):
        runs = [after_the_melt(seed, snow_days, has_depth) for seed in range(3)]
        (worst, quartile, _), early = figures(runs), figures(runs, slice(2, 7))[2]
        cells = f"{worst:.3f} | {quartile:.2f} | {early:.0%}"
        print(f"| {snow_days} days | {'yes' if has_depth else 'no'} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
