"""A week of leads from one model, beside a model trained for each lead alone.

python -m benchmarks.horizon

The plants are simulated, and the error of their weather doubles over a week.
"""

import datetime as dt
from dataclasses import replace

import numpy as np

from pvstream import LEVELS, Forecaster, scores
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.solar.sun import Geometry

DAY = dt.timedelta(days=1)
FIRST = dt.date(2023, 1, 1)


def run_of(fleet, date, age_days):
    issued = fleet.config.day.on(date - age_days * DAY).start - dt.timedelta(hours=6)
    return replace(fleet.weather(date, age_days), issued=issued)


def one_model(fleet, days, reach_days, scenarios=100):
    """Quantiles as (origin, lead day, site, step, level), and each origin's scenarios of energy."""
    tables = {"schedule": {"horizon_days": reach_days}, "output": {"scenarios": scenarios}}
    forecaster, quantiles, energy = Forecaster(override(fleet.config, **tables)), [], []
    for today in (FIRST + number * DAY for number in range(days)):
        runs = [run_of(fleet, today + ahead * DAY, ahead) for ahead in range(reach_days + 1)]
        forecaster.forecast(runs[0])
        update = forecaster.update(fleet.config.day.on(today).start, runs)
        quantiles.append(np.split(update.quantiles, len(runs), axis=1))
        energy.append(update.trajectories.sum((1, 2)))
        forecaster.learn(fleet.observations(today))
    return np.array(quantiles), np.array(energy)


def lead_alone(fleet, days, ahead):
    """The same for one lead day, from a model that sees only runs of that age."""
    forecaster, quantiles = Forecaster(override(fleet.config, output={"scenarios": 1})), []
    for today in (FIRST + number * DAY for number in range(days)):
        quantiles.append(forecaster.forecast(run_of(fleet, today + ahead * DAY, ahead)).quantiles)
        forecaster.learn(fleet.observations(today))
    return np.array(quantiles)


def measured(fleet, days):
    """Power and the high sun, as (day, site, step)."""
    dates, geometry = [FIRST + n * DAY for n in range(days)], Geometry(fleet.config.sites)
    high = [geometry.sun(fleet.config.day.on(date)).high for date in dates]
    return np.array([fleet.observations(date).power for date in dates]), np.array(high)


def main(days=730, warm_up=180, reach_days=7):
    fleet = Fleet(3)
    capacities = np.array([[site.capacity] for site in fleet.config.sites])
    power, high = measured(fleet, days + reach_days)
    quantiles, energy = one_model(fleet, days, reach_days)
    print(
        "| Lead day | Pinball | Trained alone | Difference | Reliability |\n|--:|--:|--:|--:|--:|"
    )
    for ahead in range(reach_days + 1):
        seen, lit = (each[warm_up + ahead : days + ahead] for each in (power, high))
        ours, alone = quantiles[warm_up:, ahead], lead_alone(fleet, days, ahead)[warm_up:]
        loss, rival = ((scores.pinball_loss(seen, q) / capacities).mean() for q in (ours, alone))
        error = np.abs(scores.reliability(seen[lit], ours[lit]) - LEVELS).max()
        print(f"| {ahead + 1} | {loss:.5f} | {rival:.5f} | {loss / rival - 1:+.1%} | {error:.3f} |")
    totals = np.array([power[day : day + reach_days + 1].sum() for day in range(days)])
    low, top = np.quantile(energy, [0.05, 0.95], axis=1)
    covered = ((low <= totals) & (totals <= top))[warm_up:].mean()
    print(f"\nThe 90% band of the whole horizon's energy covered {covered:.3f} of the origins.")


if __name__ == "__main__":
    main()
