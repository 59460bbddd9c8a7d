"""Laying samples on a day's steps: labels, other steps, counters and weather runs."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from pvstream.config.load import parse_config
from pvstream.inputs import read_history
from pvstream.solar.sun import Geometry
from tests.inputs.power_files import DAY, power, series


@pytest.mark.parametrize(
    ("label", "expected"),
    [("start", [nan, 2, 4, 8]), ("end", [2, 4, 8, nan]), ("instant", [nan, 3, 6, nan])],
)
def test_labels(load, label, expected):
    assert_array_equal(
        power(load(series([2, 4, 8]), observations={"label": label}))[9:13], expected
    )


@given(values=st.lists(st.one_of(*[st.floats(0, 9)] * 9, st.just(nan)), min_size=12, max_size=40))
def test_finer_steps_match_pandas_and_a_partly_covered_step_is_missing(
    configure, tmp_path_factory, values
):
    path = tmp_path_factory.getbasetemp() / "fine.csv"
    path.write_text(series(values, step="10min"))
    hours = pd.read_csv(path, index_col=0, parse_dates=True)["power"].resample("1h")
    expected = hours.mean().where(hours.count() == 6)
    assert_allclose(
        power(read_history([path], configure()))[10 : 10 + len(expected)], expected, atol=1e-12
    )


def test_a_loggers_uneven_clock_leaves_no_holes(load):
    stamps = ["10:00:03", "10:14:58", "10:30:01", "10:45:04", "10:59:57", "11:15:02"]
    text = "time,power\n" + "".join(f"2024-06-13 {stamp},3\n" for stamp in stamps)
    assert_allclose(power(load(text, day={"step": "15min"}))[39:47], [nan, *[3] * 6, nan])


def test_the_step_may_change_within_a_file(load):
    text = series([1] * 6) + series([2] * 8, "2024-06-13 16:00", "15min").removeprefix("time,power")
    assert_allclose(power(load(text, observations={"unit": "kWh"}))[14:18], [1, 1, 8, 8])


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", "Etc/GMT+11"])
def test_coarse_radiation_follows_the_clear_sky_and_keeps_its_energy(load, configure, zone):
    config = configure(day={"step": "15min"})
    clear = Geometry(config.sites).sun(config.day.on(DAY)).clear_ghi[0]
    index = np.array([0.2, 0.3, 1.0, 0.5, 0.9, 0.4, 0.7, 0.6])
    text = series(index * clear.reshape(8, 12).mean(1), "2024-06-13 00:00Z", "3h", "ghi")
    history = load(text, day={"step": "15min", "timezone": zone}, weather={"timezone": "UTC"})
    days = [history.weather(DAY + dt.timedelta(days=ahead)).values for ahead in (-1, 0, 1)]
    ghi = np.concatenate([values["ghi"][0] for values in days if values])
    assert_allclose(ghi[np.isfinite(ghi)], np.repeat(index, 12) * clear, rtol=1e-3, atol=0.05)


def test_coarse_power_keeps_its_energy(load):
    quarters = power(
        load(
            series([1, 2, 4], "2024-06-13 05:00"),
            day={"step": "15min"},
            observations={"interval": "1h"},
        )
    )
    assert_allclose(quarters[20:32].reshape(3, 4).mean(1), [1, 2, 4])
    assert (np.diff(quarters[20:24]) > 0).all()


def test_coarse_instants_of_radiation_follow_the_clear_sky_and_others_a_line(load, configure):
    config = configure(day={"step": "15min"})
    day, geometry = config.day.on(DAY), Geometry(config.sites)
    at_stamps = geometry.sun_over(day.starts_s[::12] - 0.5, 1).clear_ghi[0]
    times = pd.date_range("2024-06-13", periods=8, freq="3h")
    table = pd.DataFrame({"time": times, "ghi": at_stamps / 2, "temp_air": np.arange(8) * 12})
    history = load(table.to_csv(index=False), day={"step": "15min"}, weather={"label": "instant"})
    values = history.weather(DAY).values
    assert_allclose(values["ghi"][0], geometry.sun(day).clear_ghi[0] / 2, atol=1)
    assert_allclose(values["temp_air"][0], np.minimum(np.arange(96) + 0.5, 84))


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        pytest.param([100, 101, 103, 106, 110], [1, 2, 3, 4], id="rising"),
        pytest.param([100, 101, 2, 5, 9], [1, 2, 3, 4], id="reset"),
        pytest.param([100, 101, 0, 0, 110, 111], [1, nan, nan, nan, 1], id="dropout"),
        pytest.param([100, 101, 90, 94], [1, nan, 4], id="set back"),
        pytest.param([100, 101, nan, 106, 110], [1, nan, nan, 4], id="hole"),
        pytest.param([100, 101, nan, 101, 105], [1, 0, 0, 4], id="idle hole"),
    ],
)
def test_counters(load, readings, expected):
    values = power(load(series(readings), observations={"counter": True}))
    assert_allclose(values[9 : 11 + len(expected)], [nan, *expected, nan])


def test_a_counter_bridges_midnight_and_claims_no_other_day(load):
    history = load(series(np.arange(25) * 2, "2024-06-13"), observations={"counter": True})
    assert_allclose(power(history), 2)
    assert history.observations_span == (DAY, DAY)
    assert history.pop_changed() == (set(), {DAY})


def test_the_newest_run_in_time_and_a_later_one_only_where_there_is_none(load):
    runs = {
        "12 00": range(8, 12),
        "12 12": range(8, 10),
        "13 03": range(8, 14),
        "13 06": range(8, 16),
    }
    rows = [
        f"2024-06-{run}:00,2024-06-13 {hour}:00,{number}"
        for number, (run, hours) in enumerate(runs.items())
        for hour in hours
    ]
    history = load("\n".join(["issued,time,ghi", *rows]))
    weather = history.weather(DAY)
    assert_array_equal(weather.values["ghi"][0, 8:16], [1, 1, 0, 0, 2, 2, 3, 3])
    assert weather.issued == dt.datetime(2024, 6, 13, 6, tzinfo=dt.UTC)
    assert (history.weather(DAY, weather.issued).values["ghi"][0, 8:16] == 3).all()


@pytest.mark.parametrize("label", ["start", "instant"])
def test_coarse_power_is_not_shared_out_above_the_inverter_limit(write, label):
    site = {"name": "roof", "latitude": 50, "longitude": 10, "capacity": 10, "ac_limit": 5}
    tables = {"sites": [site], "day": {"step": "15min"}, "observations": {"label": label}}
    means = [0, 1, 4.6, 5, 5, 3, 0.2, 0]
    path = write(series(means, "2024-06-13 00:00", "3h"))
    steps = power(read_history([path], parse_config(tables, "test")))
    assert steps.max() == pytest.approx(5)
    if label == "start":
        assert_allclose(steps.reshape(8, 12).mean(1), means)
