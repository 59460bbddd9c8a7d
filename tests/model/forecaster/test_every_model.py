"""The checks that every choice of marginals and copula passes."""

import numpy as np
import pytest

from pvstream import Forecaster, load_forecaster, save_forecaster
from pvstream.config.load import override

DAYS = 10
MODELS = [
    {"marginals": "network"},
    {"marginals": "linear"},
    {"copula": "empirical-covariance"},
    {"copula": "student-t"},
    {"copula": "ranks"},
    {"copula": "independent"},
]


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: next(iter(model.values())))
def model(request):
    return request.param


@pytest.fixture(scope="module")
def plain(run, model):
    return run(**model).days(DAYS)


def test_quantiles_rise_and_night_is_zero(plain):
    lit = np.array([outcome.sun.lit for outcome in plain.outcomes])
    quantiles, trajectories = plain.quantiles(), plain.trajectories().transpose(0, 2, 3, 1)
    assert quantiles.shape == (DAYS, 3, 24, 99)
    assert (np.diff(quantiles) >= 0).all()
    for power in (quantiles, trajectories):
        assert (power >= 0).all()
        assert not power[~lit].any()
        assert power[:, :, 11].any(-1).all()


def test_measurements_from_a_day_on_change_no_forecast_up_to_that_day(run, model, plain):
    changed = run(**model).days(DAYS, power=lambda day, power: power * (0.6 if day >= 6 else 1))
    np.testing.assert_array_equal(changed.trajectories()[:7], plain.trajectories()[:7])
    np.testing.assert_array_equal(changed.quantiles()[:7], plain.quantiles()[:7])
    np.testing.assert_array_equal(changed.forecasts[6].envelope, plain.forecasts[6].envelope)
    assert (changed.quantiles()[7] != plain.quantiles()[7]).any()


def test_weather_after_a_day_changes_no_forecast_up_to_that_day(run, model, plain):
    def dimmed(day, values):
        return {name: array * (0.5 if day > 6 else 1) for name, array in values.items()}

    changed = run(**model).days(DAYS, weather=dimmed)
    np.testing.assert_array_equal(changed.trajectories()[:7], plain.trajectories()[:7])
    assert (changed.quantiles()[7] != plain.quantiles()[7]).any()


def test_going_on_from_a_state_changes_nothing(run, model, plain, tmp_path):
    paused = run(**model)
    for days in (0, 1, 5, 4):
        paused.days(days)
        save_forecaster(paused.forecaster, tmp_path / "saved")
        paused.forecaster = load_forecaster(paused.config, tmp_path / "saved")
    np.testing.assert_array_equal(paused.trajectories(), plain.trajectories())
    assert paused.forecaster.scores.rolling(7) == plain.forecaster.scores.rolling(7)


def test_another_seed_draws_other_trajectories(run, model, plain):
    other = run(**model)
    other.forecaster = Forecaster(override(other.config, output={"seed": 1}))
    assert (other.days(1).trajectories()[0] != plain.trajectories()[0]).any()
