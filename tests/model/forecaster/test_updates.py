"""Forecasts from an origin: conditioned on the day so far, and joint over days."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import horizon
from pvstream import ConfigError, Forecaster, InputError, Observations, scores
from pvstream.config.load import override
from pvstream.inputs.datasets.simulator import Fleet

DAY, HOUR = dt.timedelta(days=1), dt.timedelta(hours=1)
FIRST, DAYS = dt.date(2024, 4, 1), 50
TODAY = FIRST + DAYS * DAY
FLEET = Fleet(3, radius_km=20)
CONFIG = override(FLEET.config, schedule={"every": "1h"}, output={"scenarios": 400})


def update_at(forecaster, date, hour, power):
    forecaster.observe(Observations(date, np.where(np.arange(24) < hour, power, np.nan)))
    origin = CONFIG.day.on(date).start + hour * HOUR
    return forecaster.update(origin, [FLEET.weather(date), FLEET.weather(date + DAY)])


@pytest.fixture(scope="module")
def state():
    forecaster = Forecaster(CONFIG)
    for date in (FIRST + number * DAY for number in range(DAYS)):
        forecaster.forecast(FLEET.weather(date))
        update_at(forecaster, date, 9, FLEET.observations(date).power)
        forecaster.learn(FLEET.observations(date))
    return forecaster.get_state()


@pytest.fixture
def today(state):
    """Makes a forecaster that has just forecast today, and gives that forecast too."""

    def make():
        forecaster = Forecaster.from_state(CONFIG, state)
        return forecaster, forecaster.forecast(FLEET.weather(TODAY))

    return make


def test_the_gain_is_scored_by_lead_and_fades(today):
    leads = today()[0].scores.rolling(30)["leads"]
    assert leads["1h"]["steps"] == 30 * 3
    assert leads["1h"]["ratio"] < 0.8
    assert leads["1h"]["ratio"] < leads["3h"]["ratio"] < leads["6h"]["ratio"] < 1.05


def test_a_path_leaves_from_the_measurement_and_relaxes_to_the_day_ahead_forecast(today):
    forecaster, ahead = today()
    update = update_at(forecaster, TODAY, 7, ahead.quantiles[..., 2])
    assert (update.origin, update.trajectories.shape) == (update.day.start, (400, 3, 41))
    levels = (update.quantiles[:, :17, 49, None] > ahead.quantiles[:, 7:]).mean((0, 2))
    assert levels[0] < 0.2
    assert levels[0] < levels[3] < levels[8]
    np.testing.assert_array_equal(update.quantiles[:, 9:17], ahead.quantiles[:, 16:])
    pit = scores.trajectory_pit_histogram(
        update.trajectories[..., :4], update.quantiles[:, :4], bins=5
    )
    np.testing.assert_allclose(pit, 0.2, atol=0.03)


def test_the_errors_of_the_next_steps_start_afresh(today):
    forecaster, ahead = today()
    update = update_at(forecaster, TODAY, 9, FLEET.observations(TODAY).power)

    def first_with_third(paths):
        ranks = paths.argsort(0).argsort(0)
        return np.mean(
            [np.corrcoef(ranks[:, site, 0], ranks[:, site, 2])[0, 1] for site in range(3)]
        )

    assert (
        first_with_third(update.trajectories) < first_with_third(ahead.trajectories[..., 9:]) - 0.05
    )


def test_a_meter_that_falls_silent_leads_back_and_its_neighbours_still_tell(today):
    shifts = []
    for silent_from in 11, 9, 7, 0:
        forecaster, ahead = today()
        power = np.where(np.arange(24) < silent_from, ahead.quantiles[..., 4], np.nan)
        update = update_at(forecaster, TODAY, 11, power)
        shifts.append((ahead.quantiles[:, 11] - update.quantiles[:, 0]).sum())
    assert shifts[0] > shifts[1] > shifts[2] > shifts[3] == 0

    forecaster, ahead = today()
    update = update_at(forecaster, TODAY, 11, ahead.quantiles[..., 4] * [[np.nan], [1], [1]])
    assert update.quantiles[0, 0, 49] < ahead.quantiles[0, 11, 35]


def test_a_flagged_meter_counts_as_silent(today):
    forecaster, ahead = today()
    update = update_at(forecaster, TODAY, 11, np.full((3, 24), 1e6))
    np.testing.assert_array_equal(update.quantiles[:, :13], ahead.quantiles[:, 11:])


def test_shade_that_comes_each_morning_does_not_drag_the_afternoon_down():
    forecaster, ratios = Forecaster(override(CONFIG, output={"scenarios": 1})), []
    for date in (FIRST + number * DAY for number in range(70)):
        power = FLEET.observations(date).power * np.where(np.arange(24) < 9, 0.2, 1)
        forecaster.forecast(FLEET.weather(date))
        mean = update_at(forecaster, date, 9, power).quantiles[:, :3].mean(2)
        ratios.append([mean.sum(), power[:, 9:12].sum()])
        forecaster.learn(Observations(date, power))
    assert np.divide(*np.sum(ratios[-30:], axis=0)) == pytest.approx(1, abs=0.06)


def test_one_day_goes_with_the_next_as_far_as_the_errors_did():
    found = []
    for lasts_days in 1, 5:
        forecaster, rng = Forecaster(CONFIG), np.random.default_rng(0)
        levels = rng.integers(5, 95, 60).repeat(lasts_days)
        for number in range(60):
            ahead = forecaster.forecast(FLEET.weather(FIRST + number * DAY))
            forecaster.learn(Observations(ahead.day.date, ahead.quantiles[..., levels[number]]))
        paths = update_at(forecaster, FIRST + 60 * DAY, 0, np.nan).trajectories.sum(1)
        found.append(np.corrcoef(paths[:, :24].sum(1), paths[:, 24:].sum(1))[0, 1])
    assert found[0] < 0.25 < 0.45 < found[1]


def test_spread_follows_the_age_of_the_run_and_not_the_lead(today):
    (forecaster, ahead), widths = today(), []
    origin, weather = ahead.day.start, FLEET.weather(TODAY)
    for age_days in 0, 6:
        run = replace(weather, issued=origin - 6 * HOUR - age_days * DAY)
        quantiles = forecaster.update(origin, [run]).quantiles[:, :24]
        widths.append((quantiles[..., 94] - quantiles[..., 4]).sum())
    assert widths[1] > 1.2 * widths[0]


def test_an_old_run_is_learned_to_be_worse():
    days, ahead = 110, 4
    quantiles, _ = horizon.one_model(Fleet(3), days, ahead, scenarios=1)
    power, high = (each[50 + ahead :] for each in horizon.measured(Fleet(3), days + ahead))
    low, top = np.moveaxis(quantiles[50:, ahead][..., [9, 89]], -1, 0)
    assert ((low <= power) & (power <= top))[high].mean() == pytest.approx(0.8, abs=0.06)


def test_an_update_refuses_what_cannot_be_right(today):
    forecaster, ahead = today()
    update_at(forecaster, TODAY, 11, ahead.quantiles[..., 49])
    with pytest.raises(InputError, match="not known by then"):
        forecaster.update(ahead.day.start + 10 * HOUR, [])
    with pytest.raises(InputError, match="time zone"):
        forecaster.update(dt.datetime(2030, 1, 1), [])
    with pytest.raises(ConfigError, match="every or horizon_days"):
        Forecaster(FLEET.config).update(ahead.day.start, [])
