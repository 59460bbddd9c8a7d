"""Which measurements are flagged, seen through the forecaster on a first day."""

import datetime as dt

import numpy as np
import pytest

from pvstream import Config, Forecaster, Observations, Site, Weather
from pvstream.model.features.flags import Flag, FlagContext, flag_power
from pvstream.model.features.sky import read_sky
from pvstream.solar.sun import Geometry

SUMMER, WINTER = dt.date(2024, 6, 20), dt.date(2024, 1, 10)
CAPACITY = 10.0


class ClearDay:
    resolution = 0.001

    def __init__(self, date=SUMMER, **site):
        self.date = date
        self.config = Config(
            sites=[Site(name="a", latitude=48, longitude=0, capacity=CAPACITY, **site)]
        )
        self.sun = Geometry(self.config.sites).sun(self.config.day.on(date))
        self.weather = {"ghi": self.sun.clear_ghi.copy()}
        self.power = 0.85 * CAPACITY * self.sun.clear_poa[0] / 1000

    def learn(self, curtailed=None, **weather):
        forecaster = Forecaster(self.config)
        constant = {name: np.full((1, 24), value) for name, value in weather.items()}
        forecaster.forecast(Weather(self.date, self.weather | constant))
        self.outcome = forecaster.learn(Observations(self.date, self.power[None], curtailed))
        forecaster.forecast(Weather(self.date + dt.timedelta(1)))
        self.rows_learned = len(forecaster.get_state()["regressor"]["memory"]["rows"])
        self.counts = forecaster.scores.step_counts()
        flags = self.outcome.flags[0]
        found = {flag: np.flatnonzero(flags & flag).tolist() for flag in Flag}
        return {flag: steps for flag, steps in found.items() if steps}

    def after(self, yesterday, forecast_then=0.7):
        """The flags after a month of clear days, the last of which measured `yesterday`."""
        sky = read_sky(self.weather, self.sun, np.array([CAPACITY]))
        month = 0.85 * self.sun.clear_poa[..., None] / 1000 * np.linspace(0.95, 1, 30)
        month = np.round(month * CAPACITY / self.resolution) * self.resolution / CAPACITY
        month[0, :, 0] = yesterday / CAPACITY
        month = month.astype(np.float16).astype(np.float32)
        given = FlagContext(
            *(self.sun, sky, self.weather, 1.0, np.array([np.inf]), np.nanmax(month, (1, 2))),
            recent_shares=month,
            recent_raw=month[..., :1],
            recent_expected=forecast_then * sky.physical_share[..., None],
        )
        flags = flag_power(self.power[None] / CAPACITY, None, given)[0]
        return {flag: np.flatnonzero(flags & flag).tolist() for flag in Flag if any(flags & flag)}


def test_a_sound_day_is_learned_whole():
    day = ClearDay()
    assert day.learn() == {}
    assert day.rows_learned == day.sun.lit.sum()


@pytest.mark.parametrize(
    ("steps", "value", "flag"),
    [
        ([7, 8, 9, 10], 3.0, Flag.STUCK),
        ([12, 13, 14, 15, 16, 17, 18, 19], 9.0, Flag.STUCK),
        ([1], 2.0, Flag.NIGHT_POWER),
        ([11], 65535.0, Flag.IMPOSSIBLE),
        ([11], 25.0, Flag.IMPOSSIBLE),
        ([11], -9999.0, Flag.IMPOSSIBLE),
        ([10, 11, 12], 0.0, Flag.OUTAGE),
        ([10, 11, 12], 0.015, Flag.OUTAGE),
        ([9], -0.01, Flag.OUTAGE),
    ],
)
def test_a_fault_is_flagged_counted_and_not_learned(steps, value, flag):
    day = ClearDay()
    day.power[steps] = value
    assert day.learn() == {flag: steps}
    assert np.flatnonzero(np.isnan(day.outcome.power[0])).tolist() == steps
    assert day.rows_learned == day.sun.lit.sum() - day.sun.lit[0, steps].sum()
    assert day.counts[flag.name.lower()].tolist() == [len(steps)]


def test_curtailed_steps_are_flagged_as_that_alone():
    day = ClearDay()
    day.power[10:14] = 0
    curtailed = np.isin(np.arange(24), range(10, 14))[None]
    assert day.learn(curtailed) == {Flag.CURTAILED: [10, 11, 12, 13]}
    assert day.rows_learned == day.sun.lit.sum() - 4


def test_standby_draw_at_night_is_zero():
    day = ClearDay()
    day.power[:3] = -0.03
    assert day.learn() == {}
    assert day.outcome.power[0, :3].tolist() == [0, 0, 0]


@pytest.mark.parametrize("site", [{}, {"ac_limit": 6.0}])
def test_an_inverter_at_its_limit_is_not_stuck(site):
    day = ClearDay(**site)
    day.power = np.minimum(day.power, 6.0)
    assert (day.power == 6.0).sum() >= 4
    assert day.learn() == {}


@pytest.mark.parametrize("limit", [2.5, 7.0])
def test_a_tracker_at_its_limit_from_early_till_late_is_not_stuck(limit):
    day = ClearDay(ac_limit=limit)
    day.power = np.where(day.sun.elevation_deg[0] > 10, limit, day.power)
    assert day.learn() == {}


@pytest.mark.parametrize("limit", [3.0, 5.0, 7.0])
def test_a_new_export_limit_is_not_stuck(limit):
    day = ClearDay()
    before, day.power = day.power, np.minimum(day.power, limit)
    assert (day.power == limit).sum() >= 3
    assert day.after(before) == {}
    # While it still holds, only yesterday can tell it from a meter that has stopped.
    day.power[14:] = np.nan
    assert list(day.after(before)) == [Flag.STUCK]
    assert day.after(np.minimum(0.98 * before, limit)) == {}


def test_a_meter_that_holds_more_than_the_sun_allows_is_stuck():
    day = ClearDay()
    before = day.power.copy()
    day.power[9:18] = day.power[9]
    assert day.after(before) == {Flag.STUCK: list(range(9, 18))}


@pytest.mark.parametrize("until", [24, 13])
def test_yesterdays_values_again_are_flagged(until):
    day = ClearDay()
    day.power *= np.random.default_rng(0).uniform(0.5, 1, 24)
    before = day.power.copy()
    day.power[until:] *= 0.9
    assert day.after(before) == {Flag.REPEATED: np.flatnonzero(day.sun.lit[0, :until]).tolist()}


def test_days_that_are_the_same_for_a_reason_are_not_flagged():
    same_weather, coarse, clipped = ClearDay(), ClearDay(), ClearDay()
    assert same_weather.after(same_weather.power, forecast_then=0.99) == {}
    coarse.power, coarse.resolution = coarse.power.round(), 1.0
    assert coarse.after(coarse.power) == {}
    before, clipped.power = np.minimum(0.98 * clipped.power, 3.0), np.minimum(clipped.power, 3.0)
    assert clipped.after(before) == {}


def test_a_plant_far_above_its_capacity_for_hours_is_believed():
    day = ClearDay()
    day.power *= 2.5
    assert day.learn() == {}


@pytest.mark.parametrize("weather", [{"temp_air": -3.0}, {"snow_depth": 0.2}, {}])
def test_a_day_under_snow_is_learned(weather):
    day = ClearDay(WINTER)
    day.power[:] = 0
    assert day.learn(**weather) == {}
    # With snow on the ground it teaches the chance of cover instead.
    assert day.rows_learned == day.sun.lit.sum() * ("snow_depth" not in weather)


def test_a_mild_sunny_day_without_output_is_an_outage():
    day = ClearDay(WINTER)
    day.power[:] = 0
    assert day.learn(temp_air=12.0) == {Flag.OUTAGE: np.flatnonzero(day.sun.lit).tolist()}
    assert day.rows_learned == 0


def test_a_dark_winter_day_is_learned():
    day = ClearDay(WINTER)
    day.weather["ghi"] *= 0.08
    day.power = np.where(day.power > 3, 0.1, 0.0)
    assert day.learn(temp_air=6.0) == {}
    assert day.rows_learned == day.sun.lit.sum()


def test_a_morning_in_the_shadow_of_a_hill_is_learned():
    day = ClearDay()
    day.power[:8] = 0
    assert day.learn() == {}


def test_weather_without_radiation_is_flagged_and_falls_back():
    day = ClearDay()
    day.weather["ghi"][:] = 0
    assert day.learn() == {Flag.DARK_WEATHER: np.flatnonzero(day.sun.lit).tolist()}
    assert day.rows_learned == 0
    assert day.outcome.forecast.fallback_sites == ("a",)
    assert day.outcome.forecast.quantiles[0, 12, 49] > 0.3 * CAPACITY
