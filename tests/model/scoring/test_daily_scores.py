"""One day's scores, against scoringrules and plain loops."""

import dataclasses
import datetime as dt

import numpy as np
import pytest
import scoringrules as sr

from pvstream import scores
from pvstream.base.blocks import Blocks
from pvstream.base.records import LEVELS
from pvstream.model.features.flags import Flag
from pvstream.model.scoring.daily import event_windows, score_day
from pvstream.model.scoring.day_scores import JOINT_NAMES
from pvstream.model.scoring.events import EVENTS, event_size
from pvstream.model.scoring.joint import site_scores
from pvstream.model.scoring.univariate import central_band

DATE = dt.date(2021, 3, 1)
PLAIN = {"backend": "numpy"}


def expected_scores(given, sites):
    forecast = given["forecast"]
    capacity = forecast.capacities[sites, None]
    known = np.isfinite(given["power"][sites])
    seen = (given["power"][sites] / capacity)[known]
    quantiles = (forecast.quantiles[sites] / capacity[..., None])[known]
    paths = (forecast.trajectories[:, sites] / capacity)[:, known]
    pinball = sr.quantile_score(seen[:, None], quantiles, LEVELS, **PLAIN).mean()
    miss = (seen[:, None] - quantiles)[given["sun"].high[sites][known]]
    low, high = np.quantile(forecast.trajectories[:, sites][:, known].sum(1), [0.05, 0.95])
    return {
        "pinball": pinball,
        "crps": sr.crps_quantile(seen, quantiles, LEVELS, **PLAIN).mean(),
        "reliability": max(*((miss < 0).mean(0) - LEVELS), *(LEVELS - (miss <= 0).mean(0))),
        "skill": 1
        - pinball / sr.quantile_score(seen[:, None], 1.5 * quantiles, LEVELS, **PLAIN).mean(),
        "energy": sr.es_ensemble(seen, paths, **PLAIN),
        "variogram": sr.vs_ensemble(seen, paths, **PLAIN),
        "total_cover90": float(low <= np.nansum(given["power"][sites]) <= high),
    }


@pytest.mark.parametrize(
    ("day", "date"),
    [({}, DATE), ({"step": "30min", "timezone": "Europe/Berlin"}, dt.date(2021, 10, 31))],
)
@pytest.mark.parametrize("brightness", [1.0, 0.3])
def test_fleet_and_sites_match_scoringrules(made_up, day, date, brightness):
    given = made_up(**day).arguments(date)
    given["power"] *= brightness
    given["power"][1, 14:17] = np.nan
    result = score_day(**given)
    for name, value in expected_scores(given, [0, 1, 2]).items():
        assert result.of_fleet()[name] == pytest.approx(value, rel=1e-5, abs=1e-7), name
    for name, value in expected_scores(given, [1]).items():
        assert result.of_sites()[name][1] == pytest.approx(value, rel=1e-5, abs=1e-7), name


def test_brier_scores_are_those_of_shares_of_capacity(made_up):
    given = made_up().arguments(DATE)
    given["power"][2, 11] = np.nan
    forecast, result = given["forecast"], score_day(**given)
    arrays = given["power"], forecast.trajectories, forecast.envelope
    shares = [array / forecast.capacities[:, None] for array in arrays]
    for event in EVENTS:
        expected = scores.brier_score(*shares, forecast.day.local_hours, event=event)
        assert result.of_sites()[f"brier_{event}"] == pytest.approx(expected, nan_ok=True)
        assert result.of_fleet()[f"brier_{event}"] == pytest.approx(expected[:2].mean())


@pytest.mark.parametrize(
    ("longitude", "timezone", "steps"),
    [
        (149.0, "Australia/Brisbane", [9, 10, 11, 12, 13]),
        (-8.5, "Europe/Madrid", [9, 10, 11, 12, 13]),
        # 11:00 solar time is 01:00 UTC, and the hour before the day is cut off.
        (149.0, "UTC", [0, 1, 2, 3]),
        (-120.0, "UTC", [17, 18, 19, 20, 21]),
    ],
)
@pytest.mark.parametrize("month", [2, 7, 11])
def test_windows_follow_the_clock_unless_it_is_foreign(made_up, longitude, timezone, steps, month):
    given = made_up(longitude=longitude, timezone=timezone).arguments(dt.date(2021, month, 5))
    windows = event_windows(given["forecast"].day, given["sun"], given["events"])
    assert np.flatnonzero(windows["gradient"][0]).tolist() == steps


def test_each_site_may_have_its_own_window():
    power = np.array([[0.5, 0.75, np.nan], [np.nan, 1.0, 0.25]])
    inside = np.array([[1, 1, 0], [0, 1, 1]], bool)
    sizes = [event_size(event, power, np.ones(3), inside).tolist() for event in EVENTS]
    assert sizes == [[0.5, 0.75], [0.25, 0.0], [0.25, 0.75]]


def test_skill_compares_only_steps_that_have_a_climatology(made_up):
    given = made_up().arguments(DATE)
    given["climatology"] = given["forecast"].quantiles.copy()
    given["climatology"][0], given["climatology"][1, :12] = np.nan, np.nan
    result = score_day(**given)
    assert result.of_sites()["skill"] == pytest.approx([np.nan, 0, 0], nan_ok=True)
    assert result.of_fleet()["skill"] == 0


def test_a_site_measured_only_at_night_gets_no_joint_scores(made_up):
    given = made_up().arguments(DATE)
    lit = given["sun"].lit[0]
    given["power"][0, lit], given["flags"][0, lit] = np.nan, Flag.OUTAGE
    by_site = score_day(**given).of_sites()
    for name in ("reliability", *JOINT_NAMES):
        assert np.isnan(by_site[name]).tolist() == [True, False, False]


def test_a_day_with_nothing_measured_has_no_scores(made_up):
    given = made_up().arguments(DATE)
    given["power"][:] = np.nan
    assert np.isnan(list(score_day(**given).of_fleet().values())).all()


def test_joint_scores_outlive_the_trajectories(made_up):
    given = made_up().arguments(DATE)
    first = score_day(**given)
    forecast = given["forecast"]
    given["forecast"] = dataclasses.replace(forecast, trajectories=forecast.trajectories[:0])
    given["power"] /= 2
    before, after = first.of_fleet(), score_day(**given, previous=first).of_fleet()
    assert all(after[name] == before[name] for name in JOINT_NAMES)
    assert after["pinball"] != before["pinball"]
    assert np.isnan(score_day(**given).of_fleet()["energy"])


def test_the_band_of_totals_follows_numpy_and_the_weights():
    values = np.random.default_rng(0).random(37)
    band = central_band(values, np.full(37, 1 / 37), 0.9)
    assert band == pytest.approx(np.quantile(values, [0.05, 0.95]))
    weights = np.where(values < 0.5, 1.0, 1e-6)
    assert central_band(values, weights / weights.sum(), 0.9)[1] < 0.5 < band[1]


def test_a_large_fleets_joint_scores_add_up_from_its_blocks(made_up, monkeypatch):
    days = made_up(map(str, range(120)))
    given = days.arguments(DATE)
    given["power"][7, 10:13] = np.nan
    exact = score_day(**given).of_fleet()
    monkeypatch.setattr("pvstream.base.blocks.MOST_SITES", 50)
    monkeypatch.setattr("pvstream.model.scoring.joint.MOST_VALUES", 2000)
    found = score_day(**given, blocks=Blocks(days.config)).of_fleet()
    estimate, variogram = found.pop("variogram"), exact.pop("variogram")
    assert estimate != variogram
    assert estimate == pytest.approx(variogram, rel=0.08)
    assert found == pytest.approx(exact, rel=1e-5, nan_ok=True)


def test_the_lags_of_successive_days_add_up_to_a_sites_variogram_score(made_up):
    given = made_up(step="15min").arguments(DATE)
    forecast = given["forecast"]
    scored = given["power"], forecast.trajectories, forecast.capacities, forecast.weights
    exact, *estimates = (site_scores(*scored, turn)[:, 1] for turn in (None, *range(12)))
    assert (estimates[0] != exact).all()
    np.testing.assert_allclose(estimates, np.tile(exact, (12, 1)), rtol=0.1)
    np.testing.assert_allclose(np.mean(estimates, axis=0), exact, rtol=1e-5)
