import datetime as dt

import duckdb
import numpy as np
import pytest

from pvstream.base.errors import PvstreamError
from pvstream.config import Config, Site, load_config
from pvstream.inputs import read_history
from pvstream.inputs.datasets.clouds import Clouds
from pvstream.inputs.datasets.simulator import Fleet

JUNE = dt.date(2024, 6, 10)
DAY = dt.timedelta(days=1)


def on_equator(*longitudes):
    return [Site(name=str(x), latitude=0, longitude=x, capacity=1, tilt=0) for x in longitudes]


def test_a_day_depends_on_the_seed_and_not_on_what_was_asked_before():
    wandering = Fleet(3, seed=5)
    wandering.observations(JUNE + 400 * DAY)
    wandering.observations(JUNE).power[:] = -1
    power = wandering.observations(JUNE).power
    np.testing.assert_array_equal(power, Fleet(3, seed=5).observations(JUNE).power)
    assert not np.allclose(power, Fleet(3, seed=6).observations(JUNE).power)


def test_errors_have_the_stated_correlation():
    sites = on_equator(0, 0.2, 1.08, 10)
    rng = np.random.default_rng(0)
    clouds, day = Clouds(sites, rng), Config().day.on(JUNE)
    errors = np.array([clouds.error(day, rng) for _ in range(1500)])
    for lag in (0, 3):
        seen = np.einsum("dit,djt->ij", errors[..., lag:], errors[..., : 24 - lag])
        stated = Fleet(sites).error_correlation(lag)
        np.testing.assert_allclose(seen / (1500 * (24 - lag)), stated, atol=0.05)
    # 1.08° on the equator is 120 km.
    assert Fleet(sites).error_correlation()[0, 2] == pytest.approx(0.9 / np.e, abs=0.002)


def test_the_forecast_has_skill_and_its_errors_are_shared_by_neighbours():
    fleet = Fleet(on_equator(0, 0.1, 10))
    dates = [JUNE + number * DAY for number in range(300)]
    noons = [
        (fleet.weather(d).values["ghi"][:, 11], fleet.observations(d).power[:, 11]) for d in dates
    ]
    ghi, power = np.transpose(noons, (1, 2, 0))
    assert 0.7 < np.corrcoef(ghi[0], power[0])[0, 1] < 0.95
    errors = [y - np.polyval(np.polyfit(x, y, 1), x) for x, y in zip(ghi, power, strict=True)]
    _, near, far = np.corrcoef(errors)[0]
    assert near > 0.65 and abs(far) < 0.2


@pytest.mark.parametrize("latitude", [80, -80])
def test_polar_day_and_night_follow_the_hemisphere(latitude):
    fleet = Fleet(2, latitude=latitude)
    summer, winter = (JUNE, JUNE + 183 * DAY)[:: np.sign(latitude)]
    assert (fleet.observations(summer).power > 0).all()
    assert not fleet.observations(winter).power.any()


def test_an_inverter_limits_power():
    site = Site(name="a", latitude=0, longitude=0, capacity=10, ac_limit=1)
    assert Fleet([site]).observations(JUNE).power.max() == 1


@pytest.mark.parametrize("name", ["history.csv", "history.parquet"])
def test_files_read_back_across_a_clock_change(tmp_path, name):
    site = Site(name='<b>"Å", \\ 🌞</b>', latitude=52, longitude=13, capacity=5)
    fleet = Fleet([site, *on_equator(1)], step="15min", timezone="Europe/Berlin")
    short_day = dt.date(2024, 3, 31)
    fleet.write(tmp_path / name, short_day - DAY, short_day + DAY)
    (tmp_path / "pvstream.toml").write_text(fleet.config_toml(), encoding="utf-8")
    assert load_config(tmp_path / "pvstream.toml") == fleet.config
    with duckdb.connect() as database:
        query = "select count(*) from query_table(?)"
        rows = database.execute(query, [str(tmp_path / name)]).fetchone()
    assert rows == (2 * (96 + 92 + 96),)
    read = read_history([tmp_path / name], fleet.config).observations(short_day)
    np.testing.assert_allclose(read.power, fleet.observations(short_day).power, rtol=1e-6)


def test_what_cannot_be_simulated_is_refused(tmp_path):
    with pytest.raises(PvstreamError, match="at least one site"):
        Fleet(0)
    with pytest.raises(PvstreamError, match=r"\.parquet or \.csv"):
        Fleet(1).write(tmp_path / "history.txt", JUNE, JUNE)
    with pytest.raises(PvstreamError, match="before the first"):
        Fleet(1).write(tmp_path / "history.csv", JUNE, JUNE - DAY)
