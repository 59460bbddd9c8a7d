import datetime as dt

import numpy as np
import pytest

from pvstream import LEVELS, Forecaster, Observations, Weather
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet


class Run:
    """A forecaster on a simulated fleet, whose inputs a test can change on their way in."""

    def __init__(self, fleet=None, first=dt.date(2024, 5, 1), **model):
        self.fleet, self.first = fleet or Fleet(3), first
        self.config = override(self.fleet.config, model=model, output={"scenarios": 20})
        self.forecaster = Forecaster(self.config)
        self.forecasts, self.outcomes = [], []

    def days(self, count, weather=lambda day, values: values, power=lambda day, values: values):
        for day in range(len(self.forecasts), len(self.forecasts) + count):
            date = self.first + dt.timedelta(day)
            values = weather(day, dict(self.fleet.weather(date).values))
            self.forecasts.append(self.forecaster.forecast(Weather(date, values)))
            measured = power(day, self.fleet.observations(date).power)
            self.outcomes.append(self.forecaster.learn(Observations(date, measured)))
        return self

    def pinball(self, last_days, site=slice(None)):
        misses = [o.power[site, :, None] - o.forecast.quantiles[site] for o in self.outcomes]
        miss = np.array(misses[-last_days:])
        return np.nanmean(np.maximum(LEVELS * miss, (LEVELS - 1) * miss))

    def trajectories(self):
        return np.array([forecast.trajectories for forecast in self.forecasts])

    def quantiles(self):
        return np.array([forecast.quantiles for forecast in self.forecasts])


@pytest.fixture(scope="session")
def run():
    return Run
