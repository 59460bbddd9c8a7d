"""Outcomes from the simulator with a forecast that is calibrated by construction.

Leaving the model out keeps years of days quick, and lets a test spoil one thing at a time.
"""

import datetime as dt
import functools
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtri

from pvstream.base.records import LEVELS, Forecast, Weather
from pvstream.inputs.datasets.simulator import Fleet
from pvstream.model.features.flags import FlagContext, clean_power, flag_power
from pvstream.model.features.sky import read_sky
from pvstream.model.forecaster.outcome import Outcome
from pvstream.monitor import Monitor
from pvstream.solar.sun import Geometry


@dataclass
class Inputs:
    """One day, for a fault to change in place."""

    number: int
    power: np.ndarray
    ghi: np.ndarray
    curtailed: np.ndarray
    width: float = 1.0
    bias: float = 0.0
    skill: float = 0.5
    yesterday: np.ndarray | None = None


class World:
    """A simulated fleet whose days are numbered from `first`."""

    def __init__(self, sites=4, first=dt.date(2023, 3, 1), **options):
        self.fleet = Fleet(sites, **{"latitude": 38.0, "radius_km": 30.0} | options)
        self.config = self.fleet.config
        self.first = first
        self._geometry = Geometry(self.config.sites)
        self._capacities = np.array([site.capacity for site in self.config.sites])
        self._days = {}

    def date(self, number):
        return self.first + dt.timedelta(days=number)

    def inputs(self, number):
        power, ghi, _, _ = self._day(number)
        return Inputs(number, power.copy(), ghi.copy(), np.zeros(power.shape, bool))

    def outcome(self, number, fault=None):
        given = self.inputs(number)
        if fault:
            fault(given)
        true_power, _, day, sun = self._day(number)
        capacities = self._capacities
        weather = Weather(day.date, {"ghi": given.ghi})
        sky = read_sky(weather.values, sun, capacities)
        ones = np.ones(len(capacities))
        before = None if given.yesterday is None else (given.yesterday.T / capacities).T[..., None]
        month = np.broadcast_to(np.linspace(0, 0.01, 30), (*true_power.shape, 30))
        around = FlagContext(
            sun, sky, weather.values, day.step_s / 3600, ones * np.inf, ones, month, before
        )
        flags = flag_power(given.power / capacities[:, None], given.curtailed, around)
        error = np.random.default_rng(number).standard_normal(true_power.shape) + given.bias
        offsets = given.width * ndtri(LEVELS) - error[..., None]
        # Like a model that learns at once, the forecast follows whatever the plant now gives.
        centre = np.where(given.power > 0, given.power, true_power)
        quantiles = (centre[..., None] * np.exp(0.2 * offsets)).astype(np.float32)
        names = self.config.site_names
        fallback = tuple(name for name, has in zip(names, sky.has_weather, strict=True) if not has)
        forecast = Forecast(
            day, names, capacities, quantiles, *[None] * 3, fallback, 0, 0, None, None
        )
        scores = SimpleNamespace(of_sites=lambda: {"skill": given.skill * ones})
        power = clean_power(given.power, flags)
        return Outcome(forecast, weather, sun, sky, given.power, power, flags, scores, None)

    def run(self, monitor, days, fault=None):
        """Issue and observe some days. Returns the alarms that stood after each."""
        standing = {}
        for number in days:
            outcome = self.outcome(number, fault)
            monitor.issued(outcome.forecast)
            monitor.observe(outcome)
            standing[number] = monitor.alarms
        return standing

    def monitor(self, days=60):
        """A monitor that has seen this many healthy days."""
        return self.restart(self._healthy_state(days))

    def restart(self, state, config=None):
        monitor = Monitor(config or self.config)
        monitor.set_state(state)
        return monitor

    @functools.cache  # noqa: B019 - worlds last as long as the test run
    def _healthy_state(self, days):
        monitor = Monitor(self.config)
        self.run(monitor, range(days))
        assert not monitor.alarms
        return monitor.get_state()

    def _day(self, number):
        if number not in self._days:
            date = self.date(number)
            day = self.config.day.on(date)
            power, ghi = self.fleet.observations(date).power, self.fleet.weather(date).values["ghi"]
            self._days[number] = power, ghi, day, self._geometry.sun(day)
        return self._days[number]


@pytest.fixture(scope="session")
def make_world():
    return functools.cache(World)


@pytest.fixture(scope="session")
def world(make_world):
    return make_world()
