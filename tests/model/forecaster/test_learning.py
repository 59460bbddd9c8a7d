import datetime as dt

import numpy as np
import pytest

from pvstream import ConfigError, Forecaster, InputError, Observations, Weather
from pvstream.config import Config
from pvstream.model.forecaster import issued

DAY = dt.timedelta(1)


def trained(forecaster):
    """A copy that has trained on all it can, as it does before a forecast."""
    copy = Forecaster.from_state(forecaster.config, forecaster.get_state())
    copy.forecast(Weather(copy.last_issued + DAY))
    return copy


def remembered(forecaster):
    return trained(forecaster).get_state()["regressor"]["memory"]["rows"]


@pytest.fixture
def waiting(run):
    """A run with one more day issued, and that day's measurements."""
    started = run().days(3)
    date = started.first + 3 * DAY
    started.issued = started.forecaster.forecast(started.fleet.weather(date))
    return started, started.fleet.observations(date)


def test_day_one_is_usable_from_physics_alone(run):
    outcomes = [run(first=dt.date(2024, month, 1)).days(1).outcomes[0] for month in range(1, 13)]
    inside = np.concatenate(
        [np.abs(each.normal_scores[each.sun.high]) < 1.645 for each in outcomes]
    )
    assert 0.7 < inside.mean() < 0.99
    assert np.mean([each.scores.of_fleet()["pinball"] for each in outcomes]) < 0.02


@pytest.mark.parametrize("marginals", ["network", "linear"])
def test_shading_that_physics_does_not_know_is_learned(run, marginals):
    def shaded(day, power):
        return power * np.where(np.arange(24) < 10, 0.2, 1)

    learned = run(marginals=marginals).days(50, power=shaded)
    medians = learned.quantiles()[-10:, :, 8:10, 49].sum()
    measured = sum(outcome.power[:, 8:10].sum() for outcome in learned.outcomes[-10:])
    assert medians == pytest.approx(measured, rel=0.25)
    assert learned.forecaster.scores.rolling(30)["fleet"]["skill"] > 0.15


def test_a_repeat_or_a_correction_teaches_nothing_but_is_scored(waiting):
    started, measured = waiting
    first = started.forecaster.learn(measured)
    rows, (_, correlation) = (
        remembered(started.forecaster),
        trained(started.forecaster).correlation(),
    )
    started.forecaster.learn(measured)
    corrected = started.forecaster.learn(Observations(measured.day, measured.power / 2))
    np.testing.assert_array_equal(remembered(started.forecaster), rows)
    np.testing.assert_array_equal(trained(started.forecaster).correlation()[1], correlation)
    assert corrected.scores.of_fleet()["pinball"] != first.scores.of_fleet()["pinball"]
    assert started.forecaster.scores.get(measured.day).of_fleet() == corrected.scores.of_fleet()


def test_a_day_in_pieces_is_learned_once_in_all(waiting):
    started, measured = waiting
    whole = Forecaster.from_state(started.config, started.forecaster.get_state())
    whole.learn(measured)
    morning = np.where(np.arange(24) < 11, measured.power, np.nan)
    started.forecaster.learn(Observations(measured.day, morning))
    started.forecaster.learn(measured)
    targets = [np.sort(remembered(each)[:, 0]) for each in (started.forecaster, whole)]
    np.testing.assert_array_equal(*targets)
    np.testing.assert_allclose(
        *(trained(each).correlation()[1] for each in (started.forecaster, whole))
    )


def test_late_measurements_meet_the_forecast_as_it_was_issued(waiting):
    started, measured = waiting
    for later in (measured.day + DAY, measured.day + 2 * DAY):
        started.forecaster.forecast(started.fleet.weather(later))
        started.forecaster.learn(started.fleet.observations(later))
    outcome = started.forecaster.learn(measured)
    np.testing.assert_array_equal(outcome.forecast.quantiles, started.issued.quantiles)
    np.testing.assert_array_equal(outcome.forecast.trajectories, started.issued.trajectories)


def test_a_revision_replaces_the_forecast_until_the_day_is_learned(waiting):
    started, measured = waiting
    revised = started.forecaster.forecast(Weather(measured.day))
    assert (started.issued.revision, revised.revision) == (0, 1)
    assert started.forecaster.learn(measured).forecast.fallback_sites == started.config.site_names
    with pytest.raises(InputError, match="not known before that day"):
        started.forecaster.forecast(Weather(measured.day))


def test_old_days_close(run):
    started = run(late_days=3).days(8)
    assert started.forecaster.open_days == tuple(started.first + n * DAY for n in range(4, 8))
    assert started.forecaster.learn(started.fleet.observations(started.first)) is None


def test_forecasts_wait_two_months_for_a_silent_feed(run):
    silent = run().days(70, power=lambda day, power: power * np.nan)
    assert len(silent.forecaster.open_days) == 63
    assert silent.forecaster.last_learned is None


def test_scored_trajectories_give_way_in_a_large_fleet_and_their_scores_stay(run, monkeypatch):
    monkeypatch.setattr(issued, "_SCORED_TRAJECTORY_BYTES", 0)
    started = run().days(3)
    again = started.forecaster.learn(started.fleet.observations(started.first))
    assert len(again.forecast.trajectories) == 0
    assert again.scores.of_fleet()["energy"] == started.outcomes[0].scores.of_fleet()["energy"]


def test_arrays_of_the_wrong_shape_and_a_config_without_sites_are_refused(run):
    started = run()
    with pytest.raises(InputError, match=r"ghi for 2024-05-01 has shape \(24,\).*3 sites"):
        started.forecaster.forecast(Weather(started.first, {"ghi": np.ones(24)}))
    with pytest.raises(ConfigError, match="no sites"):
        Forecaster(Config())


def test_a_moment_for_a_day_and_weather_of_unknown_names_are_refused(run):
    started = run()
    with pytest.raises(InputError, match=r"datetime\.date"):
        started.forecaster.forecast(Weather(dt.datetime(2024, 5, 1)))
    with pytest.raises(InputError, match="it has 'GHI'"):
        started.forecaster.forecast(Weather(started.first, {"GHI": np.ones((3, 24))}))


def test_one_forecast_for_a_wrong_year_does_not_stop_learning(run):
    started = run().days(1)
    started.forecaster.forecast(Weather(dt.date(2042, 5, 2)))
    assert started.days(1).forecaster.last_learned == started.first + DAY


def test_changing_a_forecasts_arrays_leaves_the_forecaster_alone(waiting):
    started, measured = waiting
    untouched = Forecaster.from_state(started.config, started.forecaster.get_state())
    for name in ("capacities", "trajectories", "quantiles", "envelope", "weights"):
        getattr(started.issued, name)[...] *= 1000
    scores = [each.learn(measured).scores.of_fleet() for each in (started.forecaster, untouched)]
    np.testing.assert_equal(*scores)


def test_a_day_told_hour_by_hour_teaches_what_it_does_whole(run):
    whole, hourly = run(), run()
    for number in range(6):
        date = whole.first + number * DAY
        power = whole.fleet.observations(date).power
        # Until output resumes, these zeros could be a hill's shadow.
        power[0, :13] *= number != 3
        forecasts = [
            each.forecaster.forecast(whole.fleet.weather(date)) for each in (whole, hourly)
        ]
        np.testing.assert_array_equal(forecasts[0].trajectories, forecasts[1].trajectories)
        whole.forecaster.learn(Observations(date, power))
        for hour in range(24):
            so_far = np.where(np.arange(24) <= hour, power, np.nan)
            hourly.forecaster.learn(Observations(date, so_far))
    assert hourly.forecaster.get_state()["regressor"]["rounds"] == 5


def test_a_morning_informs_the_next_forecast_but_is_not_trained_on(run):
    started = run().days(20)
    today, forecaster = started.first + 20 * DAY, started.forecaster
    forecaster.forecast(started.fleet.weather(today))
    blind = Forecaster.from_state(started.config, forecaster.get_state())
    halved = started.fleet.observations(today).power / 2
    forecaster.learn(Observations(today, np.where(np.arange(24) < 11, halved, np.nan)))
    tomorrow = started.fleet.weather(today + DAY)
    informed, uninformed = (each.forecast(tomorrow).quantiles for each in (forecaster, blind))
    assert informed.sum() < uninformed.sum()
    np.testing.assert_array_equal(remembered(forecaster), remembered(blind))


def test_a_site_that_reports_late_adds_no_rounds_of_training(run):
    started = run()
    for number in range(6):
        date = started.first + number * DAY
        started.forecaster.forecast(started.fleet.weather(date))
        power = started.fleet.observations(date).power
        started.forecaster.learn(Observations(date, power * [[1], [1], [np.nan]]))
        started.forecaster.learn(started.fleet.observations(date - DAY))
    assert started.forecaster.get_state()["regressor"]["rounds"] == 5
