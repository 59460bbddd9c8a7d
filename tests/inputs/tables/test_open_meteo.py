"""Replies of Open-Meteo that were saved as files."""

import datetime as dt
import json

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from pvstream.base.errors import InputError
from pvstream.config.load import parse_config
from pvstream.inputs import History, read_file, read_history
from pvstream.inputs.tables.open_meteo import read_reply

DAY = dt.date(2024, 6, 3)
BERLIN = {"timezone": "Europe/Berlin"}


def reply(ghi=100, latitude=50.0, **changes):
    return {
        "latitude": latitude,
        "longitude": 10.0,
        "utc_offset_seconds": 7200,
        "hourly_units": {
            "shortwave_radiation": "W/m²",
            "wind_speed_10m": "km/h",
            "temperature_2m": "°F",
        },
        "hourly": {
            "time": [f"2024-06-03T{hour}:00" for hour in (12, 13, 14)],
            "shortwave_radiation": [ghi, None, 300],
            "wind_speed_10m": [18, 36, 72],
            "temperature_2m": [50, 50, 50],
            "weather_code": [1, 2, 3],
        },
    } | changes


def assert_is_the_reply(history, site=0, ghi=100):
    values = history.weather(DAY).values
    assert values.keys() == {"ghi", "wind_speed", "temp_air"}
    assert_allclose(values["ghi"][site, 9:13], [ghi, nan, 300, nan])
    assert_allclose(values["wind_speed"][site, 9:13], [nan, 7.5, 15, 20])
    assert_allclose(values["temp_air"][site, 10], 10)


def test_open_meteo_json_ignores_the_settings_for_other_files(load):
    assert_is_the_reply(
        load(json.dumps(reply()), weather={"label": "start", "timezone": "Asia/Tokyo"})
    )


@pytest.mark.parametrize("separator", ",;")
def test_open_meteo_csv_of_two_locations(load, separator):
    lines = ["location_id,latitude,longitude,utc_offset_seconds,timezone"]
    lines += ["0,50.001,10.0,7200,Europe/Berlin", "1,50.001,10.0,7200,Europe/Berlin", ""]
    lines += [
        "location_id,time,shortwave_radiation (W/m²),wind_speed_10m (m/s),temperature_2m (°C)"
    ]
    for number, ghi in enumerate((100, 200)):
        cells = zip((12, 13, 14), (ghi, "NaN", 300), (5, 10, 20), strict=True)
        lines += [f"{number},2024-06-03T{hour}:00,{sun},{wind},10" for hour, sun, wind in cells]
    lines += ["", "location_id,time,temperature_2m_max (°C)", *["0,2024-06-03,30"] * 3]
    history = load("\n".join(lines).replace(",", separator), "a", "b")
    assert_is_the_reply(history)
    assert_is_the_reply(history, site=1, ghi=200)


def test_open_meteo_keeps_one_offset_across_a_change_of_the_clocks(load):
    hourly = {
        "time": [f"2024-10-27T0{hour}:00" for hour in range(3, 7)],
        "shortwave_radiation": [1, 2, 3, 4],
    }
    history = load(json.dumps(reply(hourly=hourly)), day=BERLIN)
    assert_array_equal(history.weather(dt.date(2024, 10, 27)).values["ghi"][0, 2:6], [1, 2, 3, 4])


def test_open_meteo_prefers_quarter_hours(load):
    quarters = {
        "time": [1717405200 + 900 * quarter for quarter in range(1, 5)],
        "shortwave_radiation": [1, 2, 3, 4],
    }
    ghi = load(json.dumps(reply(minutely_15=quarters))).weather(DAY).values["ghi"]
    assert_allclose(ghi[0, 9:12], [2.5, nan, 300])


def test_a_fetched_reply_is_matched_by_position(configure):
    config, issued = configure("a", "b"), dt.datetime(2024, 6, 2, 9, tzinfo=dt.UTC)
    payload = json.dumps([reply(200), reply(100)]).encode()
    history = History(config)
    history.add(read_reply(payload, config.sites[::-1], issued, config))
    assert_is_the_reply(history, site=0, ghi=100)
    assert_is_the_reply(history, site=1, ghi=200)
    assert history.weather(DAY).issued == issued
    with pytest.raises(InputError, match="2 locations for 1 sites"):
        read_reply(payload, config.sites[:1], issued, config)


def test_a_saved_reply_still_serves_when_a_site_was_removed(write, caplog):
    path = write(json.dumps([reply(100, 50.0), reply(200, 53.0)]), "reply.json")
    site = {"name": "north", "latitude": 53.02, "longitude": 10, "capacity": 1}
    assert_is_the_reply(read_history([path], parse_config({"sites": [site]}, "test")), ghi=200)
    assert "locations left out" in caplog.text


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('{"hourly": {"time": [', "not valid JSON"),
        ({"error": True, "reason": "No such variable"}, "No such variable"),
        ({"daily": {}}, "not an Open-Meteo reply"),
        ([], "0 locations"),
        (reply(hourly=[1]), "shape"),
        (reply(hourly={"time": [1717405200], "shortwave_radiation": [1, 2]}), "shape"),
        (reply(hourly={"shortwave_radiation": [1]}), "needs 'time'"),
        (reply(hourly={"time": [1717405200], "visibility": [1]}), "ask for shortwave_radiation"),
        (reply(ghi="bright"), "row 1, column 'shortwave_radiation': 'bright'"),
        (reply(ghi=np.inf), "too large"),
        (reply(hourly_units={"shortwave_radiation": "lux"}), "unknown unit"),
    ],
)
def test_a_bad_reply(load, body, message):
    with pytest.raises(InputError, match=message):
        load(body if isinstance(body, str) else json.dumps(body), name="reply.json")


def whole_day(**series):
    stamps = [1717372800 + 3600 * hour for hour in range(1, 25)]
    columns = {
        name: cells if type(cells) is list else [cells] * 24 for name, cells in series.items()
    }
    return reply(hourly={"time": stamps} | columns, hourly_units={}, utc_offset_seconds=0)


@pytest.mark.parametrize(
    "outside",
    [
        '{"latitude":nan,"longitude":-nan,"utc_offset_seconds":0}',
        '{"latitude":50,"longitude":10,"hourly":{}}',
        '{"latitude":inf,"hourly":{"time":[1717405200],"shortwave_radiation":[nan]}}',
        '{"hourly":{"time":[1717405200],"shortwave_radiation":[1,2]}}',
        '{"hourly":{"time":[1717405200],"shortwave_radiation":["nan or so"]}}',
        "null",
    ],
)
def test_one_bad_location_costs_no_other(load, caplog, outside):
    history = load(f"[{outside},{json.dumps(reply())}]", "a", "b", name="reply.json")
    assert_is_the_reply(history, site=1)
    assert "no values for 'a'" in caplog.text


@pytest.mark.parametrize("coordinate", ["nan", "-nan"])
def test_a_location_outside_the_model_in_csv(load, caplog, coordinate):
    lines = ["location_id,latitude,longitude,utc_offset_seconds"]
    lines += [f"0,{coordinate},{coordinate},0", "1,50,10,0", "", "location_id,time,cloud_cover (%)"]
    lines += [f"1,2024-06-03T1{hour}:00,30" for hour in range(4)]
    clouds = load("\n".join(lines), "a", "b").weather(DAY).values["cloud_cover"]
    assert_array_equal(clouds[:, 11], [nan, 30])
    assert "no values for 'a'" in caplog.text


@pytest.mark.parametrize("lead", ["", "_previous_day2"])
def test_each_model_is_a_source(write, configure, lead):
    series = {
        f"shortwave_radiation{lead}_icon_global": 100,
        f"shortwave_radiation{lead}_gfs_global": 200,
        f"shortwave_radiation_clear_sky{lead}_gfs_global": 900,
        f"cloud_cover{lead}_gfs_global": 30,
        f"cloud_cover_low{lead}_gfs_global": 1,
        f"precipitation_probability{lead}_gfs_global": 2,
    }
    batch = read_file(write(json.dumps(whole_day(**series))), configure())
    found = {
        (name, value)
        for part in batch.samples
        for name, values in zip(part.variables, part.values, strict=True)
        for value in values
    }
    assert found == {
        ("ghi@icon_global", 100),
        ("ghi@gfs_global", 200),
        ("cloud_cover@gfs_global", 30),
    }


def test_previous_days_are_runs_of_their_own_and_the_newest_is_not_mixed_in(load, caplog):
    series = {f"shortwave_radiation_previous_day{day}": 100 * day for day in (1, 2)}
    history = load(json.dumps(whole_day(shortwave_radiation=9, temperature_2m=20, **series)))
    assert "'shortwave_radiation', 'temperature_2m' left out" in caplog.text

    def known(day, hour):
        values = history.weather(DAY, dt.datetime(2024, 6, day, hour, tzinfo=dt.UTC), False).values
        assert values.keys() == {"ghi"}
        return values["ghi"][0]

    assert_array_equal(known(2, 10), [200] * 24)
    assert_array_equal(known(2, 20), [100] * 12 + [200] * 12)


@pytest.mark.parametrize("weather", [{}, {"columns": {"ghi": "shortwave_radiation_previous_day1"}}])
def test_yesterdays_run_is_no_day_ahead_forecast(load, caplog, weather):
    history = load(json.dumps(whole_day(shortwave_radiation_previous_day1=100)), weather=weather)
    assert not history.weather(DAY, dt.datetime(2024, 6, 2, 10, tzinfo=dt.UTC), False).values
    assert "too late for most of a day-ahead forecast" in caplog.text


@pytest.mark.parametrize(("first", "last"), [(0, 22), (9, 13), (11, 22)])
def test_zeros_under_a_high_sun_are_missing(load, caplog, first, last):
    ghi = [0 if first <= hour <= last else 50 for hour in range(24)]
    values = load(json.dumps(whole_day(shortwave_radiation=ghi))).weather(DAY).values
    assert_array_equal(values["ghi"][0], [cell or nan for cell in ghi])
    assert "zeros under a high sun" in caplog.text


def test_zeros_at_night_and_in_a_dark_dawn_are_kept(load):
    ghi = [0] * 6 + [50] * 12 + [0] * 6
    values = load(json.dumps(whole_day(shortwave_radiation=ghi))).weather(DAY).values
    assert_array_equal(values["ghi"][0], ghi)


def test_a_short_name_for_other_files_is_not_taken_for_a_model(load):
    weather = {"columns": {"ghi": "shortwave", "wind_speed": "wind"}}
    assert_is_the_reply(load(json.dumps(reply()), weather=weather))


def test_a_files_name_may_tell_its_source(load):
    weather = {"sources": {"icon": {"files": "icon-*"}}}
    history = load(json.dumps(reply()), name="icon-1.json", weather=weather)
    assert history.weather(DAY).values["ghi@icon"][0, 9] == 100
