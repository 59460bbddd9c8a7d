"""Radiation that is summed or averaged in buckets, and counters that sleep."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pvstream.solar.sun import Geometry
from tests.inputs.power_files import DAY, power, series

TOTALS = {"accumulated": ["ghi"], "units": {"ghi": "Wh/m2"}}


def runs(configure, longitude, bucket_h, *, as_mean=False, has_runs=True):
    """Hourly radiation, and the file of one run that gives it in buckets."""
    config = configure(longitude=longitude)
    ghi = Geometry(config.sites).sun(config.day.on(DAY)).clear_ghi[0]
    ghi = ghi * np.random.default_rng(longitude % 360).uniform(0.5, 1, 24)
    totals = ghi.reshape(-1, bucket_h).cumsum(1) / (np.arange(1, bucket_h + 1) if as_mean else 1)
    table = pd.DataFrame({"time": pd.date_range(f"{DAY} 01:00", periods=24, freq="1h")})
    table = table.assign(ghi=totals.ravel().round(3), issued=f"{DAY} 00:00" if has_runs else "")
    return ghi, table.to_csv(index=False)


@pytest.mark.parametrize("longitude", [-120, -70, 0, 40, 100, 150])
@pytest.mark.parametrize(("bucket_h", "has_runs"), [(3, True), (6, True), (6, False), (24, True)])
def test_buckets_are_found(load, configure, caplog, longitude, bucket_h, has_runs):
    ghi, text = runs(configure, longitude, bucket_h, has_runs=has_runs)
    values = load(text, longitude=longitude, weather=TOTALS).weather(DAY).values
    assert_allclose(values["ghi"][0], ghi, atol=0.01)
    assert (f'bucket = "{bucket_h}h"' in caplog.text) == (bucket_h < 24)


def test_one_bad_total_makes_no_buckets(load, configure, caplog):
    ghi, text = runs(configure, 0, 24)
    lines = text.splitlines()
    lines[13] = f"{DAY} 13:00:00,0,{DAY} 00:00"
    values = load("\n".join(lines), weather=TOTALS).weather(DAY).values["ghi"][0]
    assert_allclose(values[14:], ghi[14:], atol=0.01)
    assert values.sum() == pytest.approx(ghi.sum())
    assert "falls and leaps back" in caplog.text


@pytest.mark.parametrize("bucket_h", [3, 6, 24])
def test_running_means_are_suggested_and_worked_back(load, configure, caplog, bucket_h):
    ghi, text = runs(configure, 62, bucket_h, as_mean=True)
    load(text)
    assert f'running_mean = ["ghi"] and bucket = "{bucket_h}h"' in caplog.text
    history = load(text, weather={"running_mean": ["ghi"], "bucket": f"{bucket_h}h"})
    assert_allclose(history.weather(DAY).values["ghi"][0], ghi, atol=0.05)


def lifetime(configure, start, awake_h):
    """A counter every 10 minutes for two days that reads 0 outside some hours, and its power."""
    config = configure(day={"step": "10min"})
    days = [config.day.on(DAY + dt.timedelta(ahead)) for ahead in (0, 1)]
    watts = np.concatenate([Geometry(config.sites).sun(day).clear_ghi[0] for day in days])
    hour = np.arange(289) / 6 % 24
    readings = start + np.append(0, watts.cumsum()) / 1200
    return readings * ((hour >= awake_h[0]) & (hour <= awake_h[1])), watts.reshape(2, 24, 6).mean(
        2
    ) / 200


@pytest.mark.parametrize("start", [12, 40_000])
def test_a_counter_that_reads_zero_at_night(load, configure, start):
    readings, expected = lifetime(configure, start, (3.1, 19.6))
    history = load(series(readings, DAY, "10min"), observations={"counter": True})
    assert_allclose([power(history, DAY + dt.timedelta(d)) for d in (0, 1)], expected, atol=1e-3)


def test_a_counter_that_wakes_at_noon_has_no_morning(load, configure):
    readings, expected = lifetime(configure, 900, (12, 19.6))
    values = power(load(series(readings, DAY, "10min"), observations={"counter": True}))
    assert np.isnan(values[5:12]).all()
    assert_allclose(values[12:], expected[0, 12:], atol=1e-3)


@pytest.mark.parametrize("starts", [(9000, 300), (300, 9000)])
def test_no_leap_of_two_summed_counters_is_energy(load, configure, starts):
    (one, expected), (other, _) = map(lifetime, [configure] * 2, starts, [(3.1, 19.9), (3.4, 19.4)])
    values = power(load(series(one + other, DAY, "10min"), observations={"counter": True}))
    known = np.isfinite(values)
    assert known.sum() >= 22
    assert_allclose(values[known], 2 * expected[0, known], atol=0.01)
