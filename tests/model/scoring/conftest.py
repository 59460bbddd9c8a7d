"""Made-up forecasts whose scores can be checked without any model."""

import datetime as dt

import numpy as np
import pytest

from pvstream.base.records import LEVELS, Forecast
from pvstream.config import Config
from pvstream.model.scoring.daily import score_day
from pvstream.solar.sun import Geometry


class MadeUpDays:
    """Clipped noise under the clear sky, with ties at zero, for sites of unequal size."""

    def __init__(self, names=("a", "b", "c"), longitude=10.0, scenarios=40, **day):
        sites = [
            {"name": name, "latitude": -35.0, "longitude": longitude, "capacity": 2.0 + number}
            for number, name in enumerate(names)
        ]
        self.config = Config(sites=sites, day=day)
        self.scenarios = scenarios

    def arguments(self, date):
        day = self.config.day.on(date)
        sun = Geometry(self.config.sites).sun(day)
        capacities = np.array([site.capacity for site in self.config.sites])
        envelope = capacities[:, None] * sun.clear_poa / 1000
        generator = np.random.default_rng(date.toordinal())
        noise = generator.uniform(-0.1, 1, (self.scenarios + 1, *envelope.shape))
        power, *paths = envelope * np.maximum(noise, 0)
        quantiles = envelope[..., None] * np.maximum(1.1 * LEVELS - 0.1, 0)
        forecast = Forecast(
            day=day,
            sites=self.config.site_names,
            capacities=capacities,
            quantiles=quantiles.astype(np.float32),
            trajectories=np.array(paths, np.float32),
            weights=np.full(self.scenarios, 1 / self.scenarios),
            envelope=envelope,
            fallback_sites=(),
            seed=0,
            revision=0,
            last_learned=None,
            weather_issued=None,
        )
        return {
            "forecast": forecast,
            "power": power,
            "sun": sun,
            "climatology": 1.5 * forecast.quantiles,
            "flags": np.zeros(power.shape, np.uint8),
            "events": self.config.events,
        }

    def scores(self, date):
        given = self.arguments(date)
        return score_day(**given, at_deadline=given["forecast"].quantiles)

    @staticmethod
    def dates(count, first=dt.date(2021, 3, 1)):
        return [first + dt.timedelta(days=number) for number in range(count)]


@pytest.fixture
def made_up():
    return MadeUpDays
