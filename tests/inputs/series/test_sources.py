"""Weather from several sources, each with its own runs, settings and latency."""

import datetime as dt

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pvstream import ConfigError, Forecaster
from pvstream.inputs import History, read_history, write_batch
from tests.inputs.power_files import DAY, series


def at(hour):
    return dt.datetime(2024, 6, 12, hour, tzinfo=dt.UTC)


def runs(*rows):
    lines = (f"{s},{at(h)},{DAY} {hour}:00,{v}" for s, h, v in rows for hour in range(24))
    return "\n".join(["source,issued,time,ghi", *lines])


def at_noon(weather):
    return {name: values[0, 12] for name, values in weather.values.items()}


RUNS = runs(("icon", 0, 1), ("icon", 6, 2), ("gfs", 0, 3), ("GFS", 5, 4))
SLOW = {"latency": "1h", "sources": {"gfs": {"latency": "5h"}}}


def test_each_source_has_its_own_runs_and_latency(load):
    history = load(RUNS, weather=SLOW)
    assert at_noon(history.weather(DAY, at(8))) == {"ghi@gfs": 4, "ghi@icon": 2}
    weather = history.weather(DAY, at(8), latency=True)
    assert at_noon(weather) == {"ghi@gfs": 3, "ghi@icon": 2}
    assert (weather.run_times_s == at(6).timestamp()).all()
    assert not history.is_late(weather, at(8), latency=True)
    assert history.runs(DAY) == [at(0), at(5), at(6)]
    assert history.runs(DAY, latency=True) == [at(1), at(5), at(7), at(10)]
    assert history.newest_runs() == {"gfs": at(5), "icon": at(6)}


def test_a_late_run_stands_in_only_where_no_source_was_in_time(load):
    history = load(RUNS, weather=SLOW)
    weather = history.weather(DAY, at(2), latency=True)
    assert at_noon(weather) == {"ghi@icon": 1}
    assert history.is_complete(weather).all()
    assert history.is_late(history.weather(DAY, at(0), latency=True), at(0), latency=True)
    assert not history.weather(DAY, at(0), hindsight=False, latency=True).values


def test_a_source_has_its_own_files_and_keys(write, configure):
    own = {"files": "Vendor_*.csv", "columns": {"ghi": "sw"}, "units": {"ghi": "kW/m2"}}
    config = configure(weather={"label": "end", "sources": {"acme": own}})
    paths = [write(series([0.5] * 3, "2024-06-13 13:00", name="sw"), "vendor_1.csv")]
    paths += [write(series([70] * 3, "2024-06-13 13:00", name="ghi"))]
    history = read_history(paths, config)
    assert at_noon(history.weather(DAY)) == {"ghi": 70, "ghi@acme": 500}
    assert history.newest_runs() == {"": None, "acme": None}
    with pytest.raises(ConfigError, match="source 'acme': 'K' is not a unit of ghi"):
        configure(weather={"sources": {"acme": {"units": {"ghi": "K"}}}})


def test_keys_apply_to_a_sources_rows_in_a_shared_file(load):
    history = load(RUNS, weather={"sources": {"gfs": {"units": {"ghi": "kW/m2"}}}})
    assert at_noon(history.weather(DAY)) == {"ghi@gfs": 4000, "ghi@icon": 2}


def test_a_source_in_another_letter_case_is_the_same(load):
    history = load(runs(("icon", 0, 1), ("icon", 3, 2), ("ICON", 6, 3)))
    assert at_noon(history.weather(DAY)) == {"ghi@icon": 3}


def test_sources_pass_through_batch_files_and_the_state(load, tmp_path):
    history = load(RUNS, weather=SLOW)
    write_batch(history.pieces(DAY)[0], tmp_path / "batch.arrow")
    restored = History(history.config)
    restored.set_state(history.get_state())
    for other in (restored, read_history([tmp_path / "batch.arrow"], history.config)):
        assert at_noon(other.weather(DAY)) == {"ghi@gfs": 4, "ghi@icon": 2}
        assert other.newest_runs() == history.newest_runs()


def test_cloud_cover_alone_is_enough_for_a_forecast(load):
    medians = []
    for cover in (5, 100):
        history = load(series([cover] * 24, DAY, name="cloud_cover"))
        weather = history.weather(DAY)
        forecast = Forecaster(history.config).forecast(weather)
        assert history.is_complete(weather).all()
        assert not forecast.fallback_sites
        medians.append(forecast.quantiles[0, 11, 49])
    assert_allclose(medians[1] / medians[0], 0.25, atol=0.1)
    weather.values["ghi"] = np.where(np.arange(24) == 11, 500, np.nan)[None]
    assert not history.is_complete(weather).any()
    assert Forecaster(history.config).forecast(weather).fallback_sites


@pytest.mark.parametrize(("age_hours", "is_kept"), [(48, True), (49, False)])
def test_a_source_left_with_an_old_run_gives_way_to_a_fresh_one(load, age_hours, is_kept):
    old = at(0) - dt.timedelta(hours=age_hours)
    history = load(runs(("icon", 0, 1), ("gfs", 1, 3)).replace(str(at(1)), str(old)))
    assert at_noon(history.weather(DAY)) == {"ghi@icon": 1} | ({"ghi@gfs": 3} if is_kept else {})
